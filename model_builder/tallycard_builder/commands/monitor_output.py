"""What `monitor`, `compare` and `recalibrate` print."""

from collections.abc import Iterable

from tallycard.commands.output import print_table, printable, progress
from tallycard.errors import counted
from tallycard_builder.monitoring.compare.comparison import ComparedCard, Comparison, SwapCell
from tallycard_builder.monitoring.portfolio.portfolio import PopulationWaterfall
from tallycard_builder.monitoring.recalibrate.recalibration import RecalibrationRecord
from tallycard_builder.monitoring.tracking.monitor_results import Monitoring, Trial

_WARNINGS_SHOWN = 5


def _print_waterfall(waterfall: PopulationWaterfall) -> None:
    progress(f"Read {waterfall.name}: {'; '.join(waterfall.reading)}.")
    flow = "; ".join(f"{step.name} {step.rows:,}" for step in waterfall.flow)
    progress(f"{flow[0].upper()}{flow[1:]}.")
    for finding in waterfall.findings:
        progress(f"WARNING: {finding.text}" if finding.critical else finding.text)
    for text, count in list(waterfall.warnings.items())[:_WARNINGS_SHOWN]:
        progress(f"Warning, {text}: {counted(count, 'account')}")
    if waterfall.rows_in_error:
        shown = len(waterfall.errors)
        first = f" The first {shown}:" if waterfall.rows_in_error > shown else ""
        progress(f"{counted(waterfall.rows_in_error, 'row')} in error, left out.{first}")
        for text in waterfall.errors:
            progress(f"  {printable(text)}")
    progress()


def print_lines(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))


def _formatted(value: float | None, form: str) -> str:
    return "–" if value is None else format(value, form)


def print_monitoring(results: Monitoring) -> None:
    _print_waterfall(results.data)
    rows = [[light.name, light.sample, light.colour, light.value] for light in results.lights]
    print_table(["Check", "On", "Light", "Value"], [rows], left=4)
    for trial in results.trials:
        _print_trial(trial)
    total, before = results.total, results.development_mean_score
    was = "" if before is None else f", and was {before:.1f} in development"
    facts = [f"The mean score is {total.mean_score:.1f}{was}."]
    if total.approval_rate is not None:
        facts.append(f"The card approves {total.approval_rate:.1%}.")
    if total.real_approval_rate is not None:
        facts.append(f"In fact {total.real_approval_rate:.1%} were approved.")
    if "stability" in results.gaps:
        facts.append(f"There is no PSI: {results.gaps['stability']}.")
    if results.arrears:
        facts.append(results.arrears.sentence)
    card = results.card
    print_lines(["", " ".join(facts), *(finding.text for finding in results.findings)])
    print_lines([f"{card.model}, version {card.version}: {results.verdict}. {results.sentence}"])


def _print_trial(trial: Trial) -> None:
    rows = []
    for role, side in trial.sides.items():
        approved, bad = (
            rate.value if rate else None for rate in (side.approval_rate, side.bad_rate)
        )
        row = [role, ", ".join(map(str, side.versions)), f"{side.accounts:,}"]
        row += [_formatted(approved, ".1%"), f"{side.outcomes:,}"]
        rows.append(row + [_formatted(rate, ".1%") for rate in (side.expected_bad_rate, bad)])
    print()
    headings = ["", "Version", "Accounts", "Approved", "Their outcomes", "Mean PD", "Bad rate"]
    print_table(headings, [rows], left=2)
    print_lines([trial.sentence])


def print_comparison(results: Comparison) -> None:
    _print_waterfall(results.data)
    sides = [_card_row("champion", results.champion), _card_row("challenger", results.challenger)]
    headings = ["", "Card", "Gini", "KS", "Mean score", "Approved", "Mean PD", "Bad rate"]
    print_table(headings, [sides], left=2)
    print_lines(["", results.sentence])
    for swap_set in results.swap_sets:
        title = f"The swap set, {swap_set.name}"
        if None not in swap_set.cutoffs:
            title += " (cutoffs {} and {})".format(*swap_set.cutoffs)
        print_lines(["", f"{title}:"])
        parts = [list(map(_swap_row, cells)) for cells in (swap_set.cells, swap_set.approved)]
        print_table(["", "Accounts", "Share", "Bad rate"], parts, left=1)
    if "swap_sets" in results.gaps:
        print_lines(["", f"There is no swap set: {results.gaps['swap_sets']}."])
    if moves := results.migration:
        print_lines(["", "Accounts by the champion's bucket (down) and the challenger's (across):"])
        rows = [
            [name, *(f"{cell.accounts:,}" for cell in cells)]
            for name, cells in zip(moves.rows, moves.cells, strict=True)
        ]
        print_table(["", *moves.columns], [rows], left=1)
    else:
        print_lines(["", f"There is no migration: {results.gaps['migration']}."])
    print_lines(["", "From the champion to the challenger:"])
    changes = results.changes or ["no points, cutoffs or buckets differ"]
    print_lines(f"  {change}" for change in changes)


def _swap_row(cell: SwapCell) -> list[str]:
    return [cell.name, f"{cell.accounts:,}", f"{cell.share:.1%}", _formatted(cell.bad_rate, ".1%")]


def _card_row(role: str, side: ComparedCard) -> list[str]:
    ranks, total = side.discrimination, side.total
    gini, ks = (ranks.gini, ranks.ks) if ranks else (None, None)
    rates = (total.approval_rate, total.expected_bad_rate, total.bad_rate)
    row = [role, f"{side.card.model}/{side.card.version}"]
    row += [_formatted(value, ".1f") for value in (gini, ks, total.mean_score)]
    return row + [_formatted(rate, ".1%") for rate in rates]


def print_recalibration(record: RecalibrationRecord) -> None:
    _print_waterfall(record.data)
    named = [(effect.before.name, effect) for effect in (record.total, *record.segments)]
    named += [(f"bucket {effect.before.name}", effect) for effect in record.buckets]
    rows = []
    for name, effect in named:
        before, after = effect.before, effect.after
        rates = (before.bad_rate, before.expected_bad_rate, after.expected_bad_rate)
        rows.append([name, f"{before.outcomes:,}", *(_formatted(rate, ".2%") for rate in rates)])
    headings = ["", "Outcomes", "Bad rate", "Mean PD before", "Mean PD after"]
    print_table(headings, [rows[:1], rows[1:]], left=1)
    print_lines(["", *(fit.sentence for fit in record.fits), *record.changes])
