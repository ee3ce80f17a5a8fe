"""The checks of the data, which `explore` and `build` share."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from tallycard.card import Codes, Derived, Expression
from tallycard.derive import tree
from tallycard.errors import listing, quote
from tallycard.parsing.text import fold
from tallycard.system import shell_word
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import words
from tallycard_builder.data.outcomes import outcome_keys
from tallycard_builder.data.population import Population
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Spec, codes
from tallycard_builder.validation.findings.of_columns import column_findings, label_findings
from tallycard_builder.validation.findings.repeated_people import repeated_people
from tallycard_builder.validation.metrics import Finding

#: Samples are often balanced to half bads, and seldom beyond.
_TOO_MANY_BADS = 2 / 3
_GOOD_WORDS = {"good", "repaid", "paid", "creditworthy", "creditability", "performing"}
_NEGATIONS = {"not", "non", "no", "never", "bad", "late", "default"}


def data_findings(
    accounts: Accounts, samples: Sequence[Sample], spec: Spec, used: Collection[str] = ()
) -> Iterator[Finding]:
    """`samples` starts with development, and `used` has the card's characteristics, if any."""
    population = accounts.population
    yield from _inverted_target(accounts, samples[0])
    for text in accounts.performance.warnings(accounts.modelled):
        yield Finding(code="assumed_good", text=text, setting="panel")
    for text in accounts.performance.mismatches:
        yield Finding(code="performance_mismatch", text=text, setting="panel.path")
    candidates = accounts.candidates.columns
    read = [column for column in candidates if not population.is_derived(column.name)]
    # A monthly column's codes show in its latest month, and are set under its own name.
    latest = [
        replace(column, name=field.window.column)
        for column in candidates
        if isinstance(field := population.catalogue.columns.get(column.name), Derived)
        and field.window
        and field.window.transform == "last"
        and not population.is_derived(field.window.column)
    ]
    yield from column_findings([*read, *latest], spec, used)
    joined = [column for column in read if population.source.is_joined(column.name)]
    if repeated := list(repeated_people(read, joined, samples)):
        yield from repeated
    else:
        # A person's repeated outcomes would make any number's risk seem to jump.
        yield from label_findings(read, samples[0], spec, used)
    if coded := list(_coded_inputs(population, spec)):
        yield Finding(
            code="codes_in_arithmetic",
            text=f"Windows or arithmetic read the special codes of {listing(coded)} as plain "
            "numbers. Take the codes out first, with NULLIF in [derive].",
            columns=coded,
            setting="derive",
        )


def _inverted_target(accounts: Accounts, development: Sample) -> Iterator[Finding]:
    target, outcomes = accounts.roles.target, accounts.performance.outcomes
    if target is None:
        return
    rate, named = float(np.average(development.bad, weights=development.weight)), words(target)
    is_named_good = (
        _GOOD_WORDS.intersection(named)
        and not _NEGATIONS.intersection(named)
        and outcome_keys(outcomes.bad_values) in ({"1"}, {"yes"}, {"y"})
    )
    if rate > _TOO_MANY_BADS or is_named_good:
        flags = " ".join(f"--bad {shell_word(value)}" for value in outcomes.good_values)
        yield Finding(
            code="inverted_target",
            text=f"The target may be the wrong way round: {rate:.0%} of accounts count as bad, "
            f"because {quote(target)} is {listing(outcomes.bad_values)}. If those are the goods, "
            f"the card rewards risk. Build with {flags}",
            setting="data.bad",
            critical=True,
        )


def _coded_inputs(population: Population, spec: Spec) -> Iterator[str]:
    columns = population.catalogue.columns.values()
    derived = [column for column in columns if isinstance(column, Derived)]
    windowed = {e.window.column for e in derived if e.window and e.window.transform != "last"}
    expressions = [column.expression for column in derived if column.expression]
    by_column = {fold(name): settings.special for name, settings in spec.characteristics.items()}
    for field in sorted(columns, key=lambda column: column.name):
        name, given = field.name, by_column.get(fold(field.name))
        special = codes(spec.data.special if given is None else given)
        if not special or field.type != "number":
            continue
        raw = not isinstance(field, Derived)
        if name in windowed or (raw and any(_is_unguarded(name, special, e) for e in expressions)):
            values = np.asarray(population.values(name))
            if any(((values >= code.low) & (values <= code.high)).any() for code in special):
                yield name


def _is_unguarded(name: str, special: Sequence[Codes], expression: Expression) -> bool:
    """Whether it does arithmetic on the column, with no test that could keep the codes out."""
    reading = [node for node in tree.nodes(expression) if name in tree.names([node])]
    tests = [node for node in reading if any(argument.value == name for argument in node.args)]
    named = [
        argument.value for node in tests if node.op in ("equal", "in") for argument in node.args
    ]
    return (
        any(node.op in ("add", "subtract", "multiply", "divide") for node in reading)
        and not any(node.op in ("less", "less_or_equal") for node in tests)
        and not any(isinstance(n, float) and c.low <= n <= c.high for n in named for c in special)
    )
