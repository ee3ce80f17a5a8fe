"""A table that is read once, so that its columns can be described, mended and then sampled."""

from collections.abc import Collection, Iterator

import polars as pl

from tallycard.parsing.numbers import Mark
from tallycard.tables.table import Batch, Table, Wanted
from tallycard_builder.spec import Spec


class CachedTable(Table):
    """A whole table in memory. A column that is replaced in `cells` is read in its new form."""

    def __init__(self, source: Table, spec: Spec) -> None:
        super().__init__(source.name, source.given_names, source.options)
        self.unnamed, self._source = source.unnamed, source
        text = [spec.data.id, spec.data.date, spec.panel.period if spec.panel else None]
        for name, settings in spec.named_characteristics():
            if settings.type in ("text", "date") or settings.groups:
                text.append(name)
        spelled = {source.find(name) for name in text if name}
        whole = source.read(source.columns, [name for name in spelled if name])
        self.cells = {column.name: column for column in whole.frame.get_columns()}
        self.rows = whole.rows

    def batches(self, wanted: Wanted) -> Iterator[Batch]:
        yield Batch(pl.DataFrame([self.cells[name] for name in wanted.columns]), self.rows)

    def decimal(self, numeric: Collection[str]) -> Mark | None:
        return self._source.decimal(numeric)

    def summary(self) -> list[str]:
        return self._source.summary()
