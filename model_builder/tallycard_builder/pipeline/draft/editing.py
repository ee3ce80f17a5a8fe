"""The edits of a draft. Each changes the spec, refits the card and adds a step."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace as replace_fields
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from tallycard import labels
from tallycard.artifact.history import now
from tallycard.errors import DataError, SpecError, listing, quote
from tallycard_builder.binning.classes import Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.pipeline.draft import bin_edits, cross_edits, pinning, updates
from tallycard_builder.pipeline.draft.base import DraftBase, checked_note
from tallycard_builder.pipeline.draft.bin_edits import BinChoice
from tallycard_builder.pipeline.draft.spec_changes import in_words
from tallycard_builder.pipeline.draft.splits import best_splits
from tallycard_builder.pipeline.effects import changed_points, difference
from tallycard_builder.pipeline.provenance import has_bins
from tallycard_builder.publish.changes import changes as card_changes
from tallycard_builder.publish.record import (
    Edit,
    Provenance,
)
from tallycard_builder.spec import Spec, TrendChoice, Value
from tallycard_builder.spec.spec_file import Document

if TYPE_CHECKING:
    pass


class DraftEditing(DraftBase):
    """The methods of `Draft` that give an `Edit`."""

    def set_cuts(
        self,
        name: str,
        cuts: Iterable[float],
        *,
        find_rest: bool = False,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Set a number's cuts. With `find_rest`, these are kept and the best others are added."""
        binned = self._editable(name, segment)
        bin_edits.cuts_of(binned)
        given = bin_edits.numbers(binned.name, cuts)
        written = f"[{', '.join(map(labels.number, given))}]"
        what = f"Set the cuts of {quote(binned.name)} to {written}"
        if find_rest:
            if binned.name in self._step.provenance[segment or ""].found_trends:
                binned = replace_fields(binned, spec=replace(binned.spec, trend=None))
            given = bin_edits.with_the_rest_found(binned, given)
            what = f"Kept the cuts {written} of {quote(binned.name)}, and found the rest"
        return self._edit_bins(binned, bin_edits.with_cuts(binned, given), what, segment, why)

    def set_groups(
        self,
        name: str,
        groups: Sequence[Sequence[Value]],
        *,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Set a text column's bins, each as a list of categories."""
        binned = self._editable(name, segment)
        bin_edits.groups_of(binned)
        if groups is None:
            raise SpecError(f"Give the groups of {quote(binned.name)}, or call automatic.")
        what = f"Set the groups of {quote(binned.name)}"
        return self._edit_bins(binned, bin_edits.with_groups(binned, groups), what, segment, why)

    def split(
        self,
        name: str,
        at: float | str | Sequence[str] | None = None,
        *,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Add a cut `at` a value, or give those categories a bin. By default, the best split."""
        binned = self._editable(name, segment)
        if at is None:
            if not (suggestions := best_splits(binned)):
                raise DataError(f"No bin of {quote(binned.name)} is large enough to split.")
            at = suggestions[0].at
        if not isinstance(binned.bins.layout, Intervals):
            return self.move(name, at, segment=segment, why=why)
        [cut] = bin_edits.numbers(binned.name, [at])  # type: ignore[list-item]
        what = f"Split {quote(binned.name)} at {labels.number(cut)}"
        return self._edit_bins(binned, bin_edits.split_at(binned, cut), what, segment, why)

    def merge(
        self,
        name: str,
        first: BinChoice,
        second: BinChoice,
        *,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Make one bin of two, each named by its position or its label in `bins`.

        Two intervals must be neighbours. A missing, special or other bin joins, as in `join`.
        """
        binned = self._editable(name, segment)
        pair = [bin_edits.position(binned, choice) for choice in (first, second)]
        names = " and ".join(quote(binned.bins.labels()[at]) for at in pair)
        what = f"Merged the bins {names} of {quote(binned.name)}"
        return self._edit_bins(binned, bin_edits.merged(binned, *pair), what, segment, why)

    def move(
        self,
        name: str,
        categories: Value | Sequence[Value],
        to: BinChoice | None = None,
        *,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Move a category, or several, to a bin. With no bin given, they get a new one."""
        binned = self._editable(name, segment)
        is_one = isinstance(categories, str) or not isinstance(categories, Iterable)
        moving: list[Any] = [categories] if is_one else list(categories)  # type: ignore[arg-type]
        at = None if to is None else bin_edits.position(binned, to)
        place = "a new bin" if at is None else quote(binned.bins.labels()[at])
        what = f"Moved {listing(map(str, moving))} of {quote(binned.name)} to {place}"
        return self._edit_bins(binned, bin_edits.moved(binned, moving, at), what, segment, why)

    def join(
        self,
        name: str,
        bin: BinChoice,
        to: BinChoice,
        *,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Say whose points missing values, a special code or any other category take.

        `bin` is such a bin: `"missing"`, `"special -9"`, or a position. `to` is another bin, or
        `"worst"`, `"nearest"` or `"separate"`.
        """
        binned = self._editable(name, segment)
        at, names = bin_edits.position(binned, bin), binned.bins.labels()
        is_rule = isinstance(to, str) and to in bin_edits.JOIN_RULES
        host = to if is_rule else bin_edits.position(binned, to)
        subject = f"the bin {quote(names[at])} of {quote(binned.name)}"
        place = f"the {host} bin" if isinstance(host, str) else quote(names[host])
        what = (
            f"Kept {subject} apart" if host in ("separate", at) else f"Joined {subject} to {place}"
        )
        return self._edit_bins(binned, bin_edits.joined(binned, at, host), what, segment, why)

    def set_trend(
        self, name: str, trend: TrendChoice, *, segment: str | None = None, why: str | None = None
    ) -> Edit:
        """Set the trend to `rising`, `falling`, `monotone`, `peak`, `valley`, `auto` or `none`.

        Bins that were found are found again under it. Bins that a person set stay, and those that
        run against the trend share their points.
        """
        binned = self._editable(name, segment)
        if not trend:
            raise SpecError(f'Give a trend for {quote(binned.name)}. "auto" lets it be found.')
        keys: Document = {"trend": trend}
        if trend == "none":
            keys |= bin_edits.as_they_are(binned)
        what = f"Set the trend of {quote(binned.name)} to {trend}"
        return self._edit_bins(binned, keys, what, segment, why)

    def automatic(self, name: str, *, segment: str | None = None, why: str | None = None) -> Edit:
        """Have a characteristic's bins, trend and joins found automatically again."""
        binned = self._editable(name, segment)
        name, key = binned.name, segment or ""
        spec, provenance = pinning.automatic(self._step, self._state.steps[0], key, name)
        what = _in_segment(f"Set the bins of {quote(name)} back to automatic", segment)
        return self._commit(spec, provenance, what, why)

    def add(self, name: str, *, segment: str | None = None, why: str | None = None) -> Edit:
        """Put a candidate in the card, with the bins that `bins` shows."""
        key, binned = segment or "", self._current.find(name, segment)
        population = self._current.scorecard.accounts.population
        # A column that was set aside, or a window that is not a usual one, is read when it is kept.
        spelled = binned.name if binned else population.catalogue.spelling(str(name))
        name = spelled or self._current.binned(name, segment).name
        spec, provenance = self._step.spec, self._step.provenance
        table = pinning.table_of(spec, key)
        if name in table.only or isinstance(binned, Crossed):
            raise SpecError(f"{quote(name)} is already in the card.")
        table = replace(table, only=(*table.only, name))
        if binned and binned.is_split and not has_bins(binned.spec):
            table, known = pinning.with_found_bins(table, provenance[key], binned)
            provenance = provenance | {key: known}
        what = _in_segment(f"Added {quote(name)}", segment)
        return self._commit(pinning.with_table(spec, key, table), provenance, what, why)

    def drop(self, name: str, *, segment: str | None = None, why: str | None = None) -> Edit:
        """Take a characteristic out of the card. It keeps its bins, in case it is added again.

        The crosses that read it go with it.
        """
        name, key = self._current.binned(name, segment).name, segment or ""
        spec = cross_edits.without_reading(self._step.spec, key, [name])
        table = pinning.table_of(spec, key)
        if name not in table.only and spec == self._step.spec:
            raise SpecError(f"{quote(name)} is not in the card.")
        if table.only == (name,):
            raise SpecError(f"{quote(name)} is the only characteristic. Add another first.")
        table = replace(table, only=tuple(other for other in table.only if other != name))
        spec = pinning.with_table(spec, key, table)
        what = _in_segment(f"Dropped {quote(name)}", segment)
        return self._commit(spec, self._step.provenance, what, why)

    def update(
        self, changes: Mapping[str, Any], *, what: str | None = None, why: str | None = None
    ) -> Edit:
        """Change any keys of the spec, given as nested mappings. None removes a key.

        A new way to find the cutoff replaces the old one. A change under `binning` finds the bins
        again, one under `selection` chooses the characteristics again, and new segments do both.
        What a person set stays. `{"selection": {"only": None}}` just chooses again.
        `what` describes the edit in the record. By default the record lists the keys that were set.
        """
        spec, provenance = updates.updated(self._step.spec, self._step.provenance, changes)
        return self._commit(spec, provenance, checked_note(what) or in_words(changes), why)

    def _editable(self, name: str, segment: str | None) -> Binned:
        """Raises `SpecError` for a cross, whose cells cannot be edited one by one."""
        binned = self._current.binned(name, segment)
        cross_edits.check_is_single(binned)
        return binned

    def _edit_bins(
        self, binned: Binned, keys: Document, what: str, segment: str | None, why: str | None
    ) -> Edit:
        changes: Document = {"characteristics": {binned.name: keys}}
        if segment:
            changes = {"segment": {segment: changes}}
        spec, provenance = updates.updated(self._step.spec, self._step.provenance, changes)
        return self._commit(spec, provenance, _in_segment(what, segment), why)

    def _commit(
        self, spec: Spec, provenance: Mapping[str, Provenance], what: str, why: str | None
    ) -> Edit:
        """Nothing of the draft changes until all that can fail is done."""
        state, before, why = self._state, self._current, checked_note(why)
        spec, lapsed = pinning.without_lapsed_reasons(self._step.spec, spec)
        if lapsed:
            what += f", which removed the reason for {listing(lapsed)}"
        after, step = before.edited(self._step, spec, provenance)
        old, new = before.scorecard.card, after.scorecard.card
        edit = Edit(
            who=self.who,
            when=now(),
            what=what,
            why=why,
            effect=difference(before.answers, after.answers),
            changes=list(card_changes(old, new)),
            points=changed_points(old, new),
        )
        steps = (*state.steps[: state.position + 1], replace(step, edit=edit))
        self._current = after
        self._state = replace(
            state, steps=steps, position=len(steps) - 1, revision=state.revision + 1
        )
        return edit


def _in_segment(what: str, segment: str | None) -> str:
    return f"{what}, in segment {quote(segment)}" if segment else what
