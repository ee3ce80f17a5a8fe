"""The outcomes that bins and fits are trained on, and how much evidence they hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.parallel import chunks
from tallycard_builder.data.samples import Sample


@dataclass(frozen=True)
class TrainingTarget:
    """A sample's outcomes, with its weights on two scales.

    `population_weight` keeps the sample's bad rate, and adds up to its effective size. `weight`
    measures evidence: the goods add up to their own effective number, and so do the bads.
    """

    sample: Sample

    @property
    def bad(self) -> Bools:
        return self.sample.bad

    @cached_property
    def scale(self) -> float:
        """From the sample's own weights to `population_weight`."""
        return self.sample.effective / float(self.sample.weight.sum())

    @cached_property
    def population_weight(self) -> Floats:
        return self.sample.weight * self.scale

    @cached_property
    def evidence_scales(self) -> tuple[float, float]:
        """From `population_weight` to `weight`, for the goods and for the bads."""
        if not self.is_weighted and self.sample.clusters is None and self.sample.inferred is None:
            return 1.0, 1.0
        totals = np.bincount(self.bad, self.population_weight, 2).clip(1e-300)
        goods, bads = np.array(self.sample.effective_outcomes) / totals
        return float(goods), float(bads)

    @cached_property
    def weight(self) -> Floats:
        of_goods, of_bads = self.evidence_scales
        if of_goods == of_bads == 1:
            return self.population_weight
        return self.population_weight * np.where(self.bad, of_bads, of_goods)

    @cached_property
    def one_account(self) -> float:
        """The weight of a light account, so that weight 2 acts as a repeated row does."""
        return float(np.quantile(self.population_weight, 0.1, method="lower"))

    @cached_property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.population_weight))

    def count(self, codes: Ints, size: int) -> tuple[Floats, Floats, Ints]:
        """Each class's goods and bads, by `population_weight`, and its real rows."""
        rows, sums = np.zeros((size, 2), np.int64), np.zeros((size, 2))
        for part in chunks(len(codes)):
            cells = codes[part].astype(np.intp) * 2 + self.bad[part]
            rows += np.bincount(cells, minlength=2 * size).reshape(-1, 2)
            if self.is_weighted:
                sums += np.bincount(cells, self.population_weight[part], 2 * size).reshape(-1, 2)
        sums = sums if self.is_weighted else rows.astype(np.float64)
        return sums[:, 0].copy(), sums[:, 1].copy(), rows.sum(axis=1)
