"""`monitor` and `compare`: how cards do on recent accounts."""

from functools import partial
from typing import Any

from tallycard.errors import SpecError
from tallycard_builder.data.dataset import DataLike
from tallycard_builder.monitoring.compare.comparison import Comparison, comparison
from tallycard_builder.monitoring.portfolio.recent import read_portfolio
from tallycard_builder.monitoring.tracking.monitor_results import Monitoring
from tallycard_builder.monitoring.tracking.review import review
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.tasks.arguments import ModelLike, files_among, with_documents
from tallycard_builder.tasks.page import Report, check_destination, monitoring_page
from tallycard_builder.tasks.recent_accounts import request


def monitor(
    model: ModelLike, data: DataLike | None = None, *, out: PathLike | None = None, **settings: Any
) -> Report[Monitoring]:
    """Check a card on recent accounts. The result has a `verdict`, `lights` and `findings`.

    Parameters
    ----------
    model
        A model, a model's folder or a version's folder.
    data
        A frame, a file, or the service's decision log.
    out
        The page to write, with its JSON beside it.
    **settings
        Any key of a spec's `[monitor]` section, such as `target`, `date` or `by`. Also `outcomes`
        and `join`, each a frame or a file; `as_of`, `since` and `before`; `spec`, whose section
        the others override; and `reading`, a mapping of options such as `encoding` or `query`.

    Raises `SpecError` for a wrong setting, and `DataError` if the accounts cannot be read.
    """
    inputs = files_among(data, settings.get("join"), settings.get("outcomes"))
    check_destination(out, inputs)
    with with_documents(model) as version:
        asked = request(version, data, settings, is_monitor=True)
        results = review(version, read_portfolio([version], asked, bins=True), asked.settings)
    page = partial(monitoring_page, "monitor.html", card=version.card, results=results)
    report = Report(results, page, inputs)
    if out is not None:
        report.save(out)
    return report


def compare(
    champion: ModelLike,
    challenger: ModelLike,
    data: DataLike | None = None,
    *,
    out: PathLike | None = None,
    approval_rate: float | None = None,
    **settings: Any,
) -> Report[Comparison]:
    """Compare two cards on the same accounts: their Gini, swap sets and differences in points.

    `approval_rate` is the share that each approves in the swap set, by default the champion's.
    The other arguments, and the errors, are as for `monitor`.
    """
    if approval_rate is not None and not 0 < approval_rate < 1:
        raise SpecError("--approval-rate is a share between 0 and 1, such as 0.8.")
    inputs = files_among(data, settings.get("join"), settings.get("outcomes"))
    check_destination(out, inputs)
    with with_documents(champion) as first, with_documents(challenger) as second:
        asked = request(first, data, settings)
        portfolio = read_portfolio([first, second], asked, bins=False)
        results = comparison([first, second], portfolio, approval_rate, asked.settings.min_bads)
    report = Report(results, partial(monitoring_page, "compare.html", results=results), inputs)
    if out is not None:
        report.save(out)
    return report
