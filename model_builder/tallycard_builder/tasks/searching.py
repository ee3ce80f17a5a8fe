"""`alternatives`: search for a less discriminatory card, and write the page and the specs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from tallycard.errors import DataError, SpecError, listing
from tallycard.parsing.text import fold
from tallycard.tables.write import whole_file
from tallycard_builder.alternative_search import chart
from tallycard_builder.alternative_search.frontier import (
    MOST_ALTERNATIVES,
    SearchLimits,
    find_alternatives,
    spec_path,
)
from tallycard_builder.alternative_search.results import Alternatives
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.dataset import DataLike, Dataset, open_dataset
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import Spec, spec_file
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.tasks.arguments import files_among, from_spec_or_data
from tallycard_builder.tasks.page import Report, check_destination

#: With no page to write, the specs are named as if this were the page.
_UNWRITTEN = Path("alternatives.html")


def alternatives(
    source: DataLike | Mapping[str, Any],
    data: DataLike | None = None,
    *,
    protected: str | Sequence[str] = (),
    approval_rate: float | None = None,
    max_gini_loss: float = 1.0,
    max_cards: int = 300,
    out: PathLike | None = None,
    **keys: Any,
) -> Report[Alternatives]:
    """Search for cards with a better approval-rate ratio at the same approval rate.

    Each card of the result's `frontier` has its `spec`, as TOML.

    Parameters
    ----------
    source
        A frame or a data file. Or a spec, as a mapping or a path that ends in `.toml`.
    data
        With a spec, the data, in place of its `data.path`.
    protected
        The column whose groups are compared, by default the spec's. Of several, the first is
        compared. They add to the spec's protected columns, and none of them enters a card.
    approval_rate
        The share to approve, in place of the spec's cutoff. With no cutoff at all, 0.7.
    max_gini_loss
        The points of development Gini that an alternative may lose.
    max_cards
        The most cards to fit.
    out
        The page to write, with its JSON and each card's spec beside it.
    **keys
        Keys of the spec's `[data]` section, such as `target`, `id` and `exclude`.

    Raises `SpecError` for a wrong key. Raises `DataError` if the data cannot be read, or has no
    holdout or no two groups to compare.
    """
    spec, dataset = from_spec_or_data(source, data, keys)
    if approval_rate is not None:
        given = spec_file.parse({"policy": {"approval_rate": approval_rate}}, "").policy
        policy = replace(
            spec.policy, cutoff=None, max_bad_rate=None, approval_rate=given.approval_rate
        )
        spec = replace(spec, policy=policy)
    return search_alternatives(
        spec,
        dataset,
        [protected] if isinstance(protected, str) else protected,
        SearchLimits(max_gini_loss, max_cards),
        None if out is None else Path(out),
        next(iter(files_among(source)), None),
        lambda _: None,
    )


def search_alternatives(
    spec: Spec,
    data: Dataset,
    protected: Sequence[str],
    limits: SearchLimits,
    out: Path | None,
    source: Path | None,
    progress: Callable[[str], None],
) -> Report[Alternatives]:
    """The first of `protected` guides the search. All of them, and the spec's, stay out of cards.

    `source` is the spec's file, which is never written over.
    """
    if not protected and len(spec.data.protected) != 1:
        choices = f" The spec has {listing(spec.data.protected)}." if spec.data.protected else ""
        raise SpecError(f"Give --protected, the column whose groups are compared.{choices}")
    if limits.max_cards < 1 or not 0 <= limits.max_gini_loss < math.inf:
        raise SpecError("--max-cards must be 1 or more, and --max-gini-loss must be 0 or more.")
    inputs = files_among(data, source, spec.data.join, spec.rejects and spec.rejects.path)
    check_destination(out, inputs)
    for path in (spec_path(out, number) for number in range(MOST_ALTERNATIVES + 1)) if out else ():
        if path.is_dir() or any(path.resolve() == given.resolve() for given in inputs):
            raise DataError(f"A spec would be written over {path}. Give --out another name.")

    names = {fold(name): name for name in (*spec.data.protected, *protected)}
    data_path = str(data) if isinstance(data, Path) else None
    spec = replace(spec, data=replace(spec.data, protected=tuple(names.values()), path=data_path))
    with open_dataset(data, spec) as table:
        accounts = read_accounts(table, spec.for_reading())
    guide = (protected or spec.data.protected)[0]
    found = find_alternatives(accounts, spec, guide, limits, out or _UNWRITTEN, progress)

    report = Report(found, partial(fill, "alternatives.html", found=found, chart_of=chart), inputs)
    if out is None:
        return report
    report.save(out)
    for card in (found.current, *found.frontier):
        with whole_file(spec_path(out, card.number)) as file:
            file.write(card.spec.encode())
    return report
