"""The holdout: stratified, seeded, and with all of an account's rows on one side."""

import numpy as np

from tallycard.arrays import Bools, Ints


def holdout(bad: Bools, account: Ints | None, share: float, seed: int) -> Bools:
    """Which rows are held out. `account` numbers each row's account."""
    if account is None:
        first = which = np.arange(len(bad))
    else:
        _, first, which = np.unique(account, return_index=True, return_inverse=True)
    ever_bad = np.bincount(which, bad) > 0
    drawn = lots(first, seed)
    held = np.zeros(len(first), np.bool_)
    for stratum in (np.flatnonzero(ever_bad), np.flatnonzero(~ever_bad)):
        if count := round(share * len(stratum)):
            held[stratum[np.argpartition(drawn[stratum], count - 1)[:count]]] = True
    return held[which]


def lots(positions: Ints, seed: int) -> Ints:
    """SplitMix64. numpy's generators may change between releases, and a split must not."""
    mixed: Ints = (positions.astype(np.uint64) + np.uint64(seed << 31)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))
