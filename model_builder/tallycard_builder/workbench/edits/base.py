"""The kinds of edit, and what they share."""

import json
from collections.abc import Mapping
from typing import TypeAlias

import msgspec

from tallycard import labels
from tallycard.errors import SpecError, quote
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.projects import FILE_KEYS

#: What was typed where a number belongs. Text is passed on, to be refused with its cause.
Typed: TypeAlias = int | float | str | None
_FIXED_KEYS = (*FILE_KEYS.values(), ("data", "query"), ("data", "database_env"))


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
        draft.update(self.checked_keys(draft.spec), what=self.in_words())

    def in_words(self) -> str | None:
        """For the record. With None it lists the keys that were set."""
        return None


def update_table(draft: Draft, keys: Document, segment: str | None, what: str) -> None:
    """Set keys of one points table."""
    if segment:
        keys, what = {"segment": {segment: keys}}, f"{what}, in segment {quote(segment)}"
    draft.update(keys, what=what)


def written(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(written, value))}]"
    return (
        labels.number(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    )


def typed_cuts(cuts: list[float | str]) -> list[float]:
    if texts := [cut for cut in cuts if isinstance(cut, str)]:
        raise SpecError(
            f"{quote(texts[0])} is not a number. Write cuts as 0.5, 40, 1500, with a space after "
            "each comma."
        )
    return list(map(float, cuts))
