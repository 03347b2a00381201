"""Writes docs/api.md from the docstrings: `python tools/api_reference.py`."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
MODULES = (
    "sdr_comac",
    "sdr_comac.flower",
    "sdr_comac.blocks",
    "sdr_comac.kit",
    "sdr_comac.analysis.theory",
)
MEMBERS = {
    "FusionCenter": "compute compute_all close",
    "Network": "compute compute_all close",
    "Result": "to_json from_json",
    "Aggregate": "exact",
    "Impairment": "__call__",
    "Observation": "total_variance",
    "Scheme": "slots passes powers modulate detect predict estimate",
    "Statistic": "variance",
    "SubcarrierScheme": "encode decode",
    "NoiseMoments": "variance",
}
"""The public methods and properties. A class's others may change."""
BLANK = "\n\n"
INTRODUCTION = """\
# Python API

What this page lists is public, and keeps working in later releases. Anything else may change.
`tools/api_reference.py` writes the page from the docstrings.
"""


def signature(name, thing):
    """A dataclass's field that is left out of its repr is not public."""
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    hidden = {"self", *(field.name for field in fields if not field.repr)}
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(thing).parameters.values()
        if p.name not in hidden
    ]
    return f"{name}{inspect.Signature(parameters)}".replace("<factory>", "…")


def markdown(docstring):
    """Turn a docstring's lists of names into bullets, and its examples into code blocks."""
    blocks = []
    for block in docstring.split("\n\n"):
        title, _, body = block.partition("\n")
        if title.startswith(">>>"):
            block = f"```pycon\n{block}\n```"
        elif title in ("Args:", "Attributes:", "Raises:"):
            entries = re.sub(r"\n {8}", " ", body).splitlines()
            pairs = (entry.strip().split(": ", 1) for entry in entries)
            block = f"{title}\n\n" + "\n".join(f"- `{names}`: {text}" for names, text in pairs)
        elif title == "Returns:":
            block = f"Returns: {' '.join(body.split())}"
        blocks.append(block)
    return "\n\n".join(blocks)


def describe(name, thing):
    yield f"### `{name}`"
    has_call = (
        dataclasses.is_dataclass(thing) or "__init__" in vars(thing) or not inspect.isclass(thing)
    )
    if has_call:
        yield f"`{signature(name, thing)}`"
    yield markdown(inspect.getdoc(thing))
    members = []
    for key in MEMBERS.get(name, "").split():
        member = getattr(thing, key)
        title = key if isinstance(member, property) else signature(key, member)
        members.append(f"- `{title}`: {' '.join(inspect.getdoc(member).split(BLANK)[0].split())}")
    if members:
        yield "Members:\n\n" + "\n".join(members)


def page():
    parts = [INTRODUCTION.rstrip()]
    for module in map(importlib.import_module, MODULES):
        parts += [f"## `{module.__name__}`", markdown(inspect.getdoc(module))]
        for name in module.__all__:
            if not name.startswith("_"):
                parts += describe(name, getattr(module, name))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page())
