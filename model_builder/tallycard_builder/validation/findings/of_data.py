"""What in the data itself needs an analyst's attention."""

from collections.abc import Iterator, Sequence

import numpy as np

from tallycard.card import Codes, Derived, Expression
from tallycard.derive import tree
from tallycard.errors import listing
from tallycard.parsing.text import fold
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.exclusions import groups
from tallycard_builder.data.population import Population
from tallycard_builder.data.samples import Sample
from tallycard_builder.spec import Spec, codes
from tallycard_builder.validation.metrics import Finding

#: With fewer columns or fewer distinct rows than this, equal rows are no sign of one person.
_TELLING_COLUMNS, _TELLING_ROWS = 5, 500


def data_findings(accounts: Accounts, samples: Sequence[Sample], spec: Spec) -> Iterator[Finding]:
    population = accounts.population
    for text in accounts.performance.warnings(accounts.modelled):
        yield Finding(code="assumed_good", text=text, setting="panel")
    if share := _twins(population, spec, samples):
        yield Finding(
            code="repeated_people",
            text=f"{share:.0%} of the holdout's accounts have the very same joined row as an "
            "account in development. If they are one person, the holdout flatters the card: name "
            "the columns that tell people apart in split.group.",
            setting="split.group",
        )
    if coded := list(_coded_inputs(population, spec)):
        yield Finding(
            code="codes_in_arithmetic",
            text=f"Windows or arithmetic read the special codes of {listing(coded)} as plain "
            "numbers. Take the codes out first, with NULLIF in [derive].",
            columns=coded,
            setting="derive",
        )


def _twins(population: Population, spec: Spec, samples: Sequence[Sample]) -> float | None:
    source = population.source
    joined = tuple(
        name for name in source.names if source.is_joined(name) and source.has_read(name)
    )
    holdout = next((sample for sample in samples if sample.name == "holdout"), None)
    if spec.split.group or holdout is None or len(joined) < _TELLING_COLUMNS:
        return None
    group = groups(population, joined, "data.join")
    seen = np.unique(group[samples[0].rows])
    share = float(np.isin(group[holdout.rows], seen[seen >= 0]).mean())
    return share if len(seen) >= _TELLING_ROWS and share > 0.2 else None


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
