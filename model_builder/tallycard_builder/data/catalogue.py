"""Every name that a spec can use: the data's columns, those of [derive], and history windows."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from msgspec.structs import replace

from tallycard.card import Condition, Derived, Field, Window
from tallycard.derive import tree
from tallycard.derive.faults import is_plain
from tallycard.derive.windows import expression_of
from tallycard.errors import SpecError, listing, nearest, quote
from tallycard.parsing.text import fold
from tallycard_builder.data import window_names
from tallycard_builder.expressions import ExpressionError, TypedExpression, parse, parse_order
from tallycard_builder.expressions.terms import as_kind, of_column
from tallycard_builder.spec import ReadSpec

_LONGEST_CHAIN = 20
_HOLDS = {"number": "numbers", "text": "text", "date": "dates"}


class Catalogue:
    """The definition of each column that a spec can name.

    A name is looked into when it is first used. A derived column hides one of the data's.
    """

    def __init__(
        self, spec: ReadSpec, names: Iterable[str], field_of: Callable[[str], Field]
    ) -> None:
        self._field_of, self._history = field_of, spec.panel.history if spec.panel else 0
        self._sql, self._types = spec.derive, spec.types
        self._names = {fold(name): name for name in (*names, *spec.derive)}
        #: Those that have been used, each after all that it reads.
        self.columns: dict[str, Field] = {}
        #: The derived columns that hold dates, those that hold a yes/no column's answers, and
        #: those that read a window.
        self.dates: set[str] = set()
        self._yes_no: set[str] = set()
        self._windowed: set[str] = set()
        self._open: list[str] = []

    def spelling(self, name: str) -> str | None:
        """The name as the data or the spec has it, if there is such a column."""
        if found := self._names.get(fold(name)):
            return found
        window = window_names.named(name, self._history) if self._history else None
        if window and (column := self._names.get(fold(window.column))):
            return column + name.strip()[len(window.column) :].lower()
        return None

    def is_taken(self, name: str) -> bool:
        """Whether the data or [derive] has this name, which then cannot stand for a window."""
        return fold(name) in self._names

    def column(self, name: str) -> Field:
        if (found := self.spelling(name)) is None:
            known = list(self._names.values())
            hint = nearest(name, known) or f" The columns are {listing(known, 12)}."
            raise ExpressionError(f"there is no column {quote(name)}.{hint}")
        if found not in self.columns:
            self.columns[found] = self._made(found)
        return self.columns[found]

    def condition(self, key: str, sql: str) -> Condition:
        with under(key, sql):
            return Condition(sql=sql, expression=as_kind(parse(sql, self._term), "flag").tree)

    def plain_condition(self, key: str, sql: str, spare_name: str) -> Condition:
        """One by which the graph can route. What it cannot work out becomes a derived column."""
        condition = self.condition(key, sql)
        if is_plain(condition.expression, self.columns):
            return condition
        while self.spelling(spare_name):
            spare_name += "_"
        met = tree.number("from_flag", condition.expression)
        self._names[fold(spare_name)] = spare_name
        self.columns[spare_name] = Derived(name=spare_name, type="number", sql=sql, expression=met)
        test = tree.flag("equal", tree.column(spare_name, "number"), tree.literal(1))
        return Condition(sql=sql, expression=test)

    def order(self, key: str, sql: str) -> tuple[TypedExpression, bool]:
        with under(key, sql):
            return parse_order(sql, self._term)

    def named_in(self, sql: str) -> list[str]:
        return tree.names([parse(sql, self._term).tree])

    def lineage(self, names: Iterable[str]) -> set[str]:
        """These columns, and all that they are worked out from."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                if isinstance(field := self.columns.get(name), Derived):
                    waiting += (
                        [field.window.column]
                        if field.window
                        else tree.names([expression_of(field)])
                    )
        return found

    def reads_a_window(self, names: Iterable[str]) -> bool:
        return not self._windowed.isdisjoint(names)

    def _term(self, name: str) -> TypedExpression:
        field = self.column(name)
        field = replace(field, flag=True) if field.name in self._yes_no else field
        return of_column(field, "date" if field.name in self.dates else None)

    def _made(self, name: str) -> Field:
        if name in self._sql:
            return self._as_set(self._derived(name, self._sql[name]))
        if not self.is_taken(name) and (window := window_names.named(name, self._history)):
            return self._as_set(self._window(name, window))
        return self._field_of(name)

    def _as_set(self, derived: Derived) -> Derived:
        """Its definition gives it its type, which [characteristics] must not go against."""
        held = "date" if derived.name in self.dates else derived.type
        for name, given in self._types.items():
            if fold(name) == fold(derived.name) and given != held:
                source = (
                    f"the type of {quote(derived.window.column)}" if derived.window else "its SQL"
                )
                raise SpecError(
                    f"characteristics.{name} is set for {_HOLDS[given]}, and "
                    f"{quote(derived.name)} works out to {_HOLDS[held]}. Change that, or {source}."
                )
        return derived

    def _derived(self, name: str, sql: str) -> Derived:
        if name in self._open:
            circle = " reads ".join(map(quote, [*self._open[self._open.index(name) :], name]))
            message = f"it is circular: {circle}."
            if self._open[-1] == name:
                message += " To recode a column, give the result another name."
            raise ExpressionError(message)
        if len(self._open) >= _LONGEST_CHAIN:
            raise ExpressionError(f"it stands on a chain of over {_LONGEST_CHAIN} derived columns.")
        self._open.append(name)
        try:
            with under(f"derive.{name}", sql):
                term = parse(sql, self._term)
                term = as_kind(term, "number") if term.kind in ("flag", "null") else term
        finally:
            self._open.pop()
        read = tree.names([term.tree])
        if self.reads_a_window(read):
            self._windowed.add(name)
        if term.kind == "date":
            self.dates.add(name)
        if term.yes_no:
            self._yes_no.add(name)
        return Derived(
            name=name,
            type="text" if term.kind == "text" else "number",
            monthly=name not in self._windowed and any(self.columns[n].monthly for n in read),
            sql=sql,
            expression=term.tree,
        )

    def _window(self, name: str, window: Window) -> Derived:
        read = self.column(window.column)
        type = "number" if read.date else read.type
        if window.transform == "last" and (read.date or read.name in self.dates):
            self.dates.add(name)
        elif window.transform != "last" and (read.type == "text" or read.name in self.dates):
            raise ExpressionError(f"{quote(name)} needs numbers, and {quote(read.name)} has none.")
        self._windowed.add(name)
        if read.flag or read.name in self._yes_no:
            self._yes_no.add(name)
        if not read.monthly and window.transform == "last":
            same = tree.column(read.name, type)
            return Derived(name=name, type=type, sql=read.name, expression=same)
        if not read.monthly:
            raise ExpressionError(
                f"{quote(read.name)} is the same in all of an account's months, so it has no "
                f"window {quote(name)}."
            )
        months = [window.months, *window.early, *window.late]
        too_short = window.transform == "trimmed" and window.months < 3
        empty = window.transform == "ratio" and not (window.early and window.late)
        if max(months) > self._history or min(months) < 1 or too_short or empty:
            raise ExpressionError(
                f"{quote(name)} does not fit a history of {self._history} months."
            )
        return Derived(name=name, type=type, window=replace(window, column=read.name))


@contextmanager
def under(key: str, sql: str = "") -> Iterator[None]:
    """Names the spec's key in a refusal."""
    try:
        yield
    except ExpressionError as error:
        raise SpecError(f"{key}{f' = {quote(sql)}' if sql else ''}: {error}") from None
