"""Which columns hold the applicant's age, and which are worked out from one."""

import numpy as np

from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import Column, NumberColumn, words
from tallycard_builder.spec import FairnessSpec

_AGE = {"age", "alter", "edad", "idade", "leeftijd", "âge", "età"}
#: Beside these words it is still a person's age. Beside any other it may be a car's or a loan's.
_OF_A_PERSON = {
    *("applicant", "applicants", "borrower", "client", "customer", "cust", "person", "holder"),
    *("cardholder", "member", "user", "main", "primary", "current", "application", "app", "s"),
    *("at", "in", "of", "years", "year", "yrs", "last", "band", "group", "range", "bracket"),
}
_YOUNGEST_MEDIAN, _OLDEST_MEDIAN = 18, 80


def age_columns(accounts: Accounts, spec: FairnessSpec) -> set[str]:
    if spec.age is not None:
        return {accounts.roles.require(name, ", which fairness.age names") for name in spec.age}
    population = accounts.population
    ages = {column.name for column in accounts.candidates.columns if _is_age(column)}
    # One that is no candidate itself, being excluded or monthly, may still feed one.
    for name, field in population.catalogue.columns.items():
        is_raw = not (population.is_derived(name) or field.date)
        if is_raw and _is_named_age(name) and _is_age(population.typed(name)):
            ages.add(name)
    return ages


def reads_age(accounts: Accounts, name: str, ages: set[str]) -> bool:
    return not ages.isdisjoint(accounts.population.catalogue.lineage([name]))


def _is_named_age(name: str) -> bool:
    named = set(words(name))
    return bool(named & _AGE) and named <= _AGE | _OF_A_PERSON


def _is_age(column: Column) -> bool:
    if not _is_named_age(column.name):
        return False
    if not isinstance(column, NumberColumn):
        return True
    known = column.values[np.isfinite(column.values)]
    return bool(len(known)) and _YOUNGEST_MEDIAN <= float(np.median(known)) <= _OLDEST_MEDIAN
