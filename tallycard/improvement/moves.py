"""The values to which one changeable field may move, and how large each move is."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from tallycard.card import Axis, Card, Characteristic, Expression, Field, Number
from tallycard.derive.operators import Value
from tallycard.derive.tree import nodes
from tallycard.parsing.values import category_key
from tallycard.scoring.plan import near

#: Gives the sides of the card's thresholds on which a value of the field puts the account.
Sides: TypeAlias = Callable[[Value], Hashable]

_MOST_PLACES = 6


class Move(NamedTuple):
    """A new value, as the card's expressions read it and as a caller would send it."""

    value: Value
    written: Number | str
    size: float


class TextMoves:
    """To any other category that the card knows. Each is a move of size 1."""

    def __init__(
        self, card: Card, field: Field, expressions: Sequence[Expression], current: Value
    ) -> None:
        known = [name for c in binning_of(card, field) for group in c.groups for name in group]
        known += field.seen or _compared_with(field, expressions)
        spellings = {category_key(name, field): name for name in reversed(known)}
        self.current = spellings.get(current, current) if isinstance(current, str) else None
        self._moves = [
            Move(key, spellings[key], 1.0) for key in sorted(spellings) if key not in ("", current)
        ]

    def grid(self, points: int) -> tuple[list[Move], bool]:
        """Moves across the whole range, and whether those are all that there are."""
        return self._moves, True

    def crossings(self, sides: Sides, points: int) -> Iterator[Move]:
        """Moves that include the smallest to each side of each threshold."""
        return iter(self._moves)


class NumberMoves:
    """In whole steps and the allowed direction, within the range that development saw.

    A missing value or a special code has no up or down, so only `any` moves it. The size of that
    move is 1, plus the distance from the field's example.
    """

    def __init__(self, card: Card, field: Field, current: float) -> None:
        binning = binning_of(card, field)
        self._special = [codes for c in binning for codes in c.special]
        example = field.example if isinstance(field.example, float) else 0.0
        marks = [example, *(cut for c in binning for cut in c.cuts or ())]
        ends = [end for end in (field.low, field.high) if end is not None]
        step = field.step or _step_of([*marks, *ends])
        self._step = Fraction(repr(step))
        low = min(marks) - step if field.low is None else field.low
        high = max(marks) + step if field.high is None else field.high
        self._spread = field.spread or high - low or 1.0
        self.current = _written(current) if math.isfinite(current) else None

        self._is_amount = math.isfinite(current) and not self._is_special(current)
        self._origin = current if self._is_amount else example
        # An account that is outside the range may also stop on its way back to it.
        nearest_low, nearest_high = near(field)
        lowest = math.ceil(self._steps(min(low, max(self._origin, nearest_low))))
        highest = math.floor(self._steps(max(high, min(self._origin, nearest_high))))
        origin = self._steps(self._origin)
        above = math.floor(origin) + 1 if self._is_amount else math.ceil(origin)
        below = math.ceil(origin) - 1
        #: The nearest and the farthest step in each direction.
        self._spans: list[tuple[int, int]] = []
        if self._is_amount or field.changeable == "any":
            if field.changeable != "down" and above <= highest:
                self._spans.append((max(above, lowest), highest))
            if field.changeable != "up" and below >= lowest:
                self._spans.append((min(below, highest), lowest))

    def grid(self, points: int) -> tuple[list[Move], bool]:
        """Moves across the whole range, and whether those are all that there are."""
        steps = [step for span in self._spans for step in _evenly(*span, points)]
        is_all = all(abs(last - first) < points for first, last in self._spans)
        return [self._move(s) for s in steps if not self._is_special(self._value(s))], is_all

    def crossings(self, sides: Sides, points: int) -> Iterator[Move]:
        """Moves that include the smallest to each side of each threshold.

        They are found by bisection between evenly spaced `points`.
        """
        sides_at = cache(lambda step: sides(self._value(step)))
        for first, last in self._spans:
            found = [first]
            for start, end in pairwise(_evenly(first, last, points)):
                while sides_at(start) != sides_at(end):
                    start = _first_change(sides_at, start, end)
                    found.append(start)
            yield from (self._move(s) for s in found if not self._is_special(self._value(s)))

    def _steps(self, value: float) -> Fraction:
        return Fraction(repr(value)) / self._step

    def _value(self, step: int) -> float:
        return step * self._step.numerator / self._step.denominator

    def _is_special(self, value: float) -> bool:
        return any(codes.low <= value <= codes.high for codes in self._special)

    def _move(self, step: int) -> Move:
        value = self._value(step)
        size = abs(value - self._origin) / self._spread
        return Move(value, _written(value), size if self._is_amount else 1 + size)


def binning_of(card: Card, field: Field) -> list[Characteristic | Axis]:
    """The field's own bins in each segment, and its bands in each cross."""
    own = [c for segment in card.segments for c in segment.characteristics if c.name == field.name]
    return [*own, *card.axes_of(field.name)]


def _compared_with(field: Field, expressions: Sequence[Expression]) -> Iterator[str]:
    for node in (node for tree in expressions for node in nodes(tree)):
        reads_it = any(arg.op == "column" and arg.value == field.name for arg in node.args)
        if reads_it and node.op in ("equal", "in"):
            literals = (arg.value for arg in node.args if arg.op == "literal")
            yield from (value for value in literals if isinstance(value, str))


def _step_of(numbers: Sequence[float]) -> float:
    """For a card that states no step: the last decimal place that its own numbers use."""
    fitting = (n for n in range(_MOST_PLACES) if all(round(v, n) == v for v in numbers))
    return float(f"1e-{next(fitting, _MOST_PLACES)}")


def _written(value: float) -> Number:
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _evenly(first: int, last: int, points: int) -> list[int]:
    spaced = (first + (last - first) * at // (points - 1) for at in range(points))
    return list(dict.fromkeys(spaced))


def _first_change(sides_at: Callable[[int], Hashable], same: int, changed: int) -> int:
    before = sides_at(same)
    while abs(changed - same) > 1:
        middle = (same + changed) // 2
        if sides_at(middle) == before:
            same = middle
        else:
            changed = middle
    return changed
