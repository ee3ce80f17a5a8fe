"""How well each candidate separates goods from bads, on the bins that a build starts from."""

from tallycard.card import Frozen
from tallycard_builder.binning.coarse import Binned, trend_p_value
from tallycard_builder.stats.association import binned_gini


class BinMetrics(Frozen, frozen=True, kw_only=True):
    label: str
    share: float
    bad_rate: float
    woe: float


class CandidatePower(Frozen, frozen=True, kw_only=True):
    name: str
    iv: float
    gini: float
    #: How often pure noise would give bins as good.
    chance: float
    #: Of risk, for a number.
    trend: str | None
    leaks: bool
    bins: list[BinMetrics]


def power(binned: Binned, leaks: bool) -> CandidatePower:
    bins = binned.bins
    accounts = bins.accounts
    ordered = not bins.groups() and bins.layout.ordered > 1 and binned.trend != "none"
    return CandidatePower(
        name=binned.name,
        iv=binned.iv,
        gini=binned_gini(bins.goods, bins.bads),
        chance=trend_p_value(binned) if binned.is_split else 1.0,
        trend=binned.trend if ordered else None,
        leaks=leaks,
        bins=[
            BinMetrics(
                label=label,
                share=float(accounts[at] / accounts.sum()),
                bad_rate=float(bins.bads[at] / accounts[at]),
                woe=float(binned.woe[at]),
            )
            for at, label in enumerate(bins.labels())
            if accounts[at]
        ],
    )
