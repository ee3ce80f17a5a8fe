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
_BIRTH = {"birth", "born", "dob", "yob", "birthdate", "birthday", "birthyear", "dateofbirth"}
_OF_A_DATE = {"date", "dt", "day", "days", "month", "months", "yr", "since", "from"}
_UNITS_IN_A_YEAR = {"months": 12.0, "days": 365.25}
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
    """Whether a column rests on one of `ages`, or on an age that is not written in years."""
    lineage = accounts.population.catalogue.lineage([name])
    return any(column in ages or _is_age_in_another_form(accounts, column) for column in lineage)


def _is_age_in_another_form(accounts: Accounts, name: str) -> bool:
    """A date or a year of birth, or an age in months or days."""
    named = set(words(name))
    if named & _BIRTH:
        return named <= _BIRTH | _OF_A_DATE | _OF_A_PERSON
    units = named.intersection(_UNITS_IN_A_YEAR)
    if len(units) != 1 or not _is_named_age(" ".join(named - units)):
        return False
    return any(
        isinstance(column, NumberColumn) and _is_of_adults(column, _UNITS_IN_A_YEAR[min(units)])
        for column in accounts.candidates.columns
        if column.name == name
    )


def _is_named_age(name: str) -> bool:
    named = set(words(name))
    return bool(named & _AGE) and named <= _AGE | _OF_A_PERSON


def _is_age(column: Column) -> bool:
    if not _is_named_age(column.name):
        return False
    return not isinstance(column, NumberColumn) or _is_of_adults(column)


def _is_of_adults(column: NumberColumn, units_in_a_year: float = 1.0) -> bool:
    known = column.values[np.isfinite(column.values)] / units_in_a_year
    return bool(len(known)) and _YOUNGEST_MEDIAN <= float(np.median(known)) <= _OLDEST_MEDIAN
