"""`explore`: describe the data before building on it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from tallycard_builder.data.dataset import DataLike, Dataset, open_dataset
from tallycard_builder.exploration.explorer import explore_table
from tallycard_builder.exploration.results import Exploration
from tallycard_builder.report import panel_charts
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import Spec
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.tasks.arguments import files_among, from_spec_or_data
from tallycard_builder.tasks.page import Report, check_destination


def explore(
    source: DataLike | Mapping[str, Any],
    data: DataLike | None = None,
    *,
    out: PathLike | None = None,
    **keys: Any,
) -> Report[Exploration]:
    """Describe data before building on it: its columns, their IVs, and what needs attention.

    Parameters
    ----------
    source
        A frame or a data file. Or a spec, as a mapping or a path that ends in `.toml`.
    data
        With a spec, the data, in place of its `data.path`.
    out
        The page to write, with its JSON beside it.
    **keys
        Keys of the spec's `[data]` section, such as `target`, `id` and `exclude`.

    Raises `SpecError` for a wrong key, and `DataError` if the data cannot be read.
    """
    spec, dataset = from_spec_or_data(source, data, keys)
    return explore_spec(spec, dataset, out, lambda _: None)


def explore_spec(
    spec: Spec, data: Dataset, out: PathLike | None, progress: Callable[[str], None]
) -> Report[Exploration]:
    inputs = files_among(data, spec.data.join, spec.rejects and spec.rejects.path)
    check_destination(out, inputs)
    with open_dataset(data, spec) as table:
        found = explore_table(table, spec, progress)
    page = partial(fill, "explore.html", found=found, panel_charts=panel_charts)
    report = Report(found, page, inputs)
    if out is not None:
        report.save(out)
    return report
