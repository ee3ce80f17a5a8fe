"""Edits that add a cross, search for some, or change one's bands."""

from tallycard.errors import DataError, SpecError, listing, quote
from tallycard.parsing.text import fold
from tallycard_builder.data.crosses import CrossRequests
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.edits.base import PageEdit, typed_cuts, update_table, written
from tallycard_builder.workbench.edits.lookups import cross_key, table_keys

#: One search adds at most this many crosses to a points table.
_CROSSES_SOUGHT = 3


class AddCross(PageEdit, frozen=True, tag="cross"):
    of: tuple[str, str]

    def apply(self, draft: Draft, segment: str | None) -> None:
        if self.of[0] == self.of[1]:
            raise SpecError("A cross needs two different columns.")
        known = table_keys(draft.spec, segment).get("crosses", {})
        if any(set(cross["of"]) == set(self.of) for cross in known.values()):
            raise SpecError(f"The card already crosses {listing(self.of)}.")
        taken = tuple(map(fold, draft.candidates(segment=segment)["name"]))
        key = CrossRequests(segment=segment, taken=taken).new_key(self.of, known)
        what = f"Crossed {quote(self.of[0])} with {quote(self.of[1])}"
        update_table(draft, {"crosses": {key: {"of": list(self.of)}}}, segment, what)


class SearchForCrosses(PageEdit, frozen=True, tag="search"):
    """In every segment. The same characteristics stay in the card."""

    def apply(self, draft: Draft, segment: str | None) -> None:
        spec, before = draft.spec, draft.card.crosses
        tables = [table_keys(spec, name) for name in draft.segments] or [spec]
        most = max(len(table.get("crosses", {})) for table in tables) + _CROSSES_SOUGHT
        changes: Document = {"selection": {"crosses": most}}
        if draft.segments:
            changes["segment"] = {s: {"only": spec["segment"][s]["only"]} for s in draft.segments}
        else:
            changes["selection"]["only"] = spec["selection"]["only"]
        draft.update(changes, what=f"Searched for up to {_CROSSES_SOUGHT} more crosses")
        if draft.card.crosses == before:
            raise DataError("The search found no new cross that is stronger than chance.")


class SetBands(PageEdit, frozen=True, tag="bands"):
    """One side of a cross. With neither cuts nor groups, the bands of both are found again."""

    name: str
    column: str = ""
    cuts: list[float | str] | None = None
    groups: list[list[str]] | None = None

    def apply(self, draft: Draft, segment: str | None) -> None:
        if (key := cross_key(draft.spec, self.name, segment)) is None:
            raise SpecError(f"The card has no cross {quote(self.name)}.")
        keys: Document = {"cuts": None, "groups": None}
        what = f"Set the bands of {quote(self.name)} back to automatic"
        side = f"{quote(self.column)} in {quote(self.name)}"
        if self.cuts is not None:
            cuts = sorted(typed_cuts(self.cuts))
            keys, what = {"cuts": {self.column: cuts}}, f"Set the cuts of {side} to {written(cuts)}"
        elif self.groups is not None:
            keys = {"groups": {self.column: self.groups}}
            what = f"Set the groups of {side} to {written(self.groups)}"
        update_table(draft, {"crosses": {key: keys}}, segment, what)
