"""Columns that give the outcome away."""

import shlex
from collections.abc import Iterator, Sequence

from tallycard.errors import listing
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.stats.association import binned_gini
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults

_LEAKING_GINI = 85


def gives_outcome_away(binned: Binned) -> bool:
    """It separates almost perfectly, or a large share of one outcome stands almost alone."""
    bins = binned.bins
    if binned_gini(bins.goods, bins.bads) >= _LEAKING_GINI:
        return True
    total = bins.accounts.sum()
    for outcome, other in ((bins.bads, bins.goods), (bins.goods, bins.bads)):
        expected = bins.accounts * other.sum() / total
        alone = (other <= 0.02 * expected) & (expected >= 10)
        if outcome[alone].sum() >= (0.1 if outcome is bins.bads else 0.5) * outcome.sum():
            return True
    return False


def leak_findings(
    leaks: Sequence[str], chosen: Sequence[Binned], results: ValidationResults
) -> Iterator[Finding]:
    ranking = results.samples[0].discrimination
    if leaks:
        inside = [name for name in dict.fromkeys(binned.name for binned in chosen) if name in leaks]
        one = len(leaks) == 1
        text = (
            f"Likely target leak: {listing(leaks, 30)} {'gives' if one else 'give'} the outcome "
            "away, as a value does that is known only after it. "
            + (f"The card uses {listing(inside, 30)}. " if inside and inside != leaks else "")
            + f"Unless {'it is' if one else 'they are'} known when an account is scored, build "
            f"again with --exclude {shlex.quote(','.join(leaks))}"
        )
        yield Finding(
            code="target_leak", text=text, columns=leaks, setting="data.exclude", critical=True
        )
    elif ranking and ranking.gini >= 95:
        yield Finding(
            code="implausible_gini",
            text=f"Likely target leak: the card's Gini is {ranking.gini:.1f}, which honest data "
            "almost never gives. Check that each characteristic is known when an account is "
            "scored.",
            setting="data.exclude",
            critical=True,
        )
