"""The answer of `improve`."""

from typing import Any, Literal, TypeAlias

import msgspec

from tallycard.card import Number
from tallycard.scoring.result import Decision

ImprovementStatus: TypeAlias = Literal[
    "found", "passes", "no_way", "not_found", "nothing_changeable", "not_scored", "no_cutoff"
]


class FieldChange(msgspec.Struct, frozen=True):
    """One field's value now, which is null if it is missing, and the value that is proposed.

    A monthly field changes in one `month`: the one as of which the account is scored.
    """

    field: str
    current: Number | str | None
    proposed: Number | str
    month: str | None


class Proposal(msgspec.Struct, frozen=True):
    """Changes that pass if all are made, with the answer that the card gives once they are.

    `size` adds up the changes, each as a multiple of its field's spread in development.
    """

    changes: list[FieldChange]
    size: float
    score: Number | None
    pd: float | None
    bucket: str | None
    segment: str | None
    decision: Decision | None


class Improvement(msgspec.Struct, frozen=True, kw_only=True):
    """What would take an account to its cutoff. It is no decision.

    `score`, `cutoff` and `decision` are the account's as it stands. If the `status` is `found`,
    `proposals` has the ways with the fewest changes, the smallest first. `message` says the status
    in words. `exhaustive` is false if the search left some values untried.
    """

    id: str | int | None
    model: str
    version: int
    status: ImprovementStatus
    message: str
    score: Number | None
    cutoff: Number | None
    decision: Decision | None
    proposals: list[Proposal]
    exhaustive: bool

    def to_dict(self) -> dict[str, Any]:
        """The answer as the service sends it."""
        answer: dict[str, Any] = msgspec.to_builtins(self)
        return answer

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]
