"""What the three commands print."""

from collections.abc import Iterable

from tallycard.commands.output import printable, progress
from tallycard.errors import counted
from tallycard_builder.monitoring.portfolio.accounts import PopulationWaterfall

GAP = "–"
_WARNINGS_SHOWN = 5


def say_intake(intake: PopulationWaterfall) -> None:
    progress(f"Read {intake.name}: {'; '.join(intake.reading)}.")
    flow = "; ".join(f"{step.name} {step.rows:,}" for step in intake.flow)
    progress(f"{flow[0].upper()}{flow[1:]}.")
    for each in intake.findings:
        progress(f"WARNING: {each.text}" if each.grave else each.text)
    for text, count in list(intake.warnings.items())[:_WARNINGS_SHOWN]:
        progress(f"Warning, {text}: {counted(count, 'account')}")
    if intake.rows_in_error:
        shown = len(intake.errors)
        first = f" The first {shown}:" if intake.rows_in_error > shown else ""
        progress(f"{counted(intake.rows_in_error, 'row')} in error, left out.{first}")
        for text in intake.errors:
            progress(f"  {printable(text)}")
    progress()


def print_lines(lines: Iterable[str]) -> None:
    for each in lines:
        print(printable(each))


def figure(value: float | None, form: str) -> str:
    return GAP if value is None else format(value, form)
