"""Literals, names and expressions that mean the same in every SQL dialect.

A user's text enters only as a literal or a quoted name.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import cache, reduce
from itertools import groupby

import sqlglot
from sqlglot import exp

from tallycard.errors import SpecError, quote
from tallycard_builder.exchange.sql.dialects import FORMS, SqlDialect
from tallycard_builder.exchange.sql.steps import Sql, Steps

#: The alias of the table. SQLite would take a bare quoted name that the table lacks for text.
SOURCE = "t"
Branch = tuple[Sql, Sql]

#: Stands for a line break in a quoted name until the query has been indented.
LINE_BREAK = "\0"
#: SQLite's parser runs out of stack at about 30 nested calls, and a function takes 127 arguments.
_DEEPEST, _MOST_ARGUMENTS = 14, 100
#: The levels of CASE that an operator, and the step that uses it, may put around an argument.
_CASES_AROUND = 4
#: Oracle's limit.
_LONGEST_LIST = 1000
_LONGEST_RUN = 40
_OPERATORS = (exp.Binary, exp.Unary, exp.In, exp.Between)


class SqlWriter(Steps):
    """Builds literals, names and expressions that mean the same in every dialect."""

    def __init__(self, dialect: SqlDialect) -> None:
        super().__init__(dialect.name)
        self.dialect = dialect

    def sql(self, template: str, *args: Sql | int) -> Sql:
        """A template in sqlglot's own dialect, with the arguments in place of `:a`, `:b`, ..."""
        return self._filled(_parsed(template, None, self.dialect.name), args)

    def form(self, name: str, *args: Sql) -> Sql:
        if (override := self.dialect.forms.get(name)) is None:
            return self.sql(FORMS[name], *args)
        return self._filled(_parsed(override, self.dialect.name, self.dialect.name), args)

    def has(self, form: str) -> bool:
        return form in self.dialect.forms

    def identifier(self, name: str) -> exp.Identifier:
        """Quoted, so that it may be a keyword, and yet the name that it would be without quotes."""
        if "\0" in name or ("{" in self.dialect.unsafe and "${" in name):
            raise SpecError(f"{self.dialect.name} cannot have a column named {quote(name)}.")
        if self.dialect.case == "upper" and re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
            name = name.upper()
        return exp.to_identifier(name.replace("\n", LINE_BREAK), quoted=True)

    def text(self, value: str | None) -> Sql:
        if value is None:
            return exp.null()
        pieces: list[Sql] = []
        for plain, run in groupby(value, self._is_plain):
            piece = "".join(run)
            pieces += [self._literal(piece)] if plain else map(self._character, piece)
        return self.joined(pieces) if pieces else self._literal("")

    def number(self, value: float) -> Sql:
        """For a comparison with a double. A bare `0.1` would be a decimal to most engines."""
        if math.isinf(value):
            return self.form("infinity") if value > 0 else self.sql("-:a", self.form("infinity"))
        if value == int(value) and abs(value) < 2**53:
            return whole(int(value))
        printed = repr(value)
        if self.dialect.name == "sqlite" and not _is_short(printed):
            return self._exactly(value)
        return exp.Literal.number(printed if "e" in printed else f"{printed}e0")

    def double(self, value: float | None) -> Sql:
        """A number cast to a double, for use in arithmetic."""
        return self.form("double", exp.null() if value is None else self.number(value))

    def no_text(self) -> Sql:
        return self.form("as_text", exp.null())

    def joined(self, texts: Sequence[Sql]) -> Sql:
        return self._in_runs(exp.DPipe, texts)

    def sum(self, whole_numbers: Sequence[Sql]) -> Sql:
        return self._in_runs(exp.Add, whole_numbers)

    def first_text(self, texts: Sequence[tuple[Sql, str]]) -> Sql:
        """A CASE that gives the first text whose condition is true."""
        return case((holds, self.text(text)) for holds, text in texts) if texts else self.no_text()

    def among(self, value: Sql, options: Sequence[Sql]) -> Sql:
        if len(options) == 1:
            return self.sql(":a = :b", value, options[0])
        lists = [
            exp.In(this=_bracketed(value.copy()), expressions=options[at : at + _LONGEST_LIST])
            for at in range(0, len(options), _LONGEST_LIST)
        ]
        return chain(exp.Or, lists)

    def among_texts(self, value: Sql, texts: Iterable[str]) -> Sql:
        return self.among(value, [self.text(text) for text in texts])

    def extreme(self, values: Sequence[Sql], *, greatest: bool) -> Sql:
        """The least or greatest of values that are either all null or all present."""
        if len(values) > _MOST_ARGUMENTS:
            rest = self.extreme(values[_MOST_ARGUMENTS - 1 :], greatest=greatest)
            values = [*values[: _MOST_ARGUMENTS - 1], rest]
        return call(self.dialect.extremes[greatest], values)

    def fenced(self, sql: Sql, hint: str) -> Sql:
        """Name a value so that an optimizer cannot push a caller's filter through it."""
        return self.name(self.form("fenced", sql), hint)

    def is_deep(self, sql: Sql) -> bool:
        most = self.dialect.deepest_case
        return _depth(sql) > _DEEPEST or bool(most and _case_depth(sql) > most - _CASES_AROUND)

    def shallow(self, sql: Sql) -> Sql:
        return self.name(sql) if self.is_deep(sql) else sql

    def _filled(self, template: Sql, args: Sequence[Sql | int]) -> Sql:
        tree = exp.Paren(this=template.copy())
        places = list(tree.find_all(exp.Placeholder))
        uses = Counter(place.name for place in places)
        values = {}
        for key, arg in zip("abcdefgh", args, strict=False):
            value = whole(arg) if isinstance(arg, int) else arg
            repeated = uses[key] > 1 and sum(1 for _ in value.walk()) > 6
            values[key] = self.name(value) if repeated else value
        for place in places:
            value = values[place.name].copy()
            bare = isinstance(place.parent, exp.Paren) or not isinstance(place.parent, _OPERATORS)
            place.replace(value if bare else _bracketed(value))
        filled: Sql = tree.this.pop()
        return filled

    def _in_runs(self, operator: type[exp.Binary], terms: Sequence[Sql]) -> Sql:
        """An engine reads a long chain as a deep tree, and has a limit on depth."""
        if len(terms) <= _LONGEST_RUN:
            return chain(operator, terms)
        starts = range(0, len(terms), _LONGEST_RUN)
        return chain(operator, [chain(operator, terms[at : at + _LONGEST_RUN]) for at in starts])

    def _is_plain(self, character: str) -> bool:
        return character.isprintable() and character not in self.dialect.unsafe

    def _literal(self, text: str) -> Sql:
        national = self.dialect.name == "tsql" and not text.isascii()
        return exp.National(this=text) if national else exp.Literal.string(text)

    def _character(self, character: str) -> Sql:
        utf8 = character.encode(errors="surrogatepass").hex().upper()
        return exp.var(self.dialect.character.format(code=ord(character), utf8=utf8))

    def _exactly(self, value: float) -> Sql:
        """SQLite may misread the last bit of a long number, but its arithmetic is exact."""
        fraction, exponent = math.frexp(value)
        significand, exponent = int(fraction * 2**53), exponent - 53
        if exponent < -1074:
            significand, exponent = significand >> (-1074 - exponent), -1074
        sql = exp.paren(self.sql(":a * POWER(2, :b)", significand, exponent))
        sql.add_comments([repr(value)])
        return sql


def whole(value: int) -> Sql:
    return exp.Literal.number(value)


def call(function: str, args: Sequence[Sql]) -> Sql:
    """A function that gives its argument where it has only one."""
    if len(args) == 1:
        return args[0]
    return exp.Anonymous(this=function, expressions=[arg.copy() for arg in args])


def case(branches: Iterable[Branch], otherwise: Sql | None = None, of: Sql | None = None) -> Sql:
    ifs = [exp.If(this=when.copy(), true=then.copy()) for when, then in branches]
    if not ifs:
        return otherwise or exp.null()
    return exp.Case(this=of, ifs=ifs, default=otherwise and otherwise.copy())


def chain(operator: type[exp.Binary], terms: Sequence[Sql]) -> Sql:
    """Join terms with a binary operator, from left to right."""
    if len(terms) == 1:
        return terms[0]
    bracketed = (_bracketed(term.copy()) for term in terms)
    return reduce(lambda left, right: operator(this=left, expression=right), bracketed)


def _bracketed(sql: Sql) -> Sql:
    plain = isinstance(sql, exp.Paren) or sql.is_number or not isinstance(sql, _OPERATORS)
    return sql if plain else exp.Paren(this=sql)


def _depth(sql: Sql) -> int:
    levels, level = 0, [sql]
    while level:
        levels, level = levels + 1, [child for node in level for child in node.iter_expressions()]
    return levels


def _case_depth(sql: Sql) -> int:
    inner = max(map(_case_depth, sql.iter_expressions()), default=0)
    return inner + isinstance(sql, exp.Case)


def _is_short(printed: str) -> bool:
    _, digits, exponent = Decimal(printed).as_tuple()
    return len(digits) <= 15 and -4 <= int(exponent) <= 0


@cache
def _parsed(template: str, source: str | None, target: str) -> Sql:
    # Not every dialect's parser takes `:a`, and each takes a name.
    for key in "abcdefgh":
        template = template.replace(f":{key}", f"argument_{key}")
    tree = exp.Paren(this=sqlglot.parse_one(template, read=source))
    for column in list(tree.find_all(exp.Column)):
        if column.name.startswith("argument_"):
            column.replace(exp.Placeholder(this=column.name[-1]))
    for function in tree.find_all(exp.Anonymous):
        function.set("this", function.name.removeprefix("VERBATIM_"))
    engine = sqlglot.Dialect.get_or_raise(target)
    for division in tree.find_all(exp.Div):
        # Each divides doubles by what is not zero, and so needs no cast and no guard.
        division.set("typed", engine.TYPED_DIVISION)
        division.set("safe", engine.SAFE_DIVISION)
    parsed: Sql = tree.this.pop()
    return parsed
