"""Score tests for an interaction between two columns, given a model's residuals."""

from typing import NamedTuple

import numpy as np

from tallycard.arrays import Bools, Floats

#: A product with less information than this beyond the two columns' own tells nothing new.
_LEAST_INFORMATION = 0.5


class Residuals(NamedTuple):
    """Sums over accounts, for each pair of a class of one column and a class of the other."""

    #: Of weight × (PD − bad), of its square, and of weight × PD × (1 − PD).
    slope: Floats
    squares: Floats
    information: Floats


class Interaction(NamedTuple):
    """A set of each column's classes, by position, and the χ² statistic of their product."""

    statistic: float
    first: int
    second: int


def strongest_interaction(
    residuals: Residuals, first: Floats, second: Floats, allowed: Bools
) -> Interaction | None:
    """The best of the `allowed` products. Each row of `first` and `second` marks a set of classes.

    Each class of each column is first given an effect of its own, so that what the model misses in
    one column is not taken for an interaction.
    """
    slope, squares, weights = residuals
    height = len(weights)
    additive = np.block(
        [[np.diag(weights.sum(axis=1)), weights], [weights.T, np.diag(weights.sum(axis=0))]]
    )
    inverse = np.linalg.inv(additive + 1e-8 * (1 + additive.max()) * np.eye(len(additive)))
    effects = inverse @ np.concatenate([slope.sum(axis=1), slope.sum(axis=0)])
    left = slope - weights * np.add.outer(effects[:height], effects[height:])
    shared = np.concatenate(
        [
            first[:, None, :] * (second @ weights.T)[None, :, :],
            second[None, :, :] * (first @ weights)[:, None, :],
        ],
        axis=2,
    )
    explained = shared @ inverse
    information = first @ weights @ second.T - (explained * shared).sum(axis=2)
    allowed = allowed & (information > _LEAST_INFORMATION)
    if not allowed.any():
        return None
    scores = (first @ left @ second.T) ** 2
    ranking = np.where(allowed, scores / np.maximum(information, _LEAST_INFORMATION), -1).round(6)
    row, column = divmod(int(ranking.argmax()), len(second))
    # A few unexpected bads, or uneven weights, make the residuals vary more than the model says.
    parts = explained[row, column]
    contrast = np.outer(first[row], second[column]) - np.add.outer(parts[:height], parts[height:])
    variance = max(information[row, column], float((squares * contrast**2).sum()))
    return Interaction(float(scores[row, column] / variance), row, column)
