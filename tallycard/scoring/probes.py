"""Test accounts, with values on and next to every bin edge of a card."""

import math
from collections.abc import Iterator
from itertools import islice, product

import polars as pl

from tallycard.card import Card, Expression, Field, Segment
from tallycard.derive import tree
from tallycard.derive.account import compiled
from tallycard.derive.inputs import read_value
from tallycard.scoring.counters import Counters
from tallycard.scoring.graph import routing_fields
from tallycard.scoring.plan import Lookup, Plan

Account = dict[str, float | str | None]
_MAX_ROUTES = 2000


def accounts(card: Card) -> pl.DataFrame:
    """Each row is a typical account of one segment, with one field moved to an edge."""
    counters, routes = Counters(card), list(_routes(card))
    rows: list[Account] = []
    for segment in card.segments:
        plan = Plan(card, segment, counters)
        edges = {lookup.field.name: list(_edge_values(lookup)) for lookup in plan.lookups}
        typical: Account = {
            name: next(value for value, bin in values if bin not in plan.unseen)
            for name, values in edges.items()
        }
        routed = [typical | route for route, reached in routes if reached is segment] or [typical]
        rows += routed
        rows += [routed[0] | {name: v} for name, values in edges.items() for v, _ in values]
    rows += [route for route, reached in routes if reached is None]
    types = {f.name: pl.Float64 if f.type == "number" else pl.String for f in card.fields}
    return pl.DataFrame([pl.Series(n, [row.get(n) for row in rows], t) for n, t in types.items()])


def _routes(card: Card) -> Iterator[tuple[Account, Segment | None]]:
    """Values on and beside each limit in the segments' conditions, with where they lead."""
    fields = routing_fields(card)
    conditions = [(segment, segment.when.expression) for segment in card.segments if segment.when]
    tests = [(segment, compiled(condition, ())) for segment, condition in conditions]
    for _, condition in conditions:
        choices = [_limits(field, condition) for field in fields]
        for values in islice(product(*choices), _MAX_ROUTES // len(conditions) + 1):
            pairs = list(zip(fields, values, strict=True))
            read = [{field.name: read_value(value, field, None) for field, value in pairs}]
            reached = next((segment for segment, test in tests if test(read, 0) == 1), None)
            yield {field.name: value for field, value in pairs}, reached


def _limits(field: Field, condition: Expression) -> list[float | str | None]:
    found: list[float | str | None] = []
    for node in tree.nodes(condition):
        if any(arg.op == "column" and arg.value == field.name for arg in node.args):
            for value in (arg.value for arg in node.args if arg.op == "literal"):
                found.append(value)
                if isinstance(value, float):
                    found += [math.nextafter(value, -math.inf), math.nextafter(value, math.inf)]
    return list(dict.fromkeys([*found, 0.0 if field.type == "number" else "(never seen)", None]))


def _edge_values(lookup: Lookup) -> Iterator[tuple[float | str | None, int]]:
    """Values, each with its bin."""
    if lookup.is_number:
        edges, bins = lookup.bin_edges
        yield -math.inf, bins[0]
        for position, edge in enumerate(edges):
            yield math.nextafter(edge, -math.inf), bins[position]
            yield edge, bins[position + 1]
        yield math.inf, bins[-2]
    else:
        listed = [category for group in lookup.characteristic.groups for category in group]
        unseen_text = max(listed, key=len, default="") + " (never seen)"
        for text in (*listed[:500], *listed[500::50], unseen_text):
            yield text, lookup.category_bin(text)
    yield None, lookup.categories[""]
