"""How a card's changeable fields reach its points, through derived columns and conditions."""

import math
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from tallycard.card import Card, Characteristic, Expression, Field
from tallycard.derive.account import Months, compiled
from tallycard.derive.tree import names, nodes
from tallycard.derive.windows import expression_of
from tallycard.parsing.values import category_key
from tallycard.scoring.bin_edges import bin_edges

_COMPARISONS = ("equal", "less", "less_or_equal", "in")


class Threshold(NamedTuple):
    """A set of bins or a comparison. A score can change only where some threshold's side does."""

    side: Callable[[Months], Hashable]
    #: The changeable fields on which the side depends, and those of them that reach it by their
    #: amount, rather than only through other comparisons.
    fields: frozenset[str]
    amounts: frozenset[str]


class Influence:
    """A card's changeable fields, in blocks whose gains in points simply add up.

    `routing` is the block that can move an account to another segment, or leave it unscored.
    """

    def __init__(self, card: Card) -> None:
        self.fields = {field.name: field for field in card.fields if field.changeable}
        self._monthly = {name for name, column in card.columns.items() if column.monthly}
        #: By column: the changeable fields on which it depends.
        self.sources = {name: frozenset([name]) for name in self.fields}
        self._amounts = dict(self.sources)
        for column in card.derived:
            self.sources[column.name] = self._sources_of([expression_of(column)])
            self._amounts[column.name] = self._amounts_of(expression_of(column))

        characteristics = [c for segment in card.segments for c in segment.characteristics]
        conditions = [condition.expression for condition in card.conditions]
        history = card.panel.history if card.panel else 1
        #: Each expression, with the number of months for which it is worked out.
        self.expressions = [(expression_of(d), history if d.monthly else 1) for d in card.derived]
        self.expressions += [(condition, 1) for condition in conditions]
        columns = card.columns
        thresholds = [self._of_bins(c, columns[c.name]) for c in characteristics]
        for tree, months in self.expressions:
            thresholds += self._comparisons(tree, months)
        self.thresholds = {
            name: [threshold for threshold in thresholds if name in threshold.fields]
            for name in self.fields
        }

        deciding = self._sources_of(conditions)
        links = [deciding, *(self.sources.get(c.name, frozenset()) for c in characteristics)]
        blocks = [self._in_order(block) for block in _connected(links)]
        self.routing = next((block for block in blocks if deciding.intersection(block)), ())
        self.blocks = [block for block in blocks if block != self.routing]

    def _in_order(self, block: frozenset[str]) -> tuple[str, ...]:
        """Text comes first, since the search is exact in the last number that it changes."""
        in_block = [name for name in self.fields if name in block]
        return tuple(sorted(in_block, key=lambda name: self.fields[name].type == "number"))

    def _sources_of(self, trees: Iterable[Expression]) -> frozenset[str]:
        return frozenset().union(*(self.sources.get(name, ()) for name in names(trees)))

    def _amounts_of(self, tree: Expression) -> frozenset[str]:
        if tree.op == "column":
            return self._amounts.get(str(tree.value), frozenset())
        return frozenset().union(*(self._amounts_of(a) for a in tree.args if a.type != "flag"))

    def _of_bins(self, characteristic: Characteristic, column: Field) -> Threshold:
        name = column.name
        if characteristic.cuts is None:
            groups: dict[object, int] = {None: -1}
            for index, group in enumerate(characteristic.groups):
                groups |= {category_key(category, column): index for category in group}

            def side(months: Months) -> Hashable:
                return groups.get(months[0][name])
        else:
            edges, _ = bin_edges(characteristic.cuts, characteristic.special, characteristic.closed)

            def side(months: Months) -> Hashable:
                value: Any = months[0][name]
                return None if math.isnan(value) else bisect_right(edges, value)

        return Threshold(
            side, self.sources.get(name, frozenset()), self._amounts.get(name, frozenset())
        )

    def _comparisons(self, tree: Expression, months: int) -> Iterator[Threshold]:
        for node in dict.fromkeys(nodes(tree)):  # A cross repeats its comparisons in each row.
            compares = node.type == "flag" and any(arg.type != "flag" for arg in node.args)
            if compares and (fields := self._sources_of([node])):
                for month in range(months):
                    yield Threshold(self._side_of(node, month), fields, self._amounts_of(node))

    def _side_of(self, node: Expression, month: int) -> Callable[[Months], Hashable]:
        if node.op not in _COMPARISONS or node.args[0].type != "number":
            test = compiled(node, self._monthly)
            return lambda months: str(test(months, month))  # As text, since NaN equals nothing.
        first, *others = (compiled(arg, self._monthly) for arg in node.args)

        def side(months: Months) -> Hashable:
            # Below and above are told apart, so that bisection finds the value that is equal.
            value: Any = first(months, month)
            limits = [other(months, month) for other in others]
            return tuple((value < limit, value == limit, value > limit) for limit in limits)

        return side


def _connected(links: Iterable[frozenset[str]]) -> list[frozenset[str]]:
    blocks: list[frozenset[str]] = []
    for link in filter(None, links):
        joined = link.union(*(block for block in blocks if block & link))
        blocks = [*(block for block in blocks if not block & link), joined]
    return blocks
