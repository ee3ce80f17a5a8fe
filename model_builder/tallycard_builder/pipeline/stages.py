"""The method, from a table of accounts to a card and its figures."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from tallycard.artifact.store import Fingerprint
from tallycard.card import Card
from tallycard.errors import DataError, SpecError, counted, listing, quote
from tallycard.tables.table import Table
from tallycard_builder.data.accounts import Accounts, read_accounts
from tallycard_builder.data.columns import Dropped, TextColumn
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.segment_model import SegmentModel, fit_segment
from tallycard_builder.rejects.inference import infer
from tallycard_builder.scorecard.assemble import assemble
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import Assessment

Progress = Callable[[str], None]


@dataclass(frozen=True)
class BuildResult:
    card: Card
    figures: ValidationResults
    #: With every choice filled in.
    spec: Spec
    #: How the data spelled each text field's categories.
    spellings: dict[str, list[str]]


def build_card(
    table: Table,
    spec: Spec,
    fingerprint: Callable[[Accounts], Fingerprint],
    report: bool,
    say: Progress,
) -> BuildResult:
    spec = replace(spec, selection=spec.selection.filled())

    accounts = read_accounts(table, spec)
    _describe(table, accounts, say)

    development, applicants, inference = accounts.development, accounts.development, None
    if spec.rejects:
        say(f"Inferring the rejects' outcomes, by {spec.rejects.method}.")
        inference = infer(accounts, spec, spec.rejects)
        development, applicants = inference.sample, inference.applicants[0]

    say(f"Binning {counted(len(accounts.columns), 'candidate')}, selecting and fitting.")
    tables = [_fit_part(accounts, at, development, spec) for at in range(len(accounts.parts))]
    card = assemble(tables, accounts, applicants, spec)

    say(f"Assessing a card of {counted(len(card.characteristic_names), 'characteristic')}.")
    figures = Assessment(card, tables, accounts, spec).figures(
        fingerprint(accounts), inference, report
    )

    columns = [accounts.population.typed(field.name) for field in card.fields]
    return BuildResult(
        card=card,
        figures=figures,
        spec=resolved_spec(spec, card, tables, accounts),
        spellings={c.name: c.spellings for c in columns if isinstance(c, TextColumn)},
    )


def _fit_part(accounts: Accounts, at: int, development: Sample, spec: Spec) -> SegmentModel:
    part = accounts.parts[at]
    try:
        return fit_segment(
            accounts.columns, accounts.wishes[at], development.within(part.members), spec
        )
    except (DataError, SpecError) as error:
        if part.name is None:
            raise
        raise type(error)(f"In segment {quote(part.name)}: {error}") from None


def _describe(table: Table, accounts: Accounts, say: Progress) -> None:
    say(f"Read {table.name}: {'; '.join(accounts.reading) or 'a frame'}.")
    for step in accounts.flow:
        rate = "" if step.bad_rate is None else f", {step.bad_rate:.1%} bad"
        say(f"  {step.rows:>11,}  {step.name}{rate}")
    for line in _set_aside_lines(accounts.set_aside):
        say(line)
    if not accounts.columns:
        reasons = "".join(f" {quote(name)} {why}." for name, why in accounts.set_aside[:8])
        raise DataError(f"No column is left to build a card from.{reasons}")


def _set_aside_lines(set_aside: list[Dropped]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in set_aside:
        by_reason.setdefault(reason, []).append(name)
    return [f"Set aside, as it {why}: {listing(names, 6)}" for why, names in by_reason.items()]
