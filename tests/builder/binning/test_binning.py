import math
from itertools import combinations, pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tallycard_builder.binning.cuts import shortest_between
from tallycard_builder.stats.partition import best_partitions, spans
from tallycard_builder.stats.woe import log_likelihoods
from tests.support.data import accounts, built, characteristic, dropped, names, outcomes

SHAPES = {"rising": "+*", "falling": "-*", "peak": r"+*-*", "valley": r"-*+*"}


def follows(shape, rates):
    moves = "".join("+" if b > a else "-" if b < a else "=" for a, b in pairwise(rates))
    for way in SHAPES[shape].replace("*", ""):
        moves = moves.lstrip(way)
    return not moves


def brute_force(accounts, bads, shape, most, smallest, penalty):
    best = -math.inf
    for cuts in (c for k in range(most) for c in combinations(range(1, len(accounts)), k)):
        sizes, found = (np.add.reduceat(each, [0, *cuts]) for each in (accounts, bads))
        if sizes.min() >= smallest and follows(shape, found / sizes):
            cells = [(b, n) for n, b in zip(sizes, found, strict=True)]
            value = sum(k * math.log(k / n) for b, n in cells for k in (b, n - b) if k)
            best = max(best, value - penalty * len(sizes))
    return best


@pytest.mark.parametrize("seed", range(40))
def test_the_partition_equals_brute_force(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 30, random.integers(2, 10)).astype(float)
    bads = random.binomial(sizes.astype(int), random.random(len(sizes))).astype(float)
    most, smallest = random.integers(1, 7), min(random.integers(1, 30), sizes.sum())
    penalty = random.choice([0, 0.5])
    n, b = spans(sizes), spans(bads)
    gain = np.where(n >= smallest, log_likelihoods(n, b) - penalty, -np.inf)
    for shape, found in best_partitions(gain, b / np.maximum(n, 1), most).items():
        edges = list(pairwise([0, *found.starts, len(sizes)]))
        assert found.gain == pytest.approx(brute_force(sizes, bads, shape, most, smallest, penalty))
        assert sum(gain[edge] for edge in edges) == pytest.approx(found.gain)
        assert follows(shape, [b[edge] / n[edge] for edge in edges])


@pytest.mark.parametrize("trend", SHAPES)
def test_a_whole_build_finds_the_brute_force_bins(trend):
    random = np.random.default_rng(3)
    x = random.integers(0, 8, 3000)
    bad = outcomes(np.array([0, -2, -1, 0.5, -0.5, -2, 0, -1.5])[x], random)
    model = built(
        pl.DataFrame({"x": x, "bad": bad}),
        binning={"penalty": 0, "max_bins": 4, "min_share": 0.2},
        fit={"ridge": 0},
        characteristics={"x": {"trend": trend, "keep": True}},
    )
    bins = characteristic(model, "x").bins[:-1]
    value = sum(k * math.log(k / (b.goods + b.bads)) for b in bins for k in (b.goods, b.bads))
    assert value == pytest.approx(
        brute_force(np.bincount(x), np.bincount(x, bad), trend, 4, 600, 0)
    )


@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_a_cut_parts_its_neighbours(low, high):
    assume(low < high)
    assert low < shortest_between(low, high) <= high


@pytest.mark.parametrize(
    ("low", "high", "cut"),
    [(0.2987, 0.3012, 0.3), (1, 2, 2), (-3, 8, 0), (9.1e11, 1.2e12, 1e12), (73, math.inf, 400)],
)
def test_a_cut_is_as_short_as_it_can_be(low, high, cut):
    assert shortest_between(low, high) == cut


def test_auto_takes_a_turn_only_where_it_pays():
    random = np.random.default_rng(0)
    straight, curved = random.normal(size=(2, 6000))
    frame = pl.DataFrame(
        {"s": straight, "c": curved, "bad": outcomes(-2 + 0.6 * straight + 0.4 * curved**2, random)}
    )
    assert {c.name: c.trend for c in built(frame).results.tables[0].characteristics} == {
        "s": "rising",
        "c": "valley",
    }
    assert "valley" not in [
        c.trend
        for c in built(frame, binning={"trend": "monotone"}).results.tables[0].characteristics
    ]


def test_noise_seldom_enters_a_card():
    random = np.random.default_rng(0)
    frame = accounts().with_columns(
        *(pl.Series(f"n{n}", random.normal(size=4000)) for n in range(30)),
        *(pl.Series(f"c{n}", random.choice(list("abcdefghijklmnop"), 4000)) for n in range(10)),
    )
    model = built(frame)
    assert set(names(model)) >= {"utilization", "income", "housing", "arrears"}
    assert len(names(model)) <= 4 + 0.15 * 40
    assert any("chance" in reason for reason in dropped(model).values())
