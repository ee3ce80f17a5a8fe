"""The answer for one account."""

from typing import Any, Literal

import msgspec

from tallycard.card import Number

Decision = Literal["approve", "refer", "decline"]


class AccountReason(msgspec.Struct, frozen=True, gc=False):
    """An adverse action reason, with the points by which it falls short of its baseline."""

    code: str
    characteristic: str
    text: str
    points_lost: float


class AccountWarning(msgspec.Struct, frozen=True, gc=False):
    """A value that was scored although it is unlike development, such as a new category."""

    characteristic: str
    kind: str


class Result(msgspec.Struct, gc=False, omit_defaults=True):
    """One account's score, PD, bucket, decision, points by characteristic, reasons and warnings.

    `score` is exactly `base_points` plus the `points`. If the status is `not_scored` there is no
    score, and `not_scored` gives the reason.
    """

    id: str | int | None
    model: str
    version: int
    status: Literal["scored", "not_scored"]
    segment: str | None
    score: Number | None
    pd: float | None
    bucket: str | None
    action: str | None
    decision: Decision | None
    base_points: Number | None
    points: dict[str, Number]
    reasons: list[AccountReason]
    warnings: list[AccountWarning]
    #: Why the account has no score. An answer with a score leaves this out.
    not_scored: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The answer as the service sends it."""
        answer: dict[str, Any] = msgspec.to_builtins(self)
        return answer

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]
