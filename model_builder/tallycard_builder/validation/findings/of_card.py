"""Findings about one points table: its characteristics and their fit."""

from collections.abc import Collection, Iterator, Sequence

from tallycard.errors import listing, quote
from tallycard_builder.binning.coarse import Binned, ordered_risk
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import Spec
from tallycard_builder.stats import trends
from tallycard_builder.validation.lights import is_significant
from tallycard_builder.validation.metrics import Finding, SegmentMetrics

_HIGH_IV = 0.5


def card_findings(
    model: SegmentModel, metrics: SegmentMetrics, leaks: Collection[str], spec: Spec
) -> Iterator[Finding]:
    yield from _of_characteristics(metrics, model.singles, leaks, spec)
    yield from _turning_trends(model.chosen)
    yield from _of_fit(metrics, spec)


def _of_characteristics(
    metrics: SegmentMetrics, chosen: Sequence[Binned], leaks: Collection[str], spec: Spec
) -> Iterator[Finding]:
    if high := [
        binned.name for binned in chosen if binned.iv > _HIGH_IV and binned.name not in leaks
    ]:
        yield Finding(
            code="high_iv",
            text=f"The IV is above {_HIGH_IV} for {listing(high)}. Arrears and bureau scores often "
            "get there. Check that the value is known when an account is scored.",
            columns=high,
            setting="data.exclude",
        )
    for binned in chosen:
        if not trends.holds(binned.steps, ordered_risk(binned.bins)):
            name = quote(binned.name)
            held = "" if spec.fit.coding == "dummy" else ", so bins that run against it are pooled"
            yield Finding(
                code="bins_against_trend",
                text=f"The given bins of {name} do not follow a {binned.trend} trend{held}.",
                columns=[binned.name],
                setting="characteristics.NAME.trend",
            )
    asked = {
        name for name, settings in spec.characteristics.items() if settings.cuts or settings.groups
    }
    for candidate in metrics.candidates:
        if candidate.name in asked and candidate.dropped:
            yield Finding(
                code="given_bins_unused",
                text=f"{quote(candidate.name)} has given bins but is not in the card: it "
                f"{candidate.dropped}. `keep` forces it in.",
                columns=[candidate.name],
                setting="characteristics.NAME.keep",
            )


def _turning_trends(chosen: Sequence[Binned]) -> Iterator[Finding]:
    turns = {}
    for binned in chosen:
        risk = ordered_risk(binned.bins)
        if binned.trend in trends.TURNING and binned.bins.has_order:
            at = int(risk.argmax() if binned.trend == "peak" else risk.argmin())
            if 0 < at < len(risk) - 1:
                extreme = "highest" if binned.trend == "peak" else "lowest"
                turns[binned.name] = (
                    f"{quote(binned.name)} ({extreme} at {binned.bins.labels()[at]})"
                )
    if turns:
        yield Finding(
            code="peak_or_valley",
            text=f"Risk turns in the middle of {', '.join(turns.values())}. Give the business "
            'reason for each under [acknowledge], or set its trend = "monotone". An odd end often '
            "holds a special code, or values in another unit.",
            columns=list(turns),
            setting="characteristics.NAME.trend",
        )


def _of_fit(metrics: SegmentMetrics, spec: Spec) -> Iterator[Finding]:
    coefficients = metrics.model.coefficients
    if loose := list(dict.fromkeys(term.name for term in coefficients if term.error is None)):
        yield Finding(
            code="unbounded_coefficient",
            text=f"The data cannot bound the coefficient of {listing(loose)}: there is "
            "separation or collinearity. The card ranks, but do not trust its PDs.",
            columns=loose,
            setting="data.exclude",
        )
    if flat := [term.name for term in coefficients if term.bin is None and term.estimate < 1e-7]:
        yield Finding(
            code="zero_coefficient",
            text=f"The coefficient of {listing(flat)} is held at 0: beside the others, it would "
            "run against the trend.",
            columns=flat,
            setting="selection.only",
        )
    passing = {term.name for term in coefficients if is_significant(term, spec.lights)}
    names = dict.fromkeys(term.name for term in coefficients)
    if weak := [name for name in names if name not in {*passing, *loose, *flat}]:
        yield Finding(
            code="not_significant",
            text=f"Not significant at {spec.lights.p_value:g}, beside the others: {listing(weak)}. "
            'selection.profile = "strict" leaves such characteristics out.',
            columns=weak,
            setting="selection.profile",
        )
