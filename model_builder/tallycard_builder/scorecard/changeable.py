"""Marks the fields that a customer can change, with what `improve` needs to know of each."""

import math

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Floats, Ints
from tallycard.card import Card, Changeable, Field, in_oldest_format
from tallycard.errors import SpecError, listing, quote
from tallycard.improvement.moves import binning_of
from tallycard_builder.binning.classes import ordinary_values
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.population import Population
from tallycard_builder.spec import Spec

#: A measurement with endless decimals is changed in steps of this many digits of its spread.
_SPREAD_DIGITS = 4
_MOST_PLACES = 15


def with_changeable(card: Card, accounts: Accounts, spec: Spec, rows: Ints) -> Card:
    """The card with `changeable` on its fields. `rows` are those whose ranges the card keeps.

    Raises `SpecError` for a column that cannot be changed in the way that the spec says.
    """
    population, directions = accounts.population, {}
    for written, settings in spec.characteristics.items():
        if settings.changeable is not None and settings.changeable != "no":
            name = accounts.roles.require(written, ", which [characteristics] names")
            _check_is_input(population, name)
            directions[name] = settings.changeable
    if not directions:
        return card
    fields = tuple(
        _marked(card, population, field, directions[field.name], rows)
        if field.name in directions
        else field
        for field in card.fields
    )
    return in_oldest_format(replace(card, fields=fields))


def _check_is_input(population: Population, name: str) -> None:
    if population.is_derived(name):
        lineage = population.catalogue.lineage([name])
        inputs = sorted(column for column in lineage if not population.is_derived(column))
        raise SpecError(
            f"characteristics.{name}.changeable: the card works {quote(name)} out from "
            f"{listing(inputs)}. Set changeable on those of them that a customer can change."
        )


def _marked(
    card: Card, population: Population, field: Field, direction: Changeable, rows: Ints
) -> Field:
    key = f"characteristics.{field.name}.changeable"
    if field.date:
        raise SpecError(f"{key}: a date cannot be changeable.")
    if field.type == "text":
        if direction != "any":
            raise SpecError(f'{key}: text has no up or down. Use "any" or "no".')
        return replace(field, changeable=direction)
    special = [codes for binning in binning_of(card, field) for codes in binning.special]
    values = np.asarray(population.values(field.name, keep=False)).take(rows, axis=-1).ravel()
    values = ordinary_values(values, special)
    values = values[np.isfinite(values)]
    if not len(values):
        raise SpecError(f"{key}: development has no ordinary value of it.")
    low, high = np.quantile(values, [0.1, 0.9])
    spread = float(f"{(high - low) or np.ptp(values) or 1.0:.6g}")
    return replace(field, changeable=direction, step=_step(values, spread), spread=spread)


def _step(values: Floats, spread: float) -> float:
    """The last decimal place that the values use."""
    finest = min(max(0, _SPREAD_DIGITS - 1 - math.floor(math.log10(spread))), _MOST_PLACES)
    for places in range(finest):
        # The tolerance allows for values that were stored as 32-bit floats.
        if np.allclose(values, values.round(places), rtol=2e-7, atol=0):
            return float(f"1e-{places}")
    return float(f"1e-{finest}")
