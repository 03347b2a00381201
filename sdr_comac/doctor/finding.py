"""The outcome of one check."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Literal

from sdr_comac.doctor.members import MemberRow

Status = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Finding:
    """What was found, what to change if anything, and the figures with their units in the names.

    Attributes:
        members: A table that goes with it.
    """

    check: str
    status: Status
    detail: str
    advice: str | None = None
    figures: dict[str, float] = field(default_factory=dict)
    members: Sequence[MemberRow] = ()

    def to_json(self) -> str:
        """Return one line of JSON."""
        words = {"check": self.check, "status": self.status, "detail": self.detail}
        table = {"members": list(map(asdict, self.members))} if self.members else {}
        return json.dumps(words | {"advice": self.advice} | self.figures | table)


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
