"""A query as a chain of steps, in which each selects from the one before.

A value is worked out once, in the first step that can, and is carried only as far as it is used.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from sqlglot import exp

Sql: TypeAlias = exp.Expr

_WIDTH = 90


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
