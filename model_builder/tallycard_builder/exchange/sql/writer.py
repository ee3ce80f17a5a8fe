"""Build SQL for one dialect, as a chain of steps in which each selects from the one before.

A value is worked out once, in the first step that can, and is carried only as far as it is used.
A user's text enters only as a literal or a quoted name.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cache, reduce
from itertools import groupby
from typing import NamedTuple, TypeAlias

import sqlglot
from sqlglot import exp

from tallycard.errors import SpecError, quote
from tallycard_builder.exchange.sql.dialects import FORMS, SqlDialect

Sql: TypeAlias = exp.Expr

#: The alias of the table. SQLite would take a bare quoted name that the table lacks for text.
SOURCE = "t"
_WIDTH = 90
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


class QueryStep(NamedTuple):
    """One SELECT of the chain: the columns that it passes on, and those that it computes."""

    carried: list[str]
    #: Each is `expression AS name`.
    made: list[str]
    #: A condition on the rows of the step before.
    where: str | None = None


class _Value(NamedTuple):
    sql: Sql
    step: int
    reads: frozenset[str]


class Steps:
    """Collects named values, and assigns each to a step."""

    def __init__(self, dialect: str) -> None:
        self._dialect = dialect
        self._values: dict[str, _Value] = {}
        self._names: dict[str, str] = {}
        #: The last step whose rows are months, and which of them go on as accounts.
        self._last_monthly = -1
        self._kept: Sql | None = None

    def name(self, sql: Sql, hint: str = "") -> Sql:
        """A column that holds this value. Its name is ours, so it clashes with none of a user's."""
        if isinstance(sql, exp.Column) and not sql.table:
            return sql
        return self._add(sql, hint, self._first_step(sql))

    def name_together(self, values: Mapping[str, Sql], hint: str) -> dict[str, Sql]:
        """Name several values in one step, which keeps the query readable."""
        step = max(map(self._first_step, values.values()), default=0)
        return {key: self._add(sql, f"{hint} {key}", step) for key, sql in values.items()}

    def keep(self, condition: Sql) -> None:
        """Values that are named from here on are worked out for these rows alone."""
        self._last_monthly = max(value.step for value in self._values.values())
        self._kept = condition

    def before_keeping(self, sql: Sql, hint: str) -> Sql:
        """Name a value that reads rows which are not kept."""
        return self._add(sql, hint, self._last_monthly)

    def laid_out(self, answer: Sequence[tuple[exp.Identifier, Sql]]) -> list[QueryStep]:
        steps = [QueryStep([], [self._written(sql, name) for name, sql in answer])]
        needed = {name for _, sql in answer for name in self._reads(sql)}
        for at in range(max(value.step for value in self._values.values()), -1, -1):
            if self._kept and at == self._last_monthly:
                steps[-1] = steps[-1]._replace(where=self._kept.sql(self._dialect))
                needed |= self._reads(self._kept)
            live = [name for name in self._values if name in needed]
            made = {name: self._values[name] for name in live if self._values[name].step == at}
            carried = [name for name in live if name not in made]
            if made:
                written = [self._written(v.sql, exp.to_identifier(n)) for n, v in made.items()]
                steps.append(QueryStep(carried, written))
            needed = set(carried).union(*(value.reads for value in made.values()))
        return steps[::-1]

    def _add(self, sql: Sql, hint: str, step: int) -> Sql:
        key = sql.sql(self._dialect)
        if key not in self._names:
            words = re.findall("[a-z0-9]+", hint.lower())
            self._names[key] = name = "_".join([f"v{len(self._names) + 1}", *words])[:30]
            self._values[name] = _Value(sql, step, self._reads(sql))
        return exp.column(self._names[key])

    def _first_step(self, sql: Sql) -> int:
        steps = [self._values[name].step for name in self._reads(sql)]
        return max([self._last_monthly, *steps]) + 1

    def _reads(self, sql: Sql) -> frozenset[str]:
        columns = sql.find_all(exp.Column)
        return frozenset(c.name for c in columns if not c.table and c.name in self._values)

    def _written(self, sql: Sql, name: exp.Identifier) -> str:
        return f"{self._lines(sql)} AS {name.sql(self._dialect)}"

    def _lines(self, sql: Sql) -> str:
        """A long CASE has a line for each branch, as a points table has for each bin."""
        if len(line := sql.sql(self._dialect)) <= _WIDTH:
            return line
        if isinstance(sql, exp.Case):
            lines = [
                f"WHEN {branch.this.sql(self._dialect)} THEN {self._lines(branch.args['true'])}"
                for branch in sql.args["ifs"]
            ]
            if default := sql.args.get("default"):
                lines.append(f"ELSE {self._lines(default)}")
            head = f"CASE {sql.this.sql(self._dialect)}" if sql.this else "CASE"
            return "\n".join([head, indented("\n".join(lines)), "END"])
        if isinstance(sql, exp.Anonymous) and sql.find(exp.Case):
            arguments = ",\n".join(map(self._lines, sql.expressions))
            return f"{sql.name}(\n{indented(arguments)}\n)"
        return sql.transform(
            lambda node: exp.var(self._lines(node)) if isinstance(node, exp.Case) else node
        ).sql(self._dialect)


def indented(text: str) -> str:
    return "  " + text.replace("\n", "\n  ")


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
