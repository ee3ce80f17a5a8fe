"""How soon accounts go bad: vintage curves, and the horizon at which they level off."""

from collections.abc import Callable

import numpy as np

from tallycard.arrays import Bools, Floats, Ints
from tallycard.card import Frozen
from tallycard_builder.panel.spans import AccountSpans, changes

#: With fewer bads than this, the shape of a curve is noise.
_MIN_BADS = 50
_MIN_ACCOUNTS = 30
_MOST_COHORTS = 8
_LONGEST = 120
_SMOOTHED = 3


class Curve(Frozen, frozen=True, kw_only=True):
    """A cohort's bad rate by months on book. Each list starts at the second month."""

    name: str
    accounts: int
    #: The accounts that are known not to have gone bad before the month, and those that do in it.
    at_risk: list[int]
    bads: list[int]
    cumulative: list[float]
    marginal: list[float]


class Vintages(Frozen, frozen=True, kw_only=True):
    """Vintage curves, overall and by the month in which accounts opened."""

    #: Whether the accounts are those that opened within the panel, so that their ages are known.
    on_book: bool
    #: Accounts that were open before the panel began, or were bad or blank in their first month.
    left_out: int
    overall: Curve
    cohorts: list[Curve]
    #: Whether there are enough bads and months for the curve's shape to say anything.
    readable: bool
    #: The month after which the marginal bad rate stays under half of its peak.
    horizon: int | None


def vintages(
    bad: Bools, unknown: Bools, spans: AccountSpans, label: Callable[[int], str]
) -> Vintages | None:
    """None if too few accounts can be followed past their first month."""
    followed, went_bad = _follow(bad, unknown, spans)
    opened = spans.first > spans.first.min()
    on_book = bool(opened.mean() >= 0.5)
    taken = ~(bad[spans.start] | unknown[spans.start])
    if on_book:
        taken &= opened
    first, followed, went_bad = spans.first[taken], followed[taken], went_bad[taken]
    overall = _curve("all", followed, went_bad, 0.1)
    if not overall.cumulative:
        return None
    cohorts = []
    cohort = first // _cohort_length(np.unique(first))
    for number in np.unique(cohort):
        members = cohort == number
        name = " to ".join(dict.fromkeys(label(int(m)) for m in np.unique(first[members])[[0, -1]]))
        cohorts.append(_curve(name, followed[members], went_bad[members], 0.5))
    readable = sum(overall.bads) >= _MIN_BADS and len(overall.bads) > _SMOOTHED
    return Vintages(
        on_book=on_book,
        left_out=int((~taken).sum()),
        overall=overall,
        cohorts=[curve for curve in cohorts if curve.cumulative],
        readable=readable,
        horizon=_levelling(np.array(overall.marginal)) if readable else None,
    )


def _levelling(marginal: Floats) -> int | None:
    """The last month whose three-month average is at least half of the highest."""
    smoothed = np.convolve(marginal, np.ones(_SMOOTHED), "valid")
    last_high = int(np.flatnonzero(smoothed >= smoothed.max() / 2)[-1])
    # The middle month of those last three. A fall that only the final months show may be noise.
    return last_high + 2 if last_high + _SMOOTHED < len(smoothed) else None


def _follow(bad: Bools, unknown: Bools, spans: AccountSpans) -> tuple[Ints, Bools]:
    """Each account is followed until it goes bad, or its next month is absent or blank.

    One that closes can no longer go bad, and stays in the count to the panel's end.
    """
    after_gap = np.zeros(len(bad), np.bool_)
    np.greater(np.diff(spans.months_on_book), 1, out=after_gap[1:])
    stops = np.flatnonzero(bad | unknown | after_gap)
    owner = spans.owner(stops)
    earliest = changes(owner)
    stops, owner = stops[earliest], owner[earliest]
    followed, went_bad = spans.end - spans.first, np.zeros(len(spans.start), np.bool_)
    went_bad[owner] = bad[stops] & ~after_gap[stops]
    followed[owner] = stops - spans.start[owner] - 1 + went_bad[owner]
    return followed, went_bad


def _curve(name: str, followed: Ints, went_bad: Bools, least_share: float) -> Curve:
    """Kaplan and Meier's estimate, for as long as enough of the accounts are still in view."""
    months, size = np.minimum(followed, _LONGEST + 1), _LONGEST + 2
    at_risk = np.cumsum(np.bincount(months, minlength=size)[::-1])[::-1][1:-1]
    bads = np.bincount(months[went_bad], minlength=size)[1:-1]
    in_view = at_risk + np.cumsum(bads) - bads
    kept = (at_risk > 0) & (in_view >= max(least_share * len(months), _MIN_ACCOUNTS))
    at_risk, bads = at_risk[kept], bads[kept]
    cumulative = 1 - np.cumprod(1 - bads / at_risk)
    return Curve(
        name=name,
        accounts=len(months),
        at_risk=at_risk.tolist(),
        bads=bads.tolist(),
        cumulative=cumulative.tolist(),
        marginal=np.diff(cumulative, prepend=0).tolist(),
    )


def _cohort_length(firsts: Ints) -> int:
    """Months, quarters, half years or years: the shortest of which there are not too many."""
    length = 1
    while len(np.unique(firsts // length)) > _MOST_COHORTS:
        length *= 3 if length == 1 else 2
    return length
