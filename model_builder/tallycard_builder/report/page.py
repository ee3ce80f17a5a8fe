"""The report as one HTML file, which needs no network."""

from collections.abc import Sequence

from tallycard.artifact.store import Version
from tallycard.card import Number
from tallycard_builder.publish.record import DevelopmentRecord
from tallycard_builder.report import bin_charts, challenger_charts, charts, panel_charts
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import Spec
from tallycard_builder.validation.lights import is_significant
from tallycard_builder.validation.metrics import StrategyRow
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.sample_metrics import common_cutoff

_STRATEGY_ROWS = 20


def render(
    version: Version,
    model: str,
    results: ValidationResults,
    spec: Spec,
    spec_text: str,
    record: DevelopmentRecord,
) -> str:
    card = version.card
    cutoff = common_cutoff(card)
    return fill(
        "report.html",
        model=model,
        checksum=version.checksum,
        card=card,
        cutoff=cutoff,
        tables=list(zip(card.segments, results.tables, strict=True)),
        figures=results,
        spec=spec,
        spec_text=spec_text,
        record=record,
        libraries=version.manifest.libraries,
        verdict=_verdict(results),
        strategy=_strategy_rows(results.test_sample.strategy, results, cutoff),
        significant=lambda coefficient: is_significant(coefficient, spec.lights),
        charts=charts,
        bin_charts=bin_charts,
        panel=results.panel,
        panel_charts=panel_charts,
        challenger=results.challenger,
        challenger_charts=challenger_charts,
        fairness=results.fairness,
    )


def _verdict(results: ValidationResults) -> tuple[str, str]:
    """A colour and a sentence. Development alone cannot turn it red once there is a test."""
    if any(finding.is_blocking for finding in results.findings):
        return "red", "Do not use this card until the warning below is answered."
    if len(results.samples) == 1:
        return "amber", "The card has not been tested: every account was used to build it."
    colours = [light.colour for light in results.lights]
    counts = [f"{colours.count(c)} {c}" for c in ("red", "amber", "grey") if c in colours]
    if not counts:
        return "green", f"The card passes all {len(colours)} checks."
    tested = [light.colour for light in results.lights if light.sample != "development"]
    return (
        "red" if "red" in tested else "amber",
        f"The card passes {colours.count('green')} of {len(colours)} checks. "
        f"The others need a validator's judgement: {', '.join(counts)}.",
    )


def _strategy_rows(
    rows: Sequence[StrategyRow], results: ValidationResults, cutoff: Number | None
) -> list[StrategyRow]:
    """About one row for each 5% of approvals, and the cutoff's own. `report.json` has them all."""
    targets = [step / _STRATEGY_ROWS for step in range(1, _STRATEGY_ROWS + 1)]
    picked = [min(rows, key=lambda r: abs((r.approval_rate or 0) - target)) for target in targets]
    if cutoff is not None and results.test_sample.at_cutoff:
        picked.append(results.test_sample.at_cutoff)
    distinct = {row.cutoff: row for row in picked}
    return sorted(distinct.values(), key=lambda row: row.approval_rate or 0)
