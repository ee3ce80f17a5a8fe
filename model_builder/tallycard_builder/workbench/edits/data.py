"""Edits of what the data means, which a project can take before its first card."""

import tomllib
from collections.abc import Mapping
from typing import Literal

from tallycard.errors import SpecError, quote
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.edits.base import (
    PageEdit,
    SpecEdit,
)


class SetKeys(SpecEdit, frozen=True, tag="update"):
    changes: Document

    def keys(self, spec: Document) -> Document:
        """A form sends all its keys, and the record should name only those that changed."""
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


class SetSegments(SpecEdit, frozen=True, tag="segments"):
    """One for each value of a column, or one for each line of `rules`, or else none."""

    by: str = ""
    #: Lines of `name: condition`. An indented line goes on with the condition above it.
    rules: str = ""

    def keys(self, spec: Document) -> Document:
        conditions = self._conditions()
        segmentation: Document = {"by": self.by or None}
        if not (self.by or conditions):
            segmentation["own_cutoffs"] = None
        return {"segments": conditions or None, "segmentation": segmentation, "segment": None}

    def in_words(self) -> str:
        if conditions := self._conditions():
            listed = (f"{quote(name)} where {sql}" for name, sql in conditions.items())
            return f"Set the segments to {'; '.join(listed)}"
        if self.by:
            return f"Made a segment for each value of {quote(self.by)}"
        return "Removed the segments"

    def _conditions(self) -> dict[str, str]:
        conditions: dict[str, str] = {}
        for number, line in enumerate(self.rules.splitlines(), 1):
            if not line.strip():
                continue
            if line[0].isspace() and conditions:
                conditions[next(reversed(conditions))] += f"\n{line.strip()}"
                continue
            name, _, sql = (part.strip() for part in line.partition(":"))
            if not (name and sql):
                raise SpecError(f"Line {number} needs a name, a colon and then a condition.")
            if name in conditions:
                raise SpecError(f"Line {number} names the segment {quote(name)} again.")
            conditions[name] = sql
        return conditions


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

    def in_words(self) -> str:
        role = "excluded" if self.role == "exclude" else self.role
        return f"Set the role of {quote(self.name)} to {role}"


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

    def in_words(self) -> str:
        return f"{'Offered' if self.offered else 'Excluded'} {', '.join(map(quote, self.names))}"


class AcceptFinding(SpecEdit, frozen=True, tag="acknowledge"):
    code: str
    columns: list[str]
    note: str

    def keys(self, spec: Document) -> Document:
        return {"acknowledge": {self.code: dict.fromkeys(self.columns, self.note) or self.note}}


class BuildCard(PageEdit, frozen=True, tag="build"):
    def apply(self, draft: Draft, segment: str | None) -> None:
        raise SpecError("The card is already built.")


def _what_differs(given: object, held: object) -> object:
    if not isinstance(given, Mapping):
        return given
    known = held if isinstance(held, Mapping) else {}
    return {key: value for key, value in given.items() if value != known.get(key)}
