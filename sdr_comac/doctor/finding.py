"""The outcome of one check."""

import json
from dataclasses import dataclass, field
from typing import Literal

Status = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Finding:
    """What was found, what to change if anything, and the figures with their units in the names."""

    check: str
    status: Status
    detail: str
    advice: str | None = None
    figures: dict[str, float] = field(default_factory=dict)

    def to_json(self) -> str:
        """Return one line of JSON."""
        words = {"check": self.check, "status": self.status, "detail": self.detail}
        return json.dumps(words | {"advice": self.advice} | self.figures)


def judge(
    check: str, detail: str, *problems: tuple[bool, Status, str], **figures: float
) -> Finding:
    """Return a finding with the status and advice of the first problem that applies.

    >>> judge("dc", "-9 dBFS", (False, "failed", "a"), (True, "warning", "b")).advice
    'b'
    """
    rounded = {name: float(f"{value:.7g}") for name, value in figures.items()}
    for applies, status, advice in problems:
        if applies:
            return Finding(check, status, detail, advice, rounded)
    return Finding(check, "ok", detail, None, rounded)
