"""The cross stage: the crosses that the spec names or asks for, fitted with the rest of a table."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from scipy.special import expit

from tallycard.errors import DataError, SpecError, quote
from tallycard.parallel import parallel_map
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed, GridSide, crossed, side_of
from tallycard_builder.data.crosses import CrossRequests
from tallycard_builder.data.overrides import CharacteristicOverrides
from tallycard_builder.fit.adjustments import fit_adjustments
from tallycard_builder.fit.codings import fit_card
from tallycard_builder.fit.cross_search import AccountResiduals, Grid, Splits, splits_of
from tallycard_builder.fit.screening import unreliability
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.spec import Binning, CrossSpec, Fitting, Selection
from tallycard_builder.stats.logistic import Response
from tallycard_builder.stats.periods import periods

#: Pairs are sought among the card's columns, and the strongest others up to this many in all.
_MOST_COLUMNS = 30
#: A pair whose statistic is under this share of the bar is not tested again.
_PROMISING = 0.5
#: Shrunk, and held to the trends, a split must still gain this share of the bar.
_KEPT_GAIN = 0.25


def add_crosses(
    model: SegmentModel,
    named_columns: Sequence[Binned],
    overrides: CharacteristicOverrides,
    binning: Binning,
    limits: Selection,
    fitting: Fitting,
) -> SegmentModel:
    """`named_columns` has the bins of the columns that the named crosses read.

    The last step is a plain fit to the final grids, so the resolved spec repeats it exactly.
    """
    requests = overrides.crosses
    table = _CrossedTable(model, named_columns, overrides, binning)
    for key, settings in requests.named.items():
        with _naming(key):
            table.add_named(key, settings)
    if len(requests.named) < requests.most:
        table.search(_searched_columns(model, limits), requests.most)
    if not table.crosses:
        return model
    crosses = list(table.crosses.values())
    for cross in crosses:
        if not np.ptp(cross.adjustments[cross.seen]):
            raise DataError(
                f"crosses.{cross.key}: all its cells would get the same points, since they are too "
                "small or run against the trends that are given. Change its bands, or remove it."
            )
    return replace(model, fitted=fit_card([*model.chosen, *crosses], model.target, fitting))


class _CrossedTable:
    """A fitted table, and the crosses that have been added to it so far."""

    def __init__(
        self,
        model: SegmentModel,
        named_columns: Sequence[Binned],
        overrides: CharacteristicOverrides,
        binning: Binning,
    ) -> None:
        self._others, self._target, self._binning = model.chosen, model.target, binning
        self._requests: CrossRequests = overrides.crosses
        self._elderly_from = overrides.elderly_from
        self._columns = {b.name: b for b in (*named_columns, *model.candidates, *model.chosen)}
        self._splits = cache(lambda name: splits_of(self._columns[name]))
        log_odds = model.log_odds(self._target.sample.rows)
        # The fit is to the weights of evidence, under which the share of bads may be another.
        self._response = Response(self._target.bad, self._target.weight, log_odds)
        self._fit = fit_adjustments([], self._others, self._response)[1]
        self._risk = expit(-self._fit.log_odds)
        self.crosses: dict[str, Crossed] = {}

    def add_named(self, key: str, settings: CrossSpec) -> None:
        """Bands that are not given get the best split, and more where they beat chance."""
        if settings.has_bands:
            self._try(key, settings)
            return
        first, second = (self._named_splits(name, settings) for name in settings.of)
        grid = Grid((first, second))
        while True:
            residuals = AccountResiduals(self._fit.log_odds, self._target)
            found = residuals.best_split(grid, self._binning)
            if found is None or (grid.starts and found[0] < residuals.bar(grid.tried)):
                break
            grid = found[1]
            self._try(key, grid.written(settings))
        if grid.starts is None:
            raise DataError(
                f"No grid of {quote(settings.of[0])} by {quote(settings.of[1])} has four cells of "
                "the smallest size. Give it cuts or groups, or lower the limits under [binning]."
            )

    def search(self, names: Sequence[str], most: int) -> None:
        """Make the strongest split, in a new grid or one already found, until none beats chance."""
        crossed_pairs = [set(cross.settings.of) for cross in self.crosses.values()]
        grids = {
            pair: Grid((self._splits(pair[0]), self._splits(pair[1])))
            for pair in combinations(names, 2)
            if set(pair) not in crossed_pairs
        }
        grids = {pair: grid for pair, grid in grids.items() if grid.tried}
        tried = sum(grid.tried for grid in grids.values())
        keys: dict[tuple[str, str], str] = {}
        while grids:
            residuals = AccountResiduals(self._fit.log_odds, self._target)
            bar, test = residuals.bar(tried), partial(residuals.best_split, binning=self._binning)
            splits = {
                pair: split
                for pair, split in zip(grids, parallel_map(test, list(grids.values())), strict=True)
                if split and split[0] >= _PROMISING * bar
            }
            grids = {pair: grids[pair] for pair in splits}
            best = max(splits, key=lambda pair: round(splits[pair][0], 6), default=None)
            if best is None or splits[best][0] < bar:
                return
            key, grid = (
                keys.get(best) or self._requests.new_key(best, self.crosses),
                splits[best][1],
            )
            if self._try(key, grid.written(CrossSpec(of=best)), _KEPT_GAIN * bar):
                keys[best], grids[best] = key, grid
            else:
                del grids[best]
            if len(self.crosses) >= most:
                grids = {pair: grid for pair, grid in grids.items() if pair in keys}

    def _try(self, key: str, settings: CrossSpec, least_gain: float | None = None) -> bool:
        """Add or replace a cross, unless twice its gain in log-likelihood is under the least."""
        first, second = (self._side(name, settings) for name in settings.of)
        name = self._requests.name(key)
        cross = crossed(name, key, settings, (first, second), self._risk, self._binning)
        trial = self.crosses | {key: cross}
        fitted, fit = fit_adjustments(list(trial.values()), self._others, self._response)
        if least_gain is not None and (
            2 * (fit.objective - self._fit.objective) < least_gain
            or not all(np.ptp(cross.adjustments[cross.seen]) for cross in fitted)
        ):
            return False
        self.crosses, self._fit = dict(zip(trial, fitted, strict=True)), fit
        return True

    def _side(self, name: str, settings: CrossSpec) -> GridSide:
        in_card = any(binned.name == name for binned in self._others)
        return side_of(self._columns[name], in_card, settings, self._elderly_from.get(name))

    def _named_splits(self, name: str, settings: CrossSpec) -> Splits:
        if name not in settings.cuts and name not in settings.groups:
            return self._splits(name)
        bands = self._side(name, settings).bands.bins
        return Splits(bands, tuple(range(1, bands.layout.ordered)), given=True)


def _searched_columns(model: SegmentModel, limits: Selection) -> list[str]:
    """A column may tell nothing alone. One that is too sparse or unstable stays out, though."""
    names = [binned.name for binned in model.chosen]
    days = model.target.sample.dates
    when = None if days is None else periods(days)
    for binned in sorted(model.candidates, key=lambda binned: (-round(binned.iv, 10), binned.name)):
        is_wanted = len(names) < _MOST_COLUMNS and binned.name not in names
        if is_wanted and binned.bins.rows[0] and not unreliability(binned, limits, when):
            names.append(binned.name)
    return names


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except (DataError, SpecError) as error:
        raise type(error)(f"crosses.{key}: {error}") from None
