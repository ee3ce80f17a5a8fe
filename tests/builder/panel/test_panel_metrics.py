"""Roll rates, vintages and monthly statistics, against published tables and plain loops."""

import msgspec
import numpy as np
import pytest

from tallycard_builder.data.columns import NumberColumn, TextColumn
from tallycard_builder.data.months import Months
from tallycard_builder.panel.panel_metrics import panel_metrics
from tallycard_builder.report import panel_charts
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import PanelSpec
from tests.support.arrears import rolling
from tests.support.data import PUBLISHED

ABSENT = -99


def figures(grid, bad_from=None, columns=(), delinquency="late", **keys):
    """`grid` has a row for each account and a column for each month."""
    grid = np.asarray(grid, np.float64)
    account, month = np.nonzero(grid != ABSENT)
    late = grid[account, month]
    months = Months(
        account=account,
        month=month + 12 * 2020,
        calendar=True,
        columns=[each.take(account * grid.shape[1] + month) for each in columns],
        set_aside=[],
        delinquency=late if delinquency else None,
        bad=None if bad_from is None else late >= bad_from,
        indeterminate=None,
    )
    bad = None if bad_from is None else f"late >= {bad_from}"
    return panel_metrics(months, PanelSpec(period="m", delinquency=delinquency, bad=bad, **keys))


def page(panel):
    return fill("panel.html", panel=panel, panel_charts=panel_charts)


def accounts_of(counts, earlier, later):
    """Twelve months for each account of a published table, with its levels in two of them."""
    counts = np.array(counts)
    down, across = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(counts.shape))
    grid = np.zeros((len(down), 12))
    random = np.random.default_rng(1)
    grid[np.arange(len(down)), random.choice(earlier, len(down))] = down
    grid[np.arange(len(down)), random.choice(later, len(down))] = across
    return grid


def ragged(grid, seed):
    """Accounts that open late, close early, skip months and have blanks."""
    random = np.random.default_rng(seed)
    accounts, months = grid.shape
    grid = np.where(random.random(grid.shape) < 0.01, np.nan, grid)
    opens = random.integers(0, months // 2, (accounts, 1))
    closes = random.integers(months // 2, 2 * months, (accounts, 1))
    outside = (np.arange(months) < opens) | (np.arange(months) > closes)
    return np.where(outside | (random.random(grid.shape) < 0.02), ABSENT, grid)


def test_the_published_roll_rates():
    case = PUBLISHED["roll_rate"]
    grid = accounts_of(case["counts"], range(6), range(6, 12))
    found = figures(grid, roll_threshold=case["threshold_percent"] / 100).by_arrears.roll_rate
    assert found.counts == [*case["counts"], [0] * 13]
    assert [round(100 * s, 2) for s in found.same_or_worse[:12]] == case["percent_same_or_worse"]
    assert found.same_or_worse[12] is None
    assert np.triu(found.counts, 1).sum() == case["rolled_forward"]
    assert found.level == case["first_delinquent_level_over_threshold"]


def test_the_published_worst_against_current():
    case = PUBLISHED["worst_against_current"]
    grid = accounts_of(case["counts"], range(11), [11])
    panel = figures(grid, roll_threshold=case["threshold_percent"] / 100)
    found = panel.by_arrears.worst_against_current
    assert found.counts == case["counts"]
    assert [round(100 * s, 2) for s in found.same_or_worse] == case["percent_same_or_worse"]
    assert found.level == case["first_delinquent_level_over_threshold"]


@pytest.mark.parametrize("seed", range(3))
def test_the_matrices_equal_a_loop_over_ragged_accounts(seed):
    grid = ragged(rolling(600, 26, seed), seed).clip(max=12)
    found = figures(grid).by_arrears
    roll, current = np.zeros((2, len(found.levels), len(found.levels)), int)
    left_out = 0
    for row in grid:
        first, last = np.flatnonzero(row != ABSENT)[[0, -1]]
        for start in range(first, min(last - 6, 26 - 12) + 1, 6):
            case = row[start : min(start + 12, last + 1)]
            if not (case >= 0).all():
                left_out += 1
                continue
            roll[int(case[:6].max()), int(case[6:].max())] += 1
            current[int(case[:-1].max()), int(case[-1])] += 1
    assert found.roll_rate.counts == roll.tolist()
    assert found.worst_against_current.counts == current.tolist()
    assert found.left_out == left_out > 0


def test_the_level_that_does_not_cure_is_found_in_months_and_in_days():
    grid = rolling(6000, 18)
    in_months = figures(grid)
    assert (in_months.unit, in_months.supported.bad) == ("months", "late >= 3")
    assert in_months.by_outcome.roll_rate.same_or_worse[-1] > 0.8
    in_days = figures((30 * grid - 15).clip(0), delinquency="days late")
    assert (in_days.unit, in_days.supported.bad) == ("days", '"days late" >= 60')
    assert in_days.by_arrears.levels[:3] == ["0", "1–29", "30–59"]
    assert in_days.vintages == in_months.vintages


def test_a_mild_level_that_lasts_is_not_bad_while_deeper_ones_cure():
    counts = [[900, 9, 0, 0], [10, 80, 10, 0], [50, 20, 20, 10], [10, 0, 0, 90]]
    panel = figures(accounts_of(counts, [0], [11]))
    assert (panel.supported.bad, panel.supported.indeterminate) == ("late >= 3", None)


def test_arrears_that_always_cure_support_no_definition():
    panel = figures(np.random.default_rng(1).random((2000, 12)) < 0.03)
    assert (panel.supported, panel.by_outcome, panel.vintages) == (None, None, None)
    assert "support no bad definition" in page(panel)


def test_a_vintage_is_the_share_ever_bad_and_closed_accounts_stay_in_it():
    grid = rolling(3000, 15)
    grid[:1000, 8:] = ABSENT
    found = figures(grid, bad_from=3).vintages
    assert not found.on_book
    ever = np.maximum.accumulate(grid >= 3, axis=1).mean(axis=0)
    assert found.overall.cumulative == pytest.approx(ever[1:])
    assert found.overall.marginal == pytest.approx(np.diff(ever))
    assert (found.readable, found.horizon) == (True, None)


def test_a_vintage_follows_an_account_only_up_to_a_gap():
    grid = ragged(rolling(3000, 24), 1)
    at_risk, bads = np.zeros((2, 24), int)
    for row in grid:
        first, last = np.flatnonzero(row != ABSENT)[[0, -1]]
        if first == 0 or not row[first] < 2:
            continue
        for month in range(first + 1, 24):
            if month <= last and not row[month] >= 0:
                break
            at_risk[month - first - 1] += 1
            if row[month] >= 2:
                bads[month - first - 1] += 1
                break
    found = figures(grid, bad_from=2).vintages
    length = len(found.overall.bads)
    assert (found.on_book, length > 15) == (True, True)
    assert found.overall.at_risk == at_risk[:length].tolist()
    assert found.overall.bads == bads[:length].tolist()
    assert [each.name for each in found.cohorts][:2] == ["2020-02 to 2020-03", "2020-04 to 2020-06"]


def test_the_horizon_is_where_new_bads_fall_away():
    chance = np.r_[0, [0.01] * 9, [0.001] * 14]
    panel = figures(np.random.default_rng(1).random((20_000, 24)) < chance, bad_from=1, horizon=6)
    assert panel.vintages.horizon == 9
    assert "their peak after month 9" in page(panel)


def test_planted_spikes_and_breaks_are_flagged_and_noise_and_trends_are_not():
    random = np.random.default_rng(1)
    shape = (2000, 18)
    clean, spiked, broken, lost = random.lognormal(7, 1, (4, *shape))
    spiked[:, 5] *= 100
    broken[:, 11:] *= 1.6
    lost[:600, 8] = np.nan
    growing = clean * np.linspace(1, 2, 18)
    numbers = {"clean": clean, "growing": growing, "spiked": spiked, "broken": broken, "lost": lost}
    columns = [NumberColumn(name, values.ravel()) for name, values in numbers.items()]
    codes = (random.random(shape) < np.where(np.arange(18) < 4, 0.2, 0.45)).astype(int)
    columns.append(TextColumn("<b>kind", codes.ravel(), ["a", "b"], False, []))
    grid = (random.random(shape) < 0.1).astype(float)
    grid[:700, 14] = ABSENT
    panel = figures(grid, columns=columns)
    flagged = {s.title: [(f.kind, f.at) for f in s.flags] for s in panel.series if s.flags}
    assert flagged == {
        "Accounts": [("spike", 14)],
        "spiked: mean": [("spike", 5)],
        "broken: mean": [("break", 11)],
        "lost: missing": [("spike", 8)],
        "<b>kind: share of a": [("break", 4)],
    }
    means = next(each.values for each in panel.series if each.title == "lost: mean")
    assert means[:14] == pytest.approx(np.nanmean(lost, axis=0)[:14])
    assert (panel.accounts_with_gaps, panel.months[14].skipped) == (700, 700)
    assert "<b>" not in page(panel)


@pytest.mark.parametrize(
    ("grid", "keys", "said"),
    [
        (rolling(3000, 6), {}, "Worst in the next 3 months"),
        (rolling(500, 12), {"delinquency": None}, "need <code>panel.delinquency"),
        (rolling(500, 12), {"delinquency": None, "bad_from": 2}, "By outcome"),
        ([[1]], {"bad_from": 1}, "No account has enough months"),
        (np.full((50, 8), np.nan), {"bad_from": 1}, "too few bads or months"),
        ([[0, np.inf, -np.inf, np.inf]] * 40, {}, "read as days"),
        ([[0, ABSENT, ABSENT, 1, ABSENT, 2]] * 40, {}, "2020-02 to 2020-03, 2020-05"),
    ],
)
def test_a_short_or_sparse_panel_gives_marked_gaps(grid, keys, said):
    column = NumberColumn("x", np.asarray(grid, np.float64).ravel())
    panel = figures(grid, columns=[column], **keys)
    assert said in page(panel)
    # A NaN would come back as null, and so differ.
    assert msgspec.json.decode(msgspec.json.encode(panel), type=type(panel)) == panel
