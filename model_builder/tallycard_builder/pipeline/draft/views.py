"""What a draft shows: its card, spec, figures, frames and charts."""

import tomllib
from dataclasses import replace as replace_fields
from typing import TYPE_CHECKING, Any

import polars as pl

from tallycard.card import Card
from tallycard.errors import SpecError
from tallycard.model import Model, load
from tallycard.tables.output import Output
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.pipeline.draft import frames, pinning
from tallycard_builder.pipeline.draft.base import DraftBase
from tallycard_builder.pipeline.draft.candidates import candidates_frame
from tallycard_builder.pipeline.draft.cross_validation import CrossValidation, cross_validate
from tallycard_builder.pipeline.draft.figures import development_results
from tallycard_builder.pipeline.draft.other_cards import answers_of_both
from tallycard_builder.pipeline.draft.splits import SplitSuggestion, best_splits
from tallycard_builder.pipeline.effects import difference, headline
from tallycard_builder.pipeline.provenance import with_provenance
from tallycard_builder.publish import versions
from tallycard_builder.publish.record import (
    CardDifference,
    Headline,
)
from tallycard_builder.scorecard.assemble import bins_only
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import spec_file
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.validation.characteristics import candidate_in_development
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import CHECKS, Scorecard, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tallycard_builder.pipeline.draft.draft import Draft
    from tallycard_builder.report.plots import PlotKind

SECTIONS: tuple[Section, ...] = (*CHECKS, "associations")


class DraftViews(DraftBase):
    """The methods of `Draft` that change nothing."""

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
        """Whether the draft's first card is still the automatic card for its current settings."""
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
        """The Gini of each sample, out of 100. Test samples appear only after `holdout`."""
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
            found = development_results(scorecard, current.fingerprint, SECTIONS)
            current.results = self._with_provenance(found)
        return current.results

    @property
    def findings(self) -> list[Finding]:
        """All that needs attention in `results`, with the critical findings first."""
        return self.results.findings

    @property
    def likely_leaks(self) -> list[str]:
        """The candidates that seem to come from after the outcome, in the card or not."""
        return self._current.likely_leaks()

    def candidates(self, *, segment: str | None = None) -> pl.DataFrame:
        """Every column, from the highest IV down: whether it is `in_card`, and `why`.

        `iv` and `gini` are of the column alone. `gini_gain` estimates what `add` would gain, and
        `p_value` is that of its coefficient. `set_by_hand` says whether a person set its bins.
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
        """Plot any candidate, or the whole card. The arguments are those of `Built.plot`.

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
        """Compare this card with another: the Gini, the approvals and the swap set.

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
        elif isinstance(other, DraftViews):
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
