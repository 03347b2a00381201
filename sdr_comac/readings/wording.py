"""Users' text, lists and counts, as they appear in messages."""

from collections.abc import Iterable


def quoted(text: str, limit: int = 80) -> str:
    """A user's text, shortened and made safe for a one-line message."""
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listed(names: Iterable[str], limit: int = 12) -> str:
    """The first few names, and how many more there are."""
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(quoted(name) for name in names[:limit]) + more


def counted(count: int, noun: str) -> str:
    """A count with its noun.

    >>> counted(1, "node"), counted(1200, "round")
    ('1 node', '1200 rounds')
    """
    return f"{count} {noun}{'' if count == 1 else 's'}"
