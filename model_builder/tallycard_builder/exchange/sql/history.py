"""Monthly rows as accounts. The as-of row goes on, with what it needs of the rows before it."""

from typing import NamedTuple

from sqlglot import exp

from tallycard.card import Card, Field, Panel
from tallycard.derive.months import read_month
from tallycard.errors import BadValueError, DataError, quote
from tallycard_builder.exchange.sql import calendar, cells, shapes
from tallycard_builder.exchange.sql.categories import is_filled
from tallycard_builder.exchange.sql.cells import Source
from tallycard_builder.exchange.sql.steps import Sql
from tallycard_builder.exchange.sql.writer import SqlWriter, case

#: Later than any month.
_NEVER = 10**6


class Fault(NamedTuple):
    field: Field
    holds: Sql
    message: str


class History:
    def __init__(
        self, w: SqlWriter, card: Card, panel: Panel, source: Source, faults: list[Fault]
    ) -> None:
        self._w, as_of = w, source.as_of
        id, period = (source.cell(w, name) for name in (str(source.id), panel.period))
        given = w.name(w.sql("TRIM(:a)", cells.text(w, id, "id")), "id")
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
        account, order = (each.copy() for each in self._keys)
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
        date = cells.date(w, period, field, card.date_order).value
        return w.name(w.form("whole", calendar.months(w, date)), "month")
    text = w.name(w.sql("TRIM(:a)", cells.text(w, period, "month")), "month")
    number = w.name(case([(shapes.is_plain_number(w, text), w.form("double", text))]), "month")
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
