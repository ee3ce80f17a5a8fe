"""Whether a card that uses age treats the elderly as US law requires."""

import math
import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tallycard.card import Card, Characteristic, Expression
from tallycard.derive import tree
from tallycard.errors import in_segment, quote
from tallycard.scoring.bin_edges import bin_edges
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.ages import age_columns, reads_age
from tallycard_builder.scorecard.reversals import points_by_band
from tallycard_builder.spec import Spec
from tallycard_builder.validation.metrics import Finding

_ELDERLY = 62
#: A limit between these sets the elderly apart. A higher one only catches errors in the data.
_MIDDLE_AGE, _OLDEST = 50, 100
_AGE_RULE = (
    "US Regulation B, 12 CFR 1002.6(b)(2) and 1002.2(v), lets a card use age only if applicants "
    f"of {_ELDERLY} or more get no fewer points for it than the most favoured younger group."
)


def age_findings(card: Card, spec: Spec, accounts: Accounts) -> Iterator[Finding]:
    ages = age_columns(accounts, spec.fairness)
    for segment in card.segments:
        where = in_segment(segment.name)
        for characteristic in segment.characteristics:
            name = characteristic.name
            if not any(reads_age(accounts, column, ages) for column in card.columns_of(name)):
                continue
            if name in card.crosses:
                points = _points_in_cross(card, characteristic, ages, accounts)
            else:
                points = _points_by_age(card, characteristic, ages, accounts)
            if points is None:
                fault = f"{quote(name)}{where} reads an age in a form that cannot be checked"
            elif min(points[1], default=math.inf) < max(points[0], default=-math.inf):
                best, worst = card.sign * max(points[0]), card.sign * min(points[1])
                fault = (
                    f"An applicant of {_ELDERLY} or more can get {worst:g} points for "
                    f"{quote(name)}{where}, and a younger one {best:g}"
                )
            else:
                continue
            yield Finding(
                code="elderly_applicants",
                critical=True,
                text=f"{fault}. {_AGE_RULE} Set fairness.elderly_from = {_ELDERLY}, or name the "
                "age in data.protected. Where that law does not apply, acknowledge this.",
                columns=[name],
                setting="fairness.elderly_from",
            )
    yield from _of_conditions(card, ages)


def _of_conditions(card: Card, ages: set[str]) -> Iterator[Finding]:
    """A minimum age, or a segment of the young, leaves the elderly among the middle-aged."""
    conditions = [(f"not-scored rule {quote(r.name)}", "not_scored", r) for r in card.not_scored]
    segments = [
        (f"segment {quote(s.name or '')}", "segments", s.when) for s in card.segments if s.when
    ]
    for what, setting, condition in (*conditions, *segments):
        if limits := sorted(_late_limits(condition.expression, ages)):
            name, limit = limits[-1]
            yield Finding(
                code="elderly_set_apart",
                text=f"The {what} parts applicants where {quote(name)} is {limit:g}, and no check "
                f"of points covers that. {_AGE_RULE}",
                columns=[name],
                setting=setting,
            )


def _late_limits(expression: Expression, ages: set[str]) -> Iterator[tuple[str, float]]:
    """Each age that the expression compares with a number of years past middle age."""
    for node in tree.nodes(expression):
        if node.op in ("less", "less_or_equal"):
            values = {arg.op: arg.value for arg in node.args}
            name, limit = values.get("column"), values.get("literal")
            if name in ages and isinstance(limit, float) and _MIDDLE_AGE < limit < _OLDEST:
                yield str(name), limit


def _points_by_age(
    card: Card, characteristic: Characteristic, ages: set[str], accounts: Accounts
) -> tuple[list[float], list[float]] | None:
    """The points that the younger can get, and the elderly, with higher as better.

    None if the characteristic depends on more than age, or its categories state no ages.
    """
    points = [card.sign * float(bin.points) for bin in characteristic.bins]
    name, cuts = characteristic.name, characteristic.cuts
    if name in ages:
        spans = (
            _spans_of_bands(characteristic)
            if cuts is None
            else list(pairwise([0, *cuts, math.inf]))
        )
        if spans is None:
            return None
        return (
            [value for value, (low, _) in zip(points, spans, strict=False) if low < _ELDERLY],
            [value for value, (_, high) in zip(points, spans, strict=False) if high > _ELDERLY],
        )
    population = accounts.population
    fields = [n for n in population.catalogue.lineage([name]) if not population.is_derived(n)]
    if len(fields) > 1 or fields[0] not in ages or card.panel or cuts is None:
        return None
    if card.columns[fields[0]].type != "number":
        return None
    years, values = (np.asarray(population.values(n, keep=False)) for n in (fields[0], name))
    earned = np.take(points, bin_edges(cuts, characteristic.special).place(values))
    return np.unique(earned[years < _ELDERLY]).tolist(), np.unique(
        earned[years >= _ELDERLY]
    ).tolist()


def _points_in_cross(
    card: Card, characteristic: Characteristic, ages: set[str], accounts: Accounts
) -> tuple[list[float], list[float]] | None:
    """The same, in the band of the other column in which the elderly fare worst.

    None unless the cross reads one age, in years.
    """
    cross = card.crosses[characteristic.name]
    age, *more = (a for a in (cross.rows, cross.columns) if reads_age(accounts, a.column, ages))
    if more or age.column not in ages or age.cuts is None:
        return None
    by_band = points_by_band(card, characteristic, cross, age.column)
    spans = [(at, s) for at, s in enumerate(pairwise([0, *age.cuts, math.inf])) if at in by_band]
    younger = [by_band[at] for at, (low, _) in spans if low < _ELDERLY]
    elderly = [by_band[at] for at, (_, high) in spans if high > _ELDERLY]
    if not (younger and elderly):
        return [], []
    best, worst = np.max(younger, axis=0), np.min(elderly, axis=0)
    at = int((best - worst).argmax())
    return [float(best[at])], [float(worst[at])]


def _spans_of_bands(characteristic: Characteristic) -> list[tuple[float, float]] | None:
    """For each group of bands such as `18-25`: its youngest age, and one past its oldest."""
    spans = []
    for group in characteristic.groups:
        ends: list[float] = []
        for band in group:
            if not (numbers := [float(n) for n in re.findall(r"\d+", band)]):
                return None
            if re.search(r"<|under|below|less", band.lower()):
                numbers = [0, numbers[0] - 1]
            elif re.search(r"[+>]|over|above|more|older", band.lower()):
                numbers.append(math.inf)
            ends += numbers
        spans.append((min(ends), max(ends) + 1))
    return spans
