"""SQL expressions, parsed into the typed trees that a card stores. Nothing here runs them."""

from tallycard_builder.expressions.terms import ExpressionError, Resolve, TypedExpression

__all__ = ["ExpressionError", "Resolve", "TypedExpression", "parse", "parse_order"]


def parse(sql: str, resolve: Resolve) -> TypedExpression:
    """Parse SQL into a typed expression, or raise `ExpressionError`.

    `resolve` looks up each column that the expression names.
    """
    from tallycard_builder.expressions import syntax  # sqlglot is slow to import.

    return syntax.parse(sql, resolve)


def parse_order(sql: str, resolve: Resolve) -> tuple[TypedExpression, bool]:
    """An expression that may end in ASC or DESC, and whether it descends."""
    head, _, last = sql.strip().rpartition(" ")
    if last.lower() in ("asc", "desc"):
        return parse(head, resolve), last.lower() == "desc"
    return parse(sql, resolve), False
