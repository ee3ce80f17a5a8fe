"""`Draft`: a card being developed, edit by edit."""

import os
import tomllib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace as replace_fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard import display, labels
from tallycard.artifact import history, store
from tallycard.card import Card, encode
from tallycard.errors import DataError, FindingWarning, SpecError, counted, listing, quote
from tallycard.model import Model, load
from tallycard.tables.frames import PandasFrame
from tallycard.tables.output import Output
from tallycard_builder.binning.classes import Intervals
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.pipeline.built import Built, spec_and_dataset
from tallycard_builder.pipeline.draft import bin_edits, cross_edits, frames, pinning, saved, updates
from tallycard_builder.pipeline.draft.bin_edits import BinChoice
from tallycard_builder.pipeline.draft.candidates import candidates_frame
from tallycard_builder.pipeline.draft.cross_validation import CrossValidation, cross_validate
from tallycard_builder.pipeline.draft.current import CurrentCard
from tallycard_builder.pipeline.draft.figures import development_results
from tallycard_builder.pipeline.draft.other_cards import answers_of_both
from tallycard_builder.pipeline.draft.saved import DraftState, DraftStep
from tallycard_builder.pipeline.draft.splits import SplitSuggestion, best_splits
from tallycard_builder.pipeline.effects import changed_points, difference, headline
from tallycard_builder.pipeline.inheritance import now, parent_of, record_of
from tallycard_builder.pipeline.provenance import has_bins, with_provenance
from tallycard_builder.publish import versions
from tallycard_builder.publish.changes import changes as card_changes
from tallycard_builder.publish.record import (
    CardDifference,
    Edit,
    Headline,
    HoldoutView,
    Provenance,
    Record,
)
from tallycard_builder.report.summary import summary_html
from tallycard_builder.scorecard.assemble import bins_only
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec, TrendChoice, Value, spec_file
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.validation.characteristics import candidate_in_development
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import CHECKS, Scorecard, Section, validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tallycard_builder.report.plots import PlotKind

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = pl.DataFrame | PandasFrame | PathLike | None

_SECTIONS: tuple[Section, ...] = (*CHECKS, "associations")


class Draft:
    """A card being developed. It reads and bins the data once, and fits the automatic card.

    Each edit changes the spec, refits the whole card and gives back an `Edit`, which says what
    became of the points, the Gini and the approvals. It leaves the other characteristics and their
    bins alone. Every edit takes `why`, a note for the record, and on a segmented card `segment`.
    An impossible edit raises `SpecError` or `DataError`, and leaves the draft as it was.

    Every figure is of the development sample, until `holdout`, `report` or `publish` is called.
    A draft is for one thread at a time.

    Parameters
    ----------
    spec
        The path of a TOML spec, or a mapping of the same shape. Given a version's folder or its
        `spec.toml`, the draft goes on from that version's record.
    data
        A polars or pandas frame, or a path. It takes the place of the spec's `data.path`.
    who
        The name under which edits are recorded, which is the attribute `who` and can be changed.
        By default `TALLYCARD_USER`, or else the login name.
    """

    def __init__(
        self, spec: PathLike | Mapping[str, Any], data: Data = None, *, who: str | None = None
    ) -> None:
        self.who = who or history.current_user()
        if isinstance(spec, str | os.PathLike) and store.is_version(Path(spec)):
            spec = Path(spec) / store.SPEC
        parsed, given, source = spec_and_dataset(spec, data)
        opened = CurrentCard.read(_with_data(parsed, given), _frame(given))
        parent = parent_of(parsed, source, None)
        record = record_of(opened.scorecard, parent, opened.fingerprint, self.who)
        step = DraftStep(spec=pinning.pinned(opened.scorecard), provenance=record.provenance)
        self._current = self._opening = opened.rebuilt(step.spec)
        self._state = DraftState(
            format=saved.FORMAT,
            steps=(step,),
            position=0,
            inherited=tuple(record.edits),
            holdout_views=tuple(record.holdout_views),
            revision=0,
            data=self._opening.fingerprint,
        )

    @classmethod
    def open(cls, path: PathLike, data: Data = None, *, who: str | None = None) -> "Draft":
        """Reopen what `save` wrote, with its edits and all that can be undone and redone.

        `data` is needed if the draft was made from a frame, or its file has moved. Raises
        `DataError` if the data is not what the draft was made from.
        """
        state = saved.read(Path(path))
        given = Path(data) if isinstance(data, str | os.PathLike) else data
        if given is not None:
            steps = (replace(step, spec=_with_data(step.spec, given)) for step in state.steps)
            state = replace(state, steps=tuple(steps))
        draft = cls.__new__(cls)
        draft.who, draft._state = who or history.current_user(), state
        draft._opening = CurrentCard.read(state.steps[0].spec, _frame(given))
        if draft._opening.fingerprint.sha256 != state.data.sha256:
            raise DataError(
                f"{path} was made from other data: {state.data.name}, with {state.data.rows:,} "
                "rows. Its edits are of that data. For new data, start a draft from its spec."
            )
        draft._current = draft._opening.rebuilt(draft._step.spec)
        return draft

    def save(self, path: PathLike) -> None:
        """Write the draft, without its data, to one JSON file: whole, or not at all."""
        saved.write(self._state, Path(path))

    def __repr__(self) -> str:
        size = counted(len(self.card.characteristic_names), "characteristic")
        gini = self.gini.get("development", float("nan"))
        return (
            f"<Draft of {size}, development Gini {gini:.1f}, {counted(len(self._edits), 'edit')}>"
        )

    def _repr_html_(self) -> str:
        title = f"A draft, with {counted(len(self._edits), 'edit')}"
        return display.card_html(self.card, title, summary_html(self.results))

    # The card

    @property
    def card(self) -> Card:
        """The card, as `scorecard.json` would hold it."""
        return self._current.scorecard.card

    @property
    def model(self) -> Model:
        """The card as a model that scores."""
        return Model(versions.unpublished(self.card, self._current.fingerprint, self.gini))

    @property
    def spec(self) -> Document:
        """The spec as a mapping, from which `build` gives this very card. Change it by `update`."""
        return tomllib.loads(spec_file.to_toml(self._step.spec))

    def to_toml(self) -> str:
        """The spec with every choice filled in, as the text of a `spec.toml`."""
        return spec_file.to_toml(self._published_scorecard().spec)

    @property
    def segments(self) -> list[str]:
        """The names of the segments. A card with one points table has none."""
        return self._current.segments

    @property
    def revision(self) -> int:
        """A number that rises with each edit, undo, redo and note, and survives `save`."""
        return self._state.revision

    @property
    def first_card_is_automatic(self) -> bool:
        """Whether the draft opened with the automatic card of the settings that it has now."""
        first = self._state.steps[0]
        was_found = all(
            not known.kept and set(pinning.table_of(first.spec, segment).only) <= known.found_bins
            for segment, known in first.provenance.items()
        )
        if self._state.inherited or not was_found:
            return False
        return pinning.automatic_settings(first.spec) == pinning.automatic_settings(self._step.spec)

    @property
    def headline(self) -> Headline:
        """The Gini with its interval, KS, the approval rate and the approvals' bad rate."""
        return headline(self._current.answers)

    @property
    def gini(self) -> dict[str, float]:
        """Out of 100, by sample: development's, and after `holdout` the others' until an edit."""
        results = self._current.holdout
        if results is None:
            gini = self.headline.gini
            return {} if gini is None else {"development": round(gini, 4)}
        return {
            s.name: round(s.discrimination.gini, 4) for s in results.samples if s.discrimination
        }

    @property
    def results(self) -> ValidationResults:
        """Lights, curves, calibration, coefficients and associations, as `report.json` has them.

        They are development's, and after `holdout` every sample's until the card changes.
        """
        current = self._current
        if current.holdout:
            return current.holdout
        if current.results is None:
            scorecard = self._published_scorecard()
            found = development_results(scorecard, current.fingerprint, _SECTIONS)
            current.results = self._with_provenance(found)
        return current.results

    @property
    def findings(self) -> list[Finding]:
        """All that needs attention in `results`, with the critical findings first."""
        return self.results.findings

    def candidates(self, *, segment: str | None = None) -> pl.DataFrame:
        """Every column, from the highest IV down: whether it is `in_card`, and `why`.

        `iv` and `gini` are of the column alone. `gini_gain` estimates what `add` would gain, and
        `p_value` is that of its coefficient. `set_by_hand` says whose its bins are.
        """
        current, at = self._current, self._current.table(segment)
        if at not in current.candidate_frames:
            current.candidate_frames[at] = candidates_frame(
                current.scorecard, at, current.candidates[at], self._step.provenance[segment or ""]
            )
        return current.candidate_frames[at].clone()

    def bins(self, name: str, *, segment: str | None = None) -> pl.DataFrame:
        """A candidate's bins: counts, the bad rate with its 95% interval, WOE, points and reason.

        An interval holds `low <= value < high`. `joins` is the bin whose points a bin shares.
        A candidate that is not in the card has no points.
        """
        binned = self._current.binned(name, segment)
        table = self.card.segments[self._current.table(segment)]
        in_card = next((c for c in table.characteristics if c.name == binned.name), None)
        return frames.bins_frame(binned, in_card)

    def table(self, name: str | int | None = None, *, output: Output = "polars") -> Any:
        """The points table as a frame, as a model's `table` gives it."""
        return self.model.table(name, output=output)

    def plot(
        self,
        name: str | int | None = None,
        *,
        kind: "PlotKind | None" = None,
        segment: str | None = None,
    ) -> "Figure":
        """A chart of any candidate or of the card, as `plot` on what `build` gives.

        Like `results`, it shows development alone until `holdout` is called.
        """
        from tallycard_builder.report import plots

        current, names = self._current, self.card.characteristic_names
        kind = plots.chosen_kind(name, kind, names)
        if kind not in plots.OF_BINS:
            return plots.plot(self.card, self.results, None, kind, segment)
        binned = current.binned(str(name), segment)
        table = self.card.segments[current.table(segment)]
        if current.holdout and any(c.name == binned.name for c in table.characteristics):
            return plots.plot(self.card, current.holdout, binned.name, kind, segment)
        alone = bins_only([binned], current.scorecard.accounts, binned.bins.target)
        metrics = candidate_in_development(binned, self._step.spec.lights.min_accounts)
        return plots.bins_plot(alone.segments[0].characteristics[0], metrics, kind)

    def fine_classes(self, name: str, *, segment: str | None = None) -> pl.DataFrame:
        """A number's fine classes, or each category, with its figures and its `bin`."""
        return frames.fine_classes_frame(self._current.binned(name, segment))

    def bins_over_time(self, name: str, *, segment: str | None = None) -> pl.DataFrame:
        """Each bin's share and bad rate in each period of `data.date`, or else in each observation
        month of a panel. With neither, it has no rows."""
        population = self._current.scorecard.accounts.population
        return frames.over_time_frame(self._current.binned(name, segment), population)

    def suggest_splits(self, name: str, *, segment: str | None = None) -> list[SplitSuggestion]:
        """The best split of each bin that is large enough to split, with the best of all first."""
        binned = self._current.binned(name, segment)
        return [] if isinstance(binned, Crossed) else best_splits(binned)

    def strategy(self, *, segment: str | None = None) -> pl.DataFrame:
        """For each cutoff: its `pd`, the `approval_rate`, the approvals' `bad_rate`, and more.

        With no `segment`, it is over all the accounts.
        """
        answers, scorecard = self._current.answers, self._current.scorecard
        if segment:
            members = scorecard.accounts.segments[self._current.table(segment)].members
            answers = answers.take(members[answers.sample.rows])
        return frames.strategy_frame(self.card, answers)

    def compare(
        self,
        other: "Draft | Model | PathLike | None" = None,
        *,
        same_policy: bool = False,
        automatic: bool = False,
    ) -> CardDifference:
        """From another card to this one: Gini, approvals, and who swaps in and out.

        `other` is a model, the folder of a model or a version, or a draft. By default it is the
        card that this draft opened with. Only accounts that both cards score are compared.
        `same_policy` first gives that card this one's scale and policy, so that the swaps come from
        the points alone. `automatic` compares with the card that today's data, settings and policy
        would give if no bin, trend, cross or characteristic had been chosen by hand.
        """
        ours, opening = self._current.answers, self._opening
        if same_policy and other is not None:
            raise SpecError("same_policy is for the card that the draft opened with.")
        if automatic and other is not None:
            raise SpecError("Give another card, or automatic=True, and not both.")
        if automatic and not self.first_card_is_automatic:
            opening = opening.automatic_card(self._current)
        if same_policy or automatic:
            opening = opening.under_policy_of(self._step.spec)
        if other is None and opening.scorecard.samples is self._current.scorecard.samples:
            return difference(opening.answers, ours)
        if other is None:
            other = Model(versions.unpublished(opening.scorecard.card))
        elif isinstance(other, Draft):
            other = other.model
        elif not isinstance(other, Model):
            other = load(other)
        return difference(*answers_of_both(other, self._current))

    def cross_validate(self, folds: int = 5) -> CrossValidation:
        """The Gini on each fold of development, from a fit to the other folds.

        The bins that were found are found again without the fold. The characteristics, and bins
        that a person set, stay as they are, so the figure still flatters those choices.
        """
        spec = pinning.without_found_bins(self._step.spec, self._step.provenance)
        return cross_validate(self._current.scorecard, spec, folds)

    # Edits

    def set_cuts(
        self,
        name: str,
        cuts: Iterable[float],
        *,
        find_rest: bool = False,
        segment: str | None = None,
        why: str | None = None,
    ) -> Edit:
        """Give a number's cuts. With `find_rest`, these are kept and the best others are added."""
        binned = self._current.binned(name, segment)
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
        """Give the groups of a text's categories, each as a list."""
        binned = self._current.binned(name, segment)
        bin_edits.groups_of(binned)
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
        binned = self._current.binned(name, segment)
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
        binned = self._current.binned(name, segment)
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
        binned = self._current.binned(name, segment)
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
        binned = self._current.binned(name, segment)
        at, names = bin_edits.position(binned, bin), binned.bins.labels()
        host = to if to in bin_edits.JOIN_RULES else bin_edits.position(binned, to)
        subject = f"the bin {quote(names[at])} of {quote(binned.name)}"
        place = f"the {host} bin" if isinstance(host, str) else quote(names[host])
        what = (
            f"Kept {subject} apart" if host in ("separate", at) else f"Joined {subject} to {place}"
        )
        return self._edit_bins(binned, bin_edits.joined(binned, at, host), what, segment, why)

    def set_trend(
        self, name: str, trend: TrendChoice, *, segment: str | None = None, why: str | None = None
    ) -> Edit:
        """Hold risk to `rising`, `falling`, `monotone`, `peak`, `valley`, `auto` or `none`.

        Bins that were found are found again under it. Bins that a person set stay, and those that
        run against the trend share their points.
        """
        binned = self._current.binned(name, segment)
        keys: Document = {"trend": trend}
        if trend == "none":
            keys |= bin_edits.as_they_are(binned)
        what = f"Set the trend of {quote(binned.name)} to {trend}"
        return self._edit_bins(binned, keys, what, segment, why)

    def automatic(self, name: str, *, segment: str | None = None, why: str | None = None) -> Edit:
        """Give a characteristic's bins, trend and joins back to the optimiser."""
        cross_edits.check_is_single(binned := self._current.binned(name, segment))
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

    def update(self, changes: Mapping[str, Any], *, why: str | None = None) -> Edit:
        """Change any keys of the spec, given as nested mappings. None removes a key.

        A new way to find the cutoff replaces the old one. A change under `binning` finds the bins
        again, one under `selection` chooses the characteristics again, and new segments do both.
        What a person set stays. `{"selection": {"only": None}}` just chooses again.
        """
        spec, provenance = updates.updated(self._step.spec, self._step.provenance, changes)
        return self._commit(spec, provenance, updates.in_words(changes), why)

    # The record

    @property
    def can_undo(self) -> bool:
        return self._state.position > 0

    @property
    def can_redo(self) -> bool:
        return self._state.position + 1 < len(self._state.steps)

    def undo(self) -> Edit:
        """Take back the last edit, and give it. Raises `SpecError` if there is none."""
        edit = self._step.edit
        if edit is None:
            raise SpecError("There is no edit to undo.")
        self._go_to(self._state.position - 1)
        return edit

    def redo(self) -> Edit:
        """Make the last undone edit again, and give it. Raises `SpecError` if there is none."""
        if not self.can_redo:
            raise SpecError("There is no edit to redo.")
        self._go_to(self._state.position + 1)
        return self._edits[-1]

    def edits(self) -> pl.DataFrame:
        """The edits that stand, numbered from 1: who, when, what, why and the effect."""
        return frames.edits_frame(self._edits)

    def note(self, edit: int, why: str | None) -> None:
        """Write, or rewrite, why an edit was made. `edit` is its number in `edits`."""
        state, why = self._state, _checked_note(why)
        if not isinstance(edit, int | np.integer) or not 1 <= edit <= len(self._edits):
            raise SpecError(f"There is no edit {edit}. The draft has {len(self._edits)}.")
        if (at := edit - len(state.inherited)) < 1:
            raise SpecError(f"Edit {edit} is part of a published version, which never changes.")
        step = replace(state.steps[at], edit=replace(self._edits[edit - 1], why=why))
        steps = (*state.steps[:at], step, *state.steps[at + 1 :])
        self._state = replace(state, steps=steps, revision=state.revision + 1)

    @property
    def holdout_views(self) -> list[HoldoutView]:
        """Each time that the holdout was shown: to whom, when, and for which card."""
        return list(self._state.holdout_views)

    def holdout(self) -> pl.DataFrame:
        """Test the card on the holdout and out of time: a row of figures for each sample.

        The record counts each time, and undo does not take that back. `gini`, `results` and
        `findings` then cover every sample, until the card changes. `save` keeps the count.
        """
        current = self._current
        if len(current.scorecard.samples.known) == 1:
            raise SpecError("There is no holdout: split.holdout is 0.")
        return frames.samples_frame(self._shown_holdout())

    def report(self, name: str = "draft") -> str:
        """The report as HTML, under this model name. It shows the holdout, and counts as that."""
        self._shown_holdout()
        return self._built(report=True).page(name, self.to_toml())

    def publish(
        self,
        model_folder: PathLike,
        *,
        hold: bool = True,
        report: bool = True,
        why: str | None = None,
    ) -> Path:
        """Add a version to a model's folder, with the record of its edits, and give its path.

        It is held, and waits for `tallycard.promote`, unless `hold` is false. If the newest version
        has this very card, none is added. Warns `FindingWarning` for each critical finding that the
        spec does not acknowledge, and raises `ArtifactError` if the folder cannot be written.
        """
        built = self._built(report)
        for finding in built.checks.findings:
            if finding.is_blocking:
                warnings.warn(f"[{finding.code}] {finding.text}", FindingWarning, stacklevel=2)
        path = built.publish(model_folder, hold=hold, who=self.who, why=_checked_note(why))
        self._count_view(HoldoutView(who=None, when=None, card=built.checksum))
        return path

    @property
    def _step(self) -> DraftStep:
        return self._state.steps[self._state.position]

    @property
    def _edits(self) -> list[Edit]:
        steps = self._state.steps[: self._state.position + 1]
        return [*self._state.inherited, *(step.edit for step in steps if step.edit)]

    def _edit_bins(
        self, binned: Binned, keys: Document, what: str, segment: str | None, why: str | None
    ) -> Edit:
        cross_edits.check_is_single(binned)
        changes: Document = {"characteristics": {binned.name: keys}}
        if segment:
            changes = {"segment": {segment: changes}}
        spec, provenance = updates.updated(self._step.spec, self._step.provenance, changes)
        return self._commit(spec, provenance, _in_segment(what, segment), why)

    def _commit(
        self, spec: Spec, provenance: Mapping[str, Provenance], what: str, why: str | None
    ) -> Edit:
        """Nothing of the draft changes until all that can fail is done."""
        state, before, why = self._state, self._current, _checked_note(why)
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

    def _go_to(self, position: int) -> None:
        self._current = self._current.rebuilt(self._state.steps[position].spec)
        self._state = replace(self._state, position=position, revision=self._state.revision + 1)

    def _published_scorecard(self) -> Scorecard:
        """Under a spec without the bins of candidates that are out, as a version's spec is."""
        scorecard = self._current.scorecard
        spec = resolved_spec(self._step.spec, scorecard.card, scorecard.models, scorecard.accounts)
        return replace_fields(scorecard, spec=spec)

    def _with_provenance(self, results: ValidationResults) -> ValidationResults:
        current = self._current
        with current.cache.keeping():
            return with_provenance(
                results, current.scorecard, self._step.provenance, False, current.cache
            )

    def _shown_holdout(self) -> ValidationResults:
        current = self._current
        if current.holdout is None:
            results = validate(self._published_scorecard(), current.fingerprint, _SECTIONS)
            current.holdout = self._with_provenance(results)
            card = store.sha256(encode(self.card))
            self._count_view(HoldoutView(who=self.who, when=now(), card=card))
        return current.holdout

    def _count_view(self, view: HoldoutView) -> None:
        """A version's report counts once, however often that card is published."""
        views = self._state.holdout_views
        if len(self._current.scorecard.samples.known) > 1 and (view.who or view not in views):
            self._state = replace(self._state, holdout_views=(*views, view))

    def _built(self, report: bool) -> Built:
        current, data = self._current, self._current.data
        record = Record(
            edits=self._edits,
            holdout_views=self.holdout_views,
            provenance=self._step.provenance,
            headline=self.headline,
        )
        path = data if isinstance(data, Path) else None
        scorecard = self._published_scorecard()
        return Built(scorecard, path, report, record=record, read=current.fingerprint)


def _with_data(spec: Spec, data: pl.DataFrame | PandasFrame | Path | None) -> Spec:
    path = str(data) if isinstance(data, Path) else None
    return replace(spec, data=replace(spec.data, path=path))


def _frame(data: pl.DataFrame | PandasFrame | Path | None) -> pl.DataFrame | PandasFrame | None:
    return None if isinstance(data, Path) else data


def _in_segment(what: str, segment: str | None) -> str:
    return f"{what}, in segment {quote(segment)}" if segment else what


def _checked_note(why: object) -> str | None:
    if why is not None and not isinstance(why, str):
        raise SpecError("why must be text.")
    return why.encode(errors="replace").decode().strip() or None if why else None
