"""How much evidence a weighted sample holds."""

from typing import overload

import numpy as np

from tallycard.arrays import Bools, Floats, Ints


def effective_size(weight: Floats) -> float:
    """Kish's effective number of accounts, (Σw)² / Σw². It is 0 for no accounts."""
    return effective_size_of_sums(float(weight.sum()), float(weight @ weight))


def effective_outcomes(bad: Bools, weight: Floats, clusters: Ints | None) -> tuple[float, float]:
    """The effective numbers of goods and of bads.

    Each outcome is measured alone, so weighting one against the other costs nothing. The rows of a
    cluster count as one heavy row, which is right for what they share and cautious for the rest.
    """
    goods, bads = (
        effective_size(
            weight[rows]
            if clusters is None
            else np.bincount(clusters[rows], weight[rows]).astype(np.float64)
        )
        for rows in (~bad, bad)
    )
    return goods, bads


@overload
def effective_size_of_sums(total: float, squares: float) -> float: ...
@overload
def effective_size_of_sums(total: Floats, squares: Floats) -> Floats: ...
def effective_size_of_sums(total: Floats | float, squares: Floats | float) -> Floats | float:
    """The same from Σw and Σw², of one group or of many."""
    size = total**2 / np.where(squares > 0, squares, 1.0)
    return size if np.ndim(size) else float(size)
