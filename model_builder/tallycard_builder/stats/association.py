"""How strongly a binned column goes with the outcome, or with another column."""

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.parallel import chunks
from tallycard_builder.stats.calibration import HypothesisTest, chi_square
from tallycard_builder.stats.discrimination import auc


def binned_gini(goods: Floats, bads: Floats) -> float:
    """Out of 100, with the bins ranked by their bad rates."""
    filled = goods + bads > 0
    goods, bads = goods[filled], bads[filled]
    order = np.argsort(goods / (goods + bads), kind="stable")
    return 200 * auc(goods[order], bads[order]) - 100


def independence(counts: Floats) -> tuple[HypothesisTest | None, float]:
    """Pearson's χ² test and Cramér's V, for a table of effective accounts."""
    counts = counts[counts.sum(axis=1) > 0][:, counts.sum(axis=0) > 0]
    if min(counts.shape) < 2:
        return None, 0.0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    statistic = float(np.sum((counts - expected) ** 2 / expected))
    test = chi_square(statistic, (counts.shape[0] - 1) * (counts.shape[1] - 1))
    return test, float(np.sqrt(statistic / counts.sum() / (min(counts.shape) - 1)))


def cross_table(first: Ints, second: Ints, weight: Floats | None) -> Floats:
    """With no weights it counts the rows."""
    rows, columns = int(first.max()) + 1, int(second.max()) + 1
    counts, narrow = np.zeros(rows * columns), np.min_scalar_type(rows * columns)
    for part in chunks(len(first)):
        cells = first[part].astype(narrow) * columns + second[part].astype(narrow)
        counts += np.bincount(cells, None if weight is None else weight[part], len(counts))
    return counts.reshape(rows, columns)
