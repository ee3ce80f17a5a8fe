"""Edits of a characteristic's bins, and of which characteristics are in the card."""

from typing import Any

from tallycard.errors import quote
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.spec import TrendChoice
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.edits.base import (
    BinEdit,
    PageEdit,
    typed_cuts,
    update_table,
    written,
)
from tallycard_builder.workbench.edits.lookups import settings_of


class SetCuts(BinEdit, frozen=True, tag="cuts"):
    cuts: list[float | str]

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.set_cuts(self.name, typed_cuts(self.cuts), segment=segment)


class SplitBin(BinEdit, frozen=True, tag="split"):
    at: float | list[str]

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.split(self.name, self.at, segment=segment)


class MergeBins(BinEdit, frozen=True, tag="merge"):
    first: int

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.merge(self.name, self.first, self.first + 1, segment=segment)


class MoveCategory(BinEdit, frozen=True, tag="move"):
    category: str
    to: int | None

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.move(self.name, self.category, self.to, segment=segment)


class JoinBin(BinEdit, frozen=True, tag="join"):
    bin: int
    rule: int | str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.join(self.name, self.bin, self.rule, segment=segment)


class SetTrend(BinEdit, frozen=True, tag="trend"):
    trend: TrendChoice

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.set_trend(self.name, self.trend, segment=segment)


class FindBins(BinEdit, frozen=True, tag="automatic"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.automatic(self.name, segment=segment)


class SetSpecial(BinEdit, frozen=True, tag="special"):
    codes: list[Any]

    def apply(self, draft: Draft, segment: str | None) -> None:
        keys: Document = {"special": self.codes}
        if settings_of(draft.spec, self.name, segment).get("special_with"):
            keys["special_with"] = None
        what = f"Set the special codes of {quote(self.name)} to {written(self.codes)}"
        update_table(draft, {"characteristics": {self.name: keys}}, segment, what)


class AddCandidate(PageEdit, frozen=True, tag="add"):
    name: str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.add(self.name, segment=segment)


class ChooseAgain(PageEdit, frozen=True, tag="choose"):
    """In every segment. What a person added or dropped stays so."""

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.update({"selection": {"only": None}}, what="Chose the characteristics again")


class DropCharacteristic(PageEdit, frozen=True, tag="drop"):
    name: str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.drop(self.name, segment=segment)
