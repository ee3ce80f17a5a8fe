"""From a spec to its frontier of alternatives: search on development, confirm on the holdout."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import ndtri

from tallycard.artifact.store import Fingerprint
from tallycard.card import Card, Number
from tallycard.errors import DataError, quote
from tallycard_builder.alternative_search.approvals import ApprovalCounts, Disparity
from tallycard_builder.alternative_search.results import (
    Alternative,
    Alternatives,
    Confirmation,
    IntervalEstimate,
    SearchPoint,
)
from tallycard_builder.alternative_search.search import CardSearch, TriedCard
from tallycard_builder.alternative_search.verdict import (
    changes_in_words,
    verdict_in_words,
    verdict_of,
)
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import Column
from tallycard_builder.data.dataset import fingerprint
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.pipeline.effects import SampleAnswers, answers_of, difference, headline
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.publish.versions import unpublished
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec, paths, spec_file
from tallycard_builder.stats.discrimination import Z95
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.validate import CHECKS, Scorecard, validate

#: No more of the frontier's cards than this are confirmed and written.
MOST_ALTERNATIVES = 10
_ASSUMED_APPROVAL_RATE = 0.7


class SearchLimits(NamedTuple):
    """The points of Gini that an alternative may cost, and the most cards to fit."""

    max_gini_loss: float
    max_cards: int


class _Finalist(NamedTuple):
    """A card of the frontier, with its cutoff."""

    tried: TriedCard
    card: Card
    spec: Spec
    approval_rate: float
    warnings: list[Finding]
    #: On the holdout: the accounts with an outcome, and all that applied.
    answers: SampleAnswers
    counts: ApprovalCounts


def spec_path(out: Path, number: int) -> Path:
    """Where a card's spec goes, beside the page."""
    return out.with_name(f"{out.stem}-{number}.toml")


def find_alternatives(
    accounts: Accounts,
    spec: Spec,
    protected: str,
    limits: SearchLimits,
    out: Path,
    progress: Callable[[str], None],
) -> Alternatives:
    """`protected` is one of the spec's protected columns. The specs' paths are as seen from `out`.

    Raises `DataError` if there is no holdout, or the column has no two groups to compare.
    """
    column, cache = _protected_column(accounts, protected), StageCache(builds=8)
    policy = spec.policy
    rules = (policy.cutoff, policy.max_bad_rate, policy.approval_rate)
    if is_assumed := rules == (None, None, None) and not spec.policies().cutoffs:
        spec = replace(spec, policy=replace(policy, approval_rate=_ASSUMED_APPROVAL_RATE))
    with cache.keeping():
        current = build_card(accounts, spec, cache)
    samples = current.samples.known
    if len(samples) < 2 or min(samples[1].effective_outcomes) < 2:
        raise DataError(
            "Alternatives are confirmed on a holdout with goods and bads, and there is none. Give "
            "--holdout 0.3."
        )
    disparity = Disparity(current, column)
    search = CardSearch(current, disparity, cache, limits.max_cards)
    progress(f"Searching on development, for a better ratio than {search.current.ratio:.3f}.")
    search.run(limits.max_gini_loss, progress)

    lowest_gini = search.current.gini - limits.max_gini_loss
    data = fingerprint(Path(spec.data.path) if spec.data.path else None, accounts, current.samples)
    finalists = [_finalist(search.current, current, disparity, data)]
    for tried in search.shortlist(lowest_gini, MOST_ALTERNATIVES):
        scorecard = search.build(_with_cutoffs(search.build(tried.spec), current.card, disparity))
        finalists.append(_finalist(tried, scorecard, disparity, data))
    confirmations = _confirmations(finalists, disparity, spec.split.seed)
    first, *frontier = (
        _alternative(number, finalist, finalists[0], confirmation, out)
        for number, (finalist, confirmation) in enumerate(
            zip(finalists, confirmations, strict=True)
        )
    )
    verdict, best = verdict_of(frontier, lowest_gini)
    return Alternatives(
        data=Path(spec.data.path or "a frame").name,
        protected=column.name,
        reference=disparity.names[disparity.reference],
        groups=[disparity.names[group] for group in disparity.others],
        small_groups=disparity.small,
        sample=samples[1].name,
        rows={
            part.sample.name: len(part.sample.rows)
            for part in (disparity.development, disparity.holdout)
        },
        approval_rate=first.approval_rate,
        assumed_cutoff=is_assumed,
        by_segment=disparity.by_segment,
        with_rejects=current.inference is not None,
        max_gini_loss=limits.max_gini_loss,
        verdict=verdict,
        sentence=verdict_in_words(
            verdict, first, best, samples[1].name, len(search.tried), limits.max_gini_loss
        ),
        best=best.number if best else None,
        plain_drop=next((n for n, f in enumerate(finalists) if f.tried is search.plain_drop), None),
        current=first,
        frontier=frontier,
        scope=search.scope(),
        tried=[SearchPoint(gini=card.gini, ratio=card.ratio) for card in search.tried],
    )


def _protected_column(accounts: Accounts, written: str) -> Column:
    name = accounts.roles.require(written, ", which is named as protected")
    for column in accounts.protected:
        if column.name == name:
            return column
    raise DataError(f"{quote(name)} has no groups to compare.")


def _with_cutoffs(scorecard: Scorecard, current: Card, disparity: Disparity) -> Spec:
    """Its spec, with cutoffs at the current approval rate, and refer zones of the current width."""
    card, spec = scorecard.card, scorecard.spec
    cutoffs = disparity.counts(scorecard, disparity.development).cutoffs()
    limits: dict[str | None, tuple[Number, Number | None]] = {}
    for at, segment in enumerate(current.segments):
        cutoff, refer_from = card.sign * cutoffs[at if disparity.by_segment else 0], None
        if segment.cutoff is not None and segment.refer_from is not None:
            refer_from = card.points(cutoff + card.units(segment.refer_from - segment.cutoff))
        limits[segment.name] = card.points(cutoff), refer_from
    if len(set(limits.values())) == 1:
        common, refer_from = limits[current.segments[0].name]
        return replace(spec, policy=replace(spec.policy, cutoff=common, refer_from=refer_from))
    segments = {
        name: replace(table, cutoff=limits[name][0], refer_from=limits[name][1])
        for name, table in spec.segment.items()
    }
    return replace(spec, segment=segments)


def _finalist(
    tried: TriedCard, scorecard: Scorecard, disparity: Disparity, data: Fingerprint
) -> _Finalist:
    findings = validate(scorecard, data, CHECKS).findings
    return _Finalist(
        tried,
        scorecard.card,
        resolved_spec(scorecard.spec, scorecard.card, scorecard.models, scorecard.accounts),
        headline(answers_of(scorecard, disparity.development.sample)).approval_rate or 0.0,
        [finding for finding in findings if finding.is_blocking],
        answers_of(scorecard, scorecard.samples.known[1]),
        disparity.counts(scorecard, disparity.holdout),
    )


def _confirmations(
    finalists: Sequence[_Finalist], disparity: Disparity, seed: int
) -> Iterator[Confirmation]:
    resampled = disparity.resampled([finalist.counts for finalist in finalists], seed)
    # Bonferroni's allowance: by chance, any of the cards is confirmed at most one time in forty.
    needed = float(ndtri(1 - 0.025 / max(len(finalists) - 1, 1)))
    before = disparity.ratio(finalists[0].counts.rates())
    for finalist, draws in zip(finalists, resampled.T, strict=True):
        rates = finalist.counts.rates()
        ratio, ratios = disparity.ratio(rates), disparity.ratios(rates)
        error = float(np.std(draws - resampled[:, 0], ddof=1))
        margin = Z95 * float(np.std(draws, ddof=1))
        ranking = difference(finalists[0].answers, finalist.answers)
        gini, gain = ranking.after.gini or 0.0, ranking.gain
        yield Confirmation(
            gini=IntervalEstimate(value=gini, interval=ranking.after.gini_interval or (gini, gini)),
            gini_change=_estimate(gain.gini, gain.error) if gain else _estimate(0.0, 0.0),
            ratio=IntervalEstimate(
                value=ratio, interval=(max(ratio - margin, 0.0), min(ratio + margin, 1.0))
            ),
            ratio_change=_estimate(ratio - before, error),
            ratios={
                disparity.names[group]: value
                for group, value in zip(disparity.others, ratios.tolist(), strict=True)
            },
            confirmed=ratio - before > needed * error + 1e-9,
        )


def _estimate(value: float, error: float) -> IntervalEstimate:
    return IntervalEstimate(value=value, interval=(value - Z95 * error, value + Z95 * error))


def _alternative(
    number: int, finalist: _Finalist, current: _Finalist, holdout: Confirmation, out: Path
) -> Alternative:
    known = {(w.code, column) for w in current.warnings for column in w.columns or [""]}
    return Alternative(
        number=number,
        changes=list(changes_in_words(current.card, finalist.card)),
        characteristics=finalist.card.characteristic_names,
        development=SearchPoint(gini=finalist.tried.gini, ratio=finalist.tried.ratio),
        holdout=holdout,
        approval_rate=finalist.approval_rate,
        warnings=[warning.text for warning in finalist.warnings],
        new_warnings=[
            warning.text
            for warning in finalist.warnings
            if any((warning.code, column) not in known for column in warning.columns or [""])
        ],
        checksum=unpublished(finalist.card).checksum,
        spec_file=spec_path(out, number).name,
        spec=spec_file.to_toml(paths.relative_to(finalist.spec, out.parent)),
    )
