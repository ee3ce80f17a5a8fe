"""How a column's values are spread."""

import math
from collections.abc import Sequence

import numpy as np

from tallycard import labels
from tallycard.arrays import Floats, Ints
from tallycard.card import Codes, Frozen

#: Up to this many values each have a bar.
_BARS = 12


class Bar(Frozen, frozen=True, kw_only=True):
    """A bar of a histogram."""

    label: str
    rows: int


class Statistics(Frozen, frozen=True, kw_only=True):
    """The quantiles and mean of a column's finite values, without its special codes."""

    min: float
    p1: float
    p25: float
    median: float
    p75: float
    p99: float
    max: float
    #: None if the sum is too large for a float.
    mean: float | None


def statistics(values: Floats, counts: Ints) -> Statistics | None:
    """Here and below, `values` are distinct and sorted, and `counts` has the rows of each."""
    finite = np.isfinite(values)
    values, counts = values[finite], counts[finite]
    if not len(values):
        return None
    running = np.cumsum(counts)
    at = np.searchsorted(running, running[-1] * np.array([0, 0.01, 0.25, 0.5, 0.75, 0.99, 1]))
    with np.errstate(over="ignore"):
        mean = float(values @ (counts / running[-1]))
    quantiles = dict(zip(Statistics.__struct_fields__, values[at].tolist(), strict=False))
    return Statistics(**quantiles, mean=mean if math.isfinite(mean) else None)


def number_bars(values: Floats, counts: Ints, spread: Statistics | None) -> list[Bar]:
    """Each value alone, or bands of one round width with the tails in the outer two."""
    if len(values) <= _BARS or spread is None:
        return _bars(list(map(labels.number, values)), counts)
    cuts = _round_cuts(spread.p1, spread.p99, bool(np.all(values == np.floor(values))))
    rows = np.bincount(np.searchsorted(cuts, values, side="right"), counts, len(cuts) + 1)
    return _bars(labels.intervals(cuts), rows)


def special_bars(values: Floats, counts: Ints, special: Sequence[Codes]) -> list[Bar]:
    rows = [counts[(values >= codes.low) & (values <= codes.high)].sum() for codes in special]
    return [bar for bar in _bars(list(map(labels.special, special)), np.array(rows)) if bar.rows]


def category_bars(categories: Sequence[str], counts: Ints) -> list[Bar]:
    """The commonest, and then the rest together."""
    order = np.argsort(-counts, kind="stable")
    shown = order if len(order) <= _BARS else order[: _BARS // 2]
    bars = _bars([labels.category(_short(categories[at])) for at in shown], counts[shown])
    if rest := len(order) - len(shown):
        bars.append(Bar(label=f"the other {rest:,}", rows=int(counts[order[len(shown) :]].sum())))
    return bars


def _round_cuts(low: float, high: float, whole: bool) -> list[float]:
    least = high / 10 - low / 10
    if not 1e-300 < least < 1e300:
        above = low + 1 if whole else math.nextafter(low, math.inf)
        return [low, above] if low < 1e15 else [low]
    power = max(math.floor(math.log10(least)), 0) if whole else math.floor(math.log10(least))
    times = next(factor for factor in (1, 2, 5, 10) if factor * 10.0**power >= least)
    first, last = (math.floor(end / (times * 10.0**power)) for end in (low, high))
    # From text, since 3 × 0.1 is not the float that prints as 0.3.
    return sorted({float(f"{step * times}e{power}") for step in range(first + 1, last + 1)})


def _bars(names: Sequence[str], counts: Ints | Floats) -> list[Bar]:
    return [Bar(label=name, rows=int(rows)) for name, rows in zip(names, counts, strict=True)]


def _short(text: str) -> str:
    return text if len(text) <= 60 else text[:59] + "…"
