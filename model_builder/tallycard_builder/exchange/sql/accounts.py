"""An account up to its points table: its fields, derived columns, rules and segment."""

from collections.abc import Iterator
from functools import partial

from tallycard.card import NO_HISTORY, NO_SEGMENT, Card, Derived, Expression, Field
from tallycard.derive import tree
from tallycard.derive.windows import expression_of
from tallycard.errors import quote
from tallycard_builder.exchange.sql import calendar, categories, cells
from tallycard_builder.exchange.sql.cells import Source
from tallycard_builder.exchange.sql.history import Fault, History
from tallycard_builder.exchange.sql.operators import Operators
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import SqlWriter, case, whole


class AccountSteps:
    def __init__(self, w: SqlWriter, card: Card, source: Source) -> None:
        self._w, self._card, self._columns = w, card, card.columns
        self._faults: list[Fault] = []
        self._values = {(f.name, 0): self._read(source.cell(w, f.name), f) for f in card.fields}
        self.id = source.cell(w, source.id) if source.id else None
        self._history = card.panel and History(w, card, card.panel, source, self._faults)
        found = [(each.holds, each.message) for each in self._faults]
        #: Why the account cannot be read, or null.
        self.fault = self._history.fault if self._history else w.name(w.first_text(found), "fault")
        #: The reasons not to score. The first has the route −1.
        self.reasons: list[str] = []
        #: The segment's number, from 1, or the reason's. It is 0 for an account with a fault.
        self.route = w.fenced(self._routed(), "route")

    def value(self, name: str, back: int = 0) -> Sql:
        column = self._columns[name]
        back = back if column.monthly else 0
        if (name, back) not in self._values:
            if isinstance(column, Derived):
                self._values[name, back] = self._derived(column, back)
            elif self._history:
                self._values[name, back] = self._history.earlier(self.value(name), back, name)
        return self._values[name, back]

    def _read(self, cell: Sql, field: Field) -> Sql:
        w = self._w
        if field.type == "text" and not field.date:
            return self._key(cells.text(w, cell, field.name), field)
        if field.date:
            date, is_bad = cells.date(w, cell, field, self._card.date_order)
            value, what = w.name(calendar.days(w, date), field.name), "a date such as 2009-08-31"
        else:
            (value, is_bad), what = cells.number(w, cell, field), "a plain number"
        self._faults.append(Fault(field, is_bad, f"column {quote(field.name)}: It is not {what}."))
        return value

    def _derived(self, each: Derived, back: int) -> Sql:
        value = self._operators(back).value(expression_of(each))
        if each.type == "text":
            return self._key(self._w.form("by_code_point", value), each)
        return self._w.name(value, each.name)

    def _key(self, text: Sql, field: Field) -> Sql:
        swaps = categories.swaps_for(_texts_beside(self._card, field))
        return categories.key(self._w, self._w.name(text, field.name), field, swaps)

    def _operators(self, back: int = 0) -> Operators:
        return Operators(self._w, partial(self._column, back))

    def _column(self, back: int, node: Expression) -> Sql:
        return self.value(str(node.value), back + node.back)

    def _routed(self) -> Sql:
        w, holds = self._w, self._operators().condition
        branches = [(w.sql(":a IS NOT NULL", self.fault), whole(0))]
        if self._history:
            has_gap = w.sql("CASE WHEN :a THEN 1 ELSE 0 END = 0", self._history.is_whole)
            branches.append((has_gap, self._reason(NO_HISTORY)))
        branches += [(holds(r.expression), self._reason(r.name)) for r in self._card.not_scored]
        for number, segment in enumerate(self._card.segments, 1):
            if segment.when:
                branches.append((holds(segment.when.expression), whole(number)))
        return case(branches, self._reason(NO_SEGMENT) if self._card.is_segmented else whole(1))

    def _reason(self, name: str) -> Sql:
        self.reasons.append(name)
        return whole(-len(self.reasons))


def expressions(card: Card) -> list[Expression]:
    conditions = card.conditions
    return [*map(expression_of, card.derived), *(each.expression for each in conditions)]


def _texts_beside(card: Card, field: Field) -> Iterator[str]:
    """All that a column's text may be compared with. An expression can take it anywhere."""
    trees = expressions(card)
    travels = field.name in tree.names(trees)
    for each in card.columns.values():
        if travels or each is field:
            yield from each.missing
    for segment in card.segments:
        for characteristic in segment.characteristics:
            if travels or characteristic.name == field.name:
                yield from (category for group in characteristic.groups for category in group)
    if travels:
        nodes = (node for each in trees for node in tree.nodes(each))
        yield from (n.value for n in nodes if n.op == "literal" and isinstance(n.value, str))
