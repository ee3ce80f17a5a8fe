"""What `explore`, `monitor`, `compare` and `recalibrate` give: figures, and the page of them."""

import html
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import msgspec
import polars as pl

from tallycard.errors import SpecError, listing, quote
from tallycard.tables.output import Output, as_output
from tallycard_builder.report import files, monitor_charts
from tallycard_builder.report.templating import fill
from tallycard_builder.spec.paths import PathLike

_Results = TypeVar("_Results", bound=msgspec.Struct)


class Report(Generic[_Results]):
    """A command's results. A notebook shows them as the command's page.

    Each key of the command's JSON file is an attribute, such as `verdict` or `findings`.
    """

    def __init__(
        self, results: _Results, render: Callable[[], str], inputs: Sequence[Path] = ()
    ) -> None:
        self.results, self._render, self._inputs = results, render, inputs
        #: The files that `save` last wrote.
        self.paths: list[Path] = []

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "results":
            raise AttributeError(name)
        return getattr(self.results, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.results.__struct_fields__]

    def __repr__(self) -> str:
        return f"<Report with {', '.join(self.results.__struct_fields__)}>"

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's styles cannot reach the notebook.
        style = "width: 100%; height: 640px; border: 1px solid #8886; background: white"
        # Without a base of its own, a link within the page would lead to the notebook's address.
        page = html.escape(self.html.replace("<head>", '<head><base href="about:srcdoc">', 1))
        return f'<iframe title="Report" sandbox style="{style}" srcdoc="{page}"></iframe>'

    @cached_property
    def html(self) -> str:
        """The page, as one file that needs no network."""
        return self._render()

    def to_dict(self) -> dict[str, Any]:
        """All the figures, as the command's JSON file holds them."""
        figures: dict[str, Any] = msgspec.json.decode(files.as_json(self.results))
        return figures

    def table(self, name: str, *, output: Output = "polars") -> Any:
        """One of the JSON file's lists as a frame, such as `lights` or `candidates`.

        Raises `SpecError`, which names the lists, if there is no such list.
        """
        tables = {
            key: rows
            for key, rows in self.to_dict().items()
            if isinstance(rows, list) and all(isinstance(row, dict) for row in rows)
        }
        if name not in tables:
            raise SpecError(f"There is no table {quote(str(name))}. Try {listing(tables, 20)}.")
        return as_output(pl.DataFrame(tables[name], infer_schema_length=None), output)

    def save(self, out: PathLike) -> list[Path]:
        """Write the page, with its JSON beside it. If `out` ends in `.json`, write only that."""
        paths = files.destinations(Path(out), self._inputs)
        files.write(paths, self.results, lambda: self.html)
        self.paths = paths
        return paths


def check_destination(out: PathLike | None, inputs: Sequence[Path]) -> None:
    """Refuse a place that `Report.save` would refuse, before the work is done."""
    if out is not None:
        files.destinations(Path(out), inputs)


def monitoring_page(template: str, **values: object) -> str:
    return fill(template, charts=monitor_charts, **values)
