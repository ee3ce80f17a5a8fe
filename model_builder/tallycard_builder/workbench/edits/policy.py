"""Edits of the cutoffs, the buckets and the reasons."""

from typing import Literal

from tallycard.card import Card, Number
from tallycard.errors import SpecError, quote
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.scorecard.reasons import named_bin
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.edits.base import PageEdit, Typed, update_table, written
from tallycard_builder.workbench.edits.lookups import cross_key, has_own_cutoff, reason_settings

_CUTOFF_KEYS = {
    "cutoff": "the cutoff",
    "refer_from": "the start of the refer zone",
    "approval_rate": "the approval rate",
    "max_bad_rate": "the limit on the bad rate of the approved",
}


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
        if not reason:
            raise SpecError("Give the reason's code or its text.")
        keys: Document = {"reason": reason}
        if self.bin is not None:
            keys = {"reasons": dict.fromkeys(self._keys(draft, self.bin, segment), reason)}
        key = cross_key(draft.spec, self.name, segment)
        changes = {"crosses": {key: keys}} if key else {"characteristics": {self.name: keys}}
        of = quote(self.name) + (f" for {quote(self.bin)}" if self.bin else "")
        parts = (
            f"{part} of {of} to {written(value) if value else 'its default'}"
            for part, value in reason.items()
        )
        update_table(draft, changes, segment, "Set the reason " + ", and the ".join(parts))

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
            update_table(draft, keys, segment, self._in_words())
        else:
            draft.update({"policy": keys}, what=self._in_words())

    def _in_words(self) -> str:
        name = _CUTOFF_KEYS[self.key]
        if self.value is None:
            return f"Removed {name}"
        if self.value == "ks":
            return f"Set {name} where goods and bads are furthest apart (KS)"
        if self.key.endswith("rate") and not isinstance(self.value, str):
            return f"Set {name} to {100 * self.value:g}%"
        return f"Set {name} to {written(self.value)}"


class SetOwnCutoffs(PageEdit, frozen=True, tag="own cutoffs"):
    own: bool

    def apply(self, draft: Draft, segment: str | None) -> None:
        changes: Document = {"segmentation": {"own_cutoffs": self.own}}
        if self.own:
            draft.update(changes, what="Gave each segment a cutoff of its own")
        else:
            changes["segment"] = {s: {"cutoff": None, "refer_from": None} for s in draft.segments}
            draft.update(changes, what="Gave all the segments one cutoff")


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
        if (self.worst_score, self.name, self.action) == (None, None, None):
            raise SpecError("Give the bucket's worst score, its name or its action.")
        if isinstance(self.worst_score, str):
            raise SpecError(f"{quote(self.worst_score)} is not a score.")
        bucket = buckets[self.at]
        given = {"worst score": self.worst_score, "name": self.name, "action": self.action}
        what = "Set the " + ", and the ".join(
            f"{part} of bucket {quote(bucket['name'])} to {written(value)}"
            for part, value in given.items()
            if value is not None
        )
        if self.worst_score is not None:
            bucket["max_pd"] = _max_pd(card, self.worst_score)
        if self.name is not None:
            bucket["name"] = self.name.strip()
        if self.action is not None:
            bucket["action"] = self.action.strip() or None
        draft.update({"policy": {"buckets": buckets}}, what=what)


def _max_pd(card: Card, worst_score: Number | None) -> float:
    """The shortest PD that puts this score in a bucket, and the next worse one out of it."""
    if worst_score is None or card.scale is None:
        return 1.0
    inside = card.scale.pd(worst_score)
    outside = card.scale.pd(worst_score - card.sign / 10**card.decimals)
    rounded = (float(f"{(inside + outside) / 2:.{digits}g}") for digits in range(1, 17))
    return next((limit for limit in rounded if inside <= limit < outside), inside)
