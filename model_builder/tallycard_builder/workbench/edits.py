"""The edits that a page can send, each as a call on a `Draft` or as keys of its spec."""

import tomllib
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import msgspec

from tallycard.card import Card, Number
from tallycard.errors import DataError, SpecError, listing, quote
from tallycard.parsing.text import fold
from tallycard_builder.data.crosses import CrossRequests, cross_name
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.scorecard.reasons import named_bin
from tallycard_builder.spec import TrendChoice
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.projects import FILE_KEYS

#: What was typed where a number belongs. Text is passed on, to be refused with its cause.
Typed: TypeAlias = int | float | str | None
_FIXED_KEYS = (*FILE_KEYS.values(), ("data", "query"), ("data", "database_env"))
#: One search adds at most this many crosses to a points table.
_CROSSES_SOUGHT = 3


class PageEdit(msgspec.Struct, frozen=True, forbid_unknown_fields=True, tag_field="op"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        raise NotImplementedError


class BinEdit(PageEdit, frozen=True):
    """It changes one characteristic's bins, and leaves the same characteristics in the card."""

    name: str


class SpecEdit(PageEdit, frozen=True):
    """It needs no card, so a project can take it before the first one is built."""

    def keys(self, spec: Document) -> Document:
        raise NotImplementedError

    def checked_keys(self, spec: Document) -> Document:
        changes = self.keys(spec)
        for section, given in changes.items():
            if not isinstance(given, Mapping) and (given is not None or section == "data"):
                raise SpecError(f"{section} must be a table of keys.")
        for section, key in _FIXED_KEYS:
            if key in (changes.get(section) or {}):
                raise SpecError(
                    f"{section}.{key} cannot be changed. Start a project on other data."
                )
        if not changes:
            raise SpecError("There is no key to set.")
        return changes

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.update(self.checked_keys(draft.spec))


class SetCuts(BinEdit, frozen=True, tag="cuts"):
    cuts: list[float | str]

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.set_cuts(self.name, _typed_cuts(self.cuts), segment=segment)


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
        draft.update(_in_segment({"characteristics": {self.name: keys}}, segment))


class AddCandidate(PageEdit, frozen=True, tag="add"):
    name: str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.add(self.name, segment=segment)


class DropCharacteristic(PageEdit, frozen=True, tag="drop"):
    name: str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.drop(self.name, segment=segment)


class AddCross(PageEdit, frozen=True, tag="cross"):
    of: tuple[str, str]

    def apply(self, draft: Draft, segment: str | None) -> None:
        if self.of[0] == self.of[1]:
            raise SpecError("A cross needs two different columns.")
        known = _table_keys(draft.spec, segment).get("crosses", {})
        if any(set(cross["of"]) == set(self.of) for cross in known.values()):
            raise SpecError(f"The card already crosses {listing(self.of)}.")
        taken = tuple(map(fold, draft.candidates(segment=segment)["name"]))
        key = CrossRequests(segment=segment, taken=taken).new_key(self.of, known)
        draft.update(_in_segment({"crosses": {key: {"of": list(self.of)}}}, segment))


class SearchForCrosses(PageEdit, frozen=True, tag="search"):
    """In every segment. The same characteristics stay in the card."""

    def apply(self, draft: Draft, segment: str | None) -> None:
        spec, before = draft.spec, draft.card.crosses
        tables = [_table_keys(spec, name) for name in draft.segments] or [spec]
        most = max(len(table.get("crosses", {})) for table in tables) + _CROSSES_SOUGHT
        changes: Document = {"selection": {"crosses": most}}
        if draft.segments:
            changes["segment"] = {s: {"only": spec["segment"][s]["only"]} for s in draft.segments}
        else:
            changes["selection"]["only"] = spec["selection"]["only"]
        draft.update(changes)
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
        if self.cuts is not None:
            keys = {"cuts": {self.column: sorted(_typed_cuts(self.cuts))}}
        elif self.groups is not None:
            keys = {"groups": {self.column: self.groups}}
        draft.update(_in_segment({"crosses": {key: keys}}, segment))


class SetReason(PageEdit, frozen=True, tag="reason"):
    name: str
    #: A bin's label, or None for the whole characteristic.
    bin: str | None
    #: None leaves one as it is, and blank text gives it its default again.
    code: str | None = None
    text: str | None = None

    def apply(self, draft: Draft, segment: str | None) -> None:
        given = {"code": self.code, "text": self.text}
        reason = {key: text.strip() or None for key, text in given.items() if text is not None}
        keys: Document = {"reason": reason}
        if self.bin is not None:
            keys = {"reasons": dict.fromkeys(self._keys(draft, self.bin, segment), reason)}
        key = cross_key(draft.spec, self.name, segment)
        changes = {"crosses": {key: keys}} if key else {"characteristics": {self.name: keys}}
        draft.update(_in_segment(changes, segment))

    def _keys(self, draft: Draft, label: str, segment: str | None) -> list[str]:
        """The spec may already name this bin in another way, such as by a category."""
        card = draft.card
        table = next(table for table in card.segments if table.name == segment)
        for characteristic in table.characteristics:
            if characteristic.name == self.name:
                at = named_bin(card, characteristic, label)
                known = reason_settings(draft.spec, self.name, segment).get("reasons", {})
                return [k for k in known if named_bin(card, characteristic, k) == at] or [label]
        raise SpecError(f"{quote(self.name)} is not in the card, so it gives no reason.")


class SetCutoff(PageEdit, frozen=True, tag="cutoff"):
    key: Literal["cutoff", "refer_from", "approval_rate", "max_bad_rate"]
    value: Typed

    def apply(self, draft: Draft, segment: str | None) -> None:
        keys: Document = {self.key: self.value}
        is_score = self.key in ("cutoff", "refer_from") and not isinstance(self.value, str)
        if is_score and has_own_cutoff(draft.spec, segment):
            draft.update(_in_segment(keys, segment))
        else:
            draft.update({"policy": keys})


class SetBucket(PageEdit, frozen=True, tag="bucket"):
    at: int
    name: str | None = None
    action: str | None = None
    worst_score: Typed = None

    def apply(self, draft: Draft, segment: str | None) -> None:
        card, buckets = draft.card, draft.spec.get("policy", {}).get("buckets")
        if not isinstance(buckets, list):
            buckets = [
                {"name": bucket.name, "max_pd": _max_pd(card, bucket.worst_score)}
                for bucket in card.buckets
            ]
        if not 0 <= self.at < len(buckets):
            raise SpecError(f"The card has {len(buckets)} buckets.")
        if isinstance(self.worst_score, str):
            raise SpecError(f"{quote(self.worst_score)} is not a score.")
        bucket = buckets[self.at]
        if self.worst_score is not None:
            bucket["max_pd"] = _max_pd(card, self.worst_score)
        if self.name is not None:
            bucket["name"] = self.name.strip()
        if self.action is not None:
            bucket["action"] = self.action.strip() or None
        draft.update({"policy": {"buckets": buckets}})


class SetKeys(SpecEdit, frozen=True, tag="update"):
    changes: Document

    def keys(self, spec: Document) -> Document:
        """A form sends all its keys, and the record should name only those that changed."""
        if "selection" in self.changes:  # Removing `only` asks for a new choice in each segment.
            return self.changes
        changes = {s: _what_differs(given, spec.get(s)) for s, given in self.changes.items()}
        differing = {s: keys for s, keys in changes.items() if keys != {} and keys != spec.get(s)}
        return differing or self.changes


class SetToml(SpecEdit, frozen=True, tag="settings"):
    toml: str

    def keys(self, spec: Document) -> Document:
        try:
            return tomllib.loads(self.toml)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise SpecError(f"This is not valid TOML: {error}.") from None


class SetRole(SpecEdit, frozen=True, tag="role"):
    name: str
    role: Literal["candidate", "exclude", "protected", "id", "date", "weight"]

    def keys(self, spec: Document) -> Document:
        data: Document = spec.get("data", {})
        keys: Document = {k: None for k in ("id", "date", "weight") if data.get(k) == self.name}
        for key in ("exclude", "protected"):
            if self.name in data.get(key, ()):
                keys[key] = [name for name in data[key] if name != self.name]
        if self.role in ("exclude", "protected"):
            keys[self.role] = list(dict.fromkeys([*data.get(self.role, ()), self.name]))
        elif self.role != "candidate":
            keys[self.role] = self.name
        return {"data": keys}


class OfferColumns(SpecEdit, frozen=True, tag="offer"):
    """Exclude columns or history windows, or offer them as candidates again."""

    names: list[str]
    offered: bool

    def keys(self, spec: Document) -> Document:
        data = spec.get("data", {})
        if protected := [name for name in self.names if name in data.get("protected", ())]:
            raise SpecError(f"{quote(protected[0])} is protected, so no card can use it.")
        others = [name for name in data.get("exclude", ()) if name not in self.names]
        return {"data": {"exclude": others if self.offered else [*others, *self.names]}}


class AcceptFinding(SpecEdit, frozen=True, tag="acknowledge"):
    code: str
    columns: list[str]
    note: str

    def keys(self, spec: Document) -> Document:
        return {"acknowledge": {self.code: dict.fromkeys(self.columns, self.note) or self.note}}


class WriteNote(PageEdit, frozen=True, tag="note"):
    number: int
    why: str

    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.note(self.number, self.why)


class Undo(PageEdit, frozen=True, tag="undo"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.undo()


class Redo(PageEdit, frozen=True, tag="redo"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.redo()


class ShowHoldout(PageEdit, frozen=True, tag="holdout"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        draft.holdout()


class BuildCard(PageEdit, frozen=True, tag="build"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        raise SpecError("The card is already built.")


AnyEdit: TypeAlias = (
    (SetCuts | SplitBin | MergeBins | MoveCategory | JoinBin | SetTrend | FindBins | SetSpecial)
    | (AddCandidate | DropCharacteristic | SetReason | SetCutoff | SetBucket)
    | (AddCross | SearchForCrosses | SetBands)
    | (SetKeys | SetToml | SetRole | OfferColumns | AcceptFinding)
    | (WriteNote | Undo | Redo | ShowHoldout | BuildCard)
)


def settings_of(spec: Document, name: str, segment: str | None) -> Document:
    """A characteristic's keys in a spec, with its segment's over those for all."""
    tables = (spec, spec.get("segment", {}).get(segment, {}))
    shared, of_segment = (table.get("characteristics", {}).get(name, {}) for table in tables)
    return {**shared, **of_segment}


def cross_key(spec: Document, name: str, segment: str | None) -> str | None:
    """The name in the spec of the cross that has this name in the card."""
    keys = _table_keys(spec, segment).get("crosses", {})
    return next((key for key in keys if cross_name(key, segment) == name), None)


def reason_settings(spec: Document, name: str, segment: str | None) -> Document:
    """The keys that hold the reasons of a characteristic, which may be a cross."""
    if key := cross_key(spec, name, segment):
        settings: Document = _table_keys(spec, segment)["crosses"][key]
        return settings
    return settings_of(spec, name, segment)


def has_own_cutoff(spec: Document, segment: str | None) -> bool:
    given = "cutoff" in spec.get("segment", {}).get(segment, {})
    return segment is not None and (given or "own_cutoffs" in spec.get("segmentation", {}))


def _table_keys(spec: Document, segment: str | None) -> Document:
    table: Document = spec.get("segment", {}).get(segment, {}) if segment else spec
    return table


def _typed_cuts(cuts: list[float | str]) -> list[float]:
    if texts := [cut for cut in cuts if isinstance(cut, str)]:
        raise SpecError(
            f"{quote(texts[0])} is not a number. Write cuts as 0.5, 40, 1500, with a space after "
            "each comma."
        )
    return list(map(float, cuts))


def _in_segment(keys: Document, segment: str | None) -> Document:
    return {"segment": {segment: keys}} if segment else keys


def _what_differs(given: object, held: object) -> object:
    if not isinstance(given, Mapping):
        return given
    known = held if isinstance(held, Mapping) else {}
    return {key: value for key, value in given.items() if value != known.get(key)}


def _max_pd(card: Card, worst_score: Number | None) -> float:
    """The shortest PD that puts this score in a bucket, and the next worse one out of it."""
    if worst_score is None or card.scale is None:
        return 1.0
    inside = card.scale.pd(worst_score)
    outside = card.scale.pd(worst_score - card.sign / 10**card.decimals)
    rounded = (float(f"{(inside + outside) / 2:.{digits}g}") for digits in range(1, 17))
    return next((limit for limit in rounded if inside <= limit < outside), inside)
