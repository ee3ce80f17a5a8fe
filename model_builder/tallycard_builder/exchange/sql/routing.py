"""The SQL that reads an account's fields and history, and chooses its segment."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from sqlglot import exp

from tallycard.card import NO_HISTORY, NO_SEGMENT, Card, Derived, Expression, Field, Panel
from tallycard.derive import tree
from tallycard.derive.months import read_month
from tallycard.derive.windows import expression_of
from tallycard.errors import BadValueError, DataError, quote
from tallycard_builder.exchange.parsed.definitions import expressions
from tallycard_builder.exchange.sql import calendar, casts, text_matching
from tallycard_builder.exchange.sql.casts import SourceTable
from tallycard_builder.exchange.sql.formulas import Operators
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.text_matching import is_filled, is_plain_number
from tallycard_builder.exchange.sql.writer import SqlWriter, case, whole

#: Later than any month.
_NEVER = 10**6


class AccountSteps:
    """Adds the steps that give each account's values, input errors and segment."""

    def __init__(self, w: SqlWriter, card: Card, source: SourceTable) -> None:
        self._w, self._card, self._columns = w, card, card.columns
        self._faults: list[Fault] = []
        self._values = {(f.name, 0): self._read(source.cell(w, f.name), f) for f in card.fields}
        self.id = source.cell(w, source.id) if source.id else None
        self._history = card.panel and History(w, card, card.panel, source, self._faults)
        found = [(fault.holds, fault.message) for fault in self._faults]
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
            return self._key(casts.text(w, cell, field.name), field)
        if field.date:
            date, is_bad = casts.date(w, cell, field, self._card.date_order)
            value, what = w.name(calendar.days(w, date), field.name), "a date such as 2009-08-31"
        else:
            (value, is_bad), what = casts.number(w, cell, field), "a plain number"
        self._faults.append(Fault(field, is_bad, f"column {quote(field.name)}: It is not {what}."))
        return value

    def _derived(self, column: Derived, back: int) -> Sql:
        value = self._operators(back).value(expression_of(column))
        if column.type == "text":
            return self._key(self._w.form("by_code_point", value), column)
        return self._w.name(value, column.name)

    def _key(self, text: Sql, field: Field) -> Sql:
        swaps = text_matching.swaps_for(_texts_beside(self._card, field))
        return text_matching.key(self._w, self._w.name(text, field.name), field, swaps)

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


def _texts_beside(card: Card, field: Field) -> Iterator[str]:
    """Every text that a column may be compared with, in its bins or through an expression."""
    trees = expressions(card)
    travels = field.name in tree.names(trees)
    for column in card.columns.values():
        if travels or column is field:
            yield from column.missing
    for segment in card.segments:
        for characteristic in segment.characteristics:
            if travels or characteristic.name == field.name:
                yield from (category for group in characteristic.groups for category in group)
    if travels:
        nodes = (node for expression in trees for node in tree.nodes(expression))
        yield from (n.value for n in nodes if n.op == "literal" and isinstance(n.value, str))


class Fault(NamedTuple):
    field: Field
    holds: Sql
    message: str


class History:
    """Reduces monthly rows to one row an account: the as-of row, with earlier months' values."""

    def __init__(
        self, w: SqlWriter, card: Card, panel: Panel, source: SourceTable, faults: list[Fault]
    ) -> None:
        self._w, as_of = w, source.as_of
        id, period = (source.cell(w, name) for name in (str(source.id), panel.period))
        given = w.name(w.sql("TRIM(:a)", casts.text(w, id, "id")), "id")
        account = w.name(case([(is_filled(w, given), given)]), "id")
        month = _month(w, card, panel, period)
        asked = None if as_of is None else w.number(_asked(card, panel, as_of))
        # The latest month first, and those past the as-of month last.
        order = w.sql("-:a", month)
        if asked:
            order = w.sql("CASE WHEN :a <= :b THEN -:a ELSE :a + :c END", month, asked, _NEVER)
        self._keys = account, w.name(order, "order")
        latest = asked or w.name(self._over(w.sql("MAX(:a)", month), every_row=True), "latest")
        before = w.name(self._over(w.sql("LEAD(:a)", month)), "month before")

        example = "17" if panel.written == "number" else "2009-08"
        unread = f"column {quote(panel.period)}: It is not a month, such as {example}."
        found = [
            (w.sql(":a IS NULL", account), "The id is blank."),
            (w.sql(":a IS NULL", month), unread),
            (w.sql(":a = :b", month, before), "The account has two rows for one month."),
        ]
        for field, holds, message in faults:
            back = panel.history - 1 if field.monthly else 0
            inside = w.sql(":a - :b BETWEEN 0 AND :c", latest, month, back)
            found.append((w.sql(":a AND :b", holds, inside), message))
        fault = w.name(w.first_text(found), "fault")
        #: Why the account cannot be scored, or null.
        self.fault = w.name(self._over(w.sql("MAX(:a)", fault), every_row=True), "fault")
        place = w.name(self._over(exp.RowNumber()), "place")
        w.keep(w.sql(":a = 1 OR :b IS NULL", place, account))
        oldest = self.earlier(month, panel.history - 1, "month")
        # No month comes twice, so these two ends leave no room for a gap.
        self.is_whole = w.sql(":a = :b AND :c = :b - :d", month, latest, oldest, panel.history - 1)

    def earlier(self, value: Sql, back: int, hint: str) -> Sql:
        if not back:
            return value
        lead = self._over(self._w.sql("LEAD(:a, :b)", value, back))
        return self._w.before_keeping(lead, f"back{back} {hint}")

    def _over(self, function: Sql, *, every_row: bool = False) -> Sql:
        """One order serves every window, so that the rows are sorted once."""
        account, order = (key.copy() for key in self._keys)
        spec = exp.WindowSpec(
            kind="ROWS",
            start="UNBOUNDED",
            start_side="PRECEDING",
            end="UNBOUNDED",
            end_side="FOLLOWING",
        )
        return exp.Window(
            this=function,
            partition_by=[account],
            order=exp.Order(expressions=[order]),
            spec=spec if every_row else None,
        )


def _month(w: SqlWriter, card: Card, panel: Panel, period: Sql) -> Sql:
    if panel.written != "number":
        field = Field(name=panel.period, type="text")
        date = casts.date(w, period, field, card.date_order).value
        return w.name(w.form("whole", calendar.months(w, date)), "month")
    text = w.name(w.sql("TRIM(:a)", casts.text(w, period, "month")), "month")
    number = w.name(case([(is_plain_number(w, text), w.form("double", text))]), "month")
    is_month = w.sql("ABS(:a) < 100000 AND :a = FLOOR(:a)", number)
    return w.name(case([(is_month, w.form("whole", number))]), "month")


def _asked(card: Card, panel: Panel, as_of: object) -> int:
    try:
        month = read_month(as_of, card.date_order)
    except BadValueError as error:
        raise DataError(f"The month to score as of cannot be read. {error}") from None
    if month.calendar == (panel.written == "number"):
        kind = "plain numbers" if month.calendar else "dates, such as 2009-08"
        raise DataError(f"The month to score as of is {month}, and this card's months are {kind}.")
    return month.number
