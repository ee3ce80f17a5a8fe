"""How accounts moved between levels of arrears."""

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard_builder.monitoring.portfolio.arrears import ArrearsPairs
from tallycard_builder.monitoring.tracking.monitor_results import ArrearsMigration, ArrearsRow
from tallycard_builder.monitoring.tracking.summaries import ratio


def arrears_migration(pairs: ArrearsPairs) -> ArrearsMigration:
    size = len(pairs.levels)

    def crossed(before: Ints, after: Ints, weight: Floats | None = None) -> Floats:
        cells = np.bincount(before.astype(np.intp) * size + after, weight, size * size)
        return cells.reshape(size, size).astype(np.float64)

    counts = crossed(pairs.before, pairs.after)
    weights = crossed(pairs.before, pairs.after, pairs.weight)
    history = crossed(*pairs.history) if pairs.history else np.zeros((size, size))
    rows = [
        ArrearsRow(
            level=level,
            accounts=counts[at].astype(int).tolist(),
            shares=[ratio(part, row.sum()) for part in row],
            better=ratio(row[:at].sum(), row.sum()),
            worse=ratio(row[at + 1 :].sum(), row.sum()),
            worse_in_earlier_months=ratio(history[at, at + 1 :].sum(), history[at].sum()),
        )
        for at, (level, row) in enumerate(zip(pairs.levels, weights, strict=True))
    ]
    return ArrearsMigration(
        earlier=pairs.earlier,
        later=pairs.later,
        column=pairs.column,
        unit=pairs.unit,
        weighted=pairs.weight is not None,
        left_out=pairs.left_out,
        better=float(np.tril(weights, -1).sum() / weights.sum()),
        worse=float(np.triu(weights, 1).sum() / weights.sum()),
        rows=rows,
    )
