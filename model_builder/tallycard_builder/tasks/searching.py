"""`alternatives`: search for a less discriminatory card, and write the page and the specs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from tallycard.errors import DataError, SpecError, listing
from tallycard.parsing.text import fold
from tallycard.tables.write import whole_file
from tallycard_builder.alternatives import chart
from tallycard_builder.alternatives.frontier import (
    MOST_ALTERNATIVES,
    SearchLimits,
    find_alternatives,
    spec_path,
)
from tallycard_builder.alternatives.results import Alternatives
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.data.dataset import open_dataset
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import Spec
from tallycard_builder.tasks.arguments import files_among
from tallycard_builder.tasks.page import Report, check_destination


def search_alternatives(
    spec: Spec,
    data: Path | None,
    protected: Sequence[str],
    limits: SearchLimits,
    out: Path,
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
    for path in (spec_path(out, number) for number in range(MOST_ALTERNATIVES + 1)):
        if path.is_dir() or any(path.resolve() == given.resolve() for given in inputs):
            raise DataError(f"A spec would be written over {path}. Give --out another name.")

    names = {fold(name): name for name in (*spec.data.protected, *protected)}
    section = replace(spec.data, protected=tuple(names.values()), path=data and str(data))
    spec = replace(spec, data=section)
    with open_dataset(data, spec) as table:
        accounts = read_accounts(table, spec.for_reading())
    guide = (protected or spec.data.protected)[0]
    found = find_alternatives(accounts, spec, guide, limits, out, progress)

    report = Report(found, partial(fill, "alternatives.html", found=found, chart_of=chart), inputs)
    report.save(out)
    for card in (found.current, *found.frontier):
        with whole_file(spec_path(out, card.number)) as file:
            file.write(card.spec.encode())
    return report
