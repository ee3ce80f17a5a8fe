"""Where a query cannot do quite what Tallycard does."""

from collections.abc import Iterator

from tallycard.card import Card
from tallycard.derive import tree
from tallycard_builder.exchange.sql.accounts import expressions
from tallycard_builder.exchange.sql.dialects import SqlDialect


def notes(card: Card, dialect: SqlDialect) -> Iterator[str]:
    if not dialect.tested:
        yield (
            f"Tallycard's tests do not run {dialect.name}. Compare this query's answer with that "
            "of `tallycard score` before you rely on it. Store numbers as doubles, decimals or "
            "integers: a 4-byte float on a cut may take the next bin."
        )
    yield from dialect.notes
    if any(each.type == "text" and not each.date for each in card.fields):
        yield (
            "Categories match less loosely than in Tallycard. Case, ordinary spaces and 3.0 for 3 "
            "make no difference. Other Unicode forms of a listed category, such as full-width "
            "letters, count as unseen."
        )
    if any(each.type == "number" for each in card.fields):
        yield (
            "A number that is stored as text must be plain, such as -1200.5. With a currency sign "
            "or a comma, its account has the status error."
        )
    if any(each.date for each in card.fields) or (card.panel and card.panel.written != "number"):
        yield (
            "A date that is stored as text must look like 2009-08-31, 2009-08, 20090831, 200908 "
            "or Aug-2009. Otherwise its account has the status error."
        )
    used = {node.op for each in expressions(card) for node in tree.nodes(each)}
    if inexact := sorted(used & {"exp", "ln", "log10", "power"}):
        yield (
            f"The engine's {', '.join(inexact)} may differ from Tallycard's in the last bit, "
            "which matters only to a result that falls right on a cut."
        )
