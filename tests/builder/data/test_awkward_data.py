"""Faults that users of other scorecard tools have reported, under each coding."""

import math
from functools import partial

import msgspec
import numpy as np
import polars as pl
import pytest

import tallycard
from tallycard import DataError, SpecError
from tallycard.stability import psi
from tallycard_builder import FindingWarning
from tallycard_builder.validation.results import ValidationResults
from tests.support.data import accounts, built, characteristic, dropped, findings, names, outcomes


@pytest.fixture(params=["woe", "refined", "dummy"])
def coding(request):
    return request.param


@pytest.fixture
def build(coding):
    def call(frame, data=(), ridge=10, **sections):
        model = built(frame, data, fit={"coding": coding, "ridge": ridge}, **sections)
        assert all(map(math.isfinite, floats(model.results)))
        return model

    return call


def floats(value):
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.astuple(value)
    if isinstance(value, list | tuple):
        return [number for each in value for number in floats(each)]
    return [value] if isinstance(value, float) else []


def with_rates(values, rates, rows=400, dtype=None):
    """Each value on `rows` rows, of which exactly its rate are bad."""
    sizes = np.broadcast_to(rows, len(values))
    cells = [value for value, size in zip(values, sizes, strict=True) for _ in range(size)]
    bad = np.concatenate([np.arange(n) < n * rate for n, rate in zip(sizes, rates, strict=True)])
    return pl.DataFrame({"x": pl.Series(cells, dtype=dtype), "bad": bad})


def labels(model, name="x"):
    return [bin.label for bin in characteristic(model, name).bins if not bin.unseen]


def test_a_value_on_a_cut_has_one_bin_in_the_fit_and_every_engine(build, tmp_path):
    values = [math.nextafter(0.3, 0), 0.3, math.nextafter(0.3, 1)]
    frame = with_rates(values, [0.1, 0.3, 0.6])
    model = build(frame)
    bins = characteristic(model, "x").bins[:3]
    assert [bin.bads for bin in bins] == [40, 120, 240]
    model.publish(tmp_path)
    for engine in ("table", "onnx"):
        loaded = tallycard.load(tmp_path, engine=engine)
        assert [loaded.score({"x": x}).points["x"] for x in values] == [bin.points for bin in bins]
        assert loaded.score_table(frame, points=True)["points_x"][::400].to_list() == [
            b.points for b in bins
        ]


def test_labels_are_short_distinct_and_exact(build):
    values = [0.9e-7, 1.1e-7, 0.299, 0.301, 0.99e12, 1.01e12]
    model = build(with_rates(values, [0.05, 0.2, 0.2, 0.4, 0.4, 0.7]))
    assert labels(model) == [
        "x < 1e-7",
        "1e-7 <= x < 0.3",
        "0.3 <= x < 1000000000000",
        "x >= 1000000000000",
    ]


def test_few_values_and_heavy_zeros_get_their_own_bins(build):
    assert characteristic(build(with_rates([0, 1, 2], [0.1, 0.3, 0.5])), "x").cuts == (1, 2)
    random = np.random.default_rng(0)
    x = np.where(random.random(5000) < 0.7, 0, random.uniform(0, 100, 5000))
    model = build(pl.DataFrame({"x": x, "bad": outcomes(-3 + 1.5 * (x > 0) + x / 50, random)}))
    first = characteristic(model, "x").bins[0]
    assert first.goods + first.bads == np.sum(x == 0)
    assert len(labels(model)) > 3


def test_infinities_can_have_the_outer_bins_to_themselves(build):
    model = build(with_rates([-math.inf, 1.0, 2.0, math.inf], [0.05, 0.3, 0.3, 0.7]))
    low, high = characteristic(model, "x").cuts
    assert -math.inf < low <= 1 < 2 < high < math.inf
    assert model.score({"x": math.inf}).warnings == []


def test_a_mostly_missing_column_can_still_be_split(build):
    model = build(with_rates([None, 1.0, 2.0], [0.2, 0.05, 0.6], rows=[3600, 200, 200]))
    assert labels(model) == ["x < 2", "x >= 2", "missing"]


def test_special_codes_come_before_intervals(build):
    frame = with_rates([None, 0.0, -1.0, 1.0, -8.0, -7.0], [0.3, 0.7, 0.1, 0.2, 0.5, 0.5])
    model = build(frame, {"special": [0, [-9, -7], 999]})
    assert labels(model) == ["x < 0", "x >= 0", "special -9 to -7", "special 0", "missing"]
    assert model.score({"x": 999}).warnings[0].kind == "unseen_special"
    only_codes = build(with_rates([None, 0.0, -7.0], [0.1, 0.3, 0.6]), {"special": [0, -7]})
    assert labels(only_codes) == ["special -7", "special 0", "missing"]
    assert only_codes.score({"x": 5}).warnings[0].kind == "unseen_number"


def test_a_bin_with_no_bads_or_one_row_has_a_finite_woe_of_the_right_sign(build):
    frame = with_rates([1.0, 2.0, 3.0, None, -9.0], [0, 0.05, 0.1, 0, 1], rows=[30, 900, 900, 1, 1])
    bins = characteristic(
        build(frame, {"special": [-9]}, characteristics={"x": {"cuts": [2, 3]}}), "x"
    ).bins
    assert bins[0].woe > bins[4].woe > 0 > bins[3].woe > -10


def test_a_blank_or_third_outcome_is_never_good_or_bad(build):
    frame = accounts().cast({"bad": pl.String})
    frame = frame.with_columns(frame["bad"].scatter([0, 1, 2], [None, "NA", "2"]))
    with pytest.raises(DataError, match=r'row 3, column "bad": "2" is not explained'):
        build(frame)
    for data in ({"indeterminate": [2]}, {"good": [0]}):
        flow = [(step.name, step.rows) for step in build(frame, data).results.flow]
        assert flow[1:] == [
            ("left out: no outcome", 2),
            ('left out: indeterminate ("2")', 1),
            ("development", 3997),
        ]


def test_odd_categories_and_flags_stay_apart_from_missing(build, tmp_path):
    values = ["a,b", 'say "x"', "%,%", "NA", "None", "missing", None]
    build(with_rates(values, np.linspace(0.1, 0.9, 7))).publish(tmp_path / "odd")
    build(with_rates([False, True, None], [0.1, 0.4, 0.8])).publish(tmp_path / "flag")
    for engine in ("table", "onnx"):
        odd, flag = (tallycard.load(tmp_path / name, engine=engine) for name in ("odd", "flag"))
        assert len({odd.score({"x": value}).score for value in values}) == 7
        scores = [
            {flag.score({"x": v}).score for v in same}
            for same in ([False, "N", "no", 0], [True, "Y", "TRUE"], [None, ""])
        ]
        assert list(map(len, scores)) == [1, 1, 1]
        assert len(set.union(*scores)) == 3


@pytest.mark.parametrize("categories", [100, 3000])
def test_many_categories_of_noise_do_not_leak(build, categories):
    noise = np.random.default_rng(0).integers(0, categories, 8000)
    frame = accounts(8000).with_columns(postcode=pl.Series([f"P{n}" for n in noise]))
    model = build(frame, split={"holdout": 0.3})
    assert "postcode" in dropped(model)
    assert model.gini == build(frame.drop("postcode"), split={"holdout": 0.3}).gini


def test_weight_two_equals_a_repeated_row_and_fractions_are_kept(build, coding):
    frame = accounts().select("utilization", "arrears", "bad", w=1 + pl.int_range(4000) % 2)
    given = {"utilization": {"cuts": [0.3, 0.6]}, "arrears": {"cuts": [1]}}
    plain = partial(build, ridge=0, binning={"shrinkage": 0}, characteristics=given)
    weighted = plain(frame, {"weight": "w"})
    repeated = plain(pl.concat([frame, frame.filter(w=2)]).drop("w"))
    for name in given:
        woes = [
            [bin.woe for bin in characteristic(each, name).bins] for each in (weighted, repeated)
        ]
        assert woes[0] == woes[1]
    first, second = (
        [c.estimate for c in m.results.tables[0].model.coefficients] for m in (weighted, repeated)
    )
    assert first == pytest.approx(second, abs=1e-7)
    bins = characteristic(
        plain(frame.with_columns(w=pl.col("w") / 8), {"weight": "w"}), "arrears"
    ).bins
    assert sum(bin.goods + bin.bads for bin in bins) == 750


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"arrears": {"cuts": [2, 1]}}, "must rise"),
        ({"arrears": {"cuts": [1.2, 1.4]}}, r"1\.2 <= x < 1\.4"),
        ({"housing": {"groups": [["owner"], ["rents"]]}}, 'leave out "with family"'),
        ({"housing": {"groups": [["owner"], ["rents", "OWNER"]]}}, "twice"),
    ],
)
def test_given_bins_that_cannot_stand_are_refused(build, given, message):
    with pytest.raises(SpecError, match=message):
        build(accounts(), characteristics=given)


@pytest.mark.parametrize("ridge", [0, 10])
def test_a_duplicate_is_dropped_and_a_leak_is_flagged(build, ridge, tmp_path):
    frame = accounts().with_columns(again="utilization")
    gone = dropped(build(frame, ridge=ridge))
    [twin] = {"again", "utilization"} & set(gone)
    assert "correlation of 1.00" in gone[twin]
    both = build(frame, ridge=ridge, selection={"keep": ["again", "utilization"]})
    assert {"again", "utilization"} <= set(names(both))
    with pytest.warns(FindingWarning, match="settled"):
        leaky = build(frame.with_columns(settled="bad"), ridge=ridge)
    assert leaky.results.findings[0].critical
    assert 'leak: "settled"' in findings(leaky)
    msgspec.json.decode(
        (leaky.publish(tmp_path) / "report.json").read_bytes(), type=ValidationResults
    )


def test_one_row_is_scored_like_any_other(build):
    frame = accounts()
    model = build(frame)
    whole = model.score_table(frame)
    assert all(model.score_table(frame[at]).equals(whole[at]) for at in range(20))


def test_an_empty_bin_in_recent_data_gives_a_finite_psi(build):
    frame = accounts().with_columns(day=pl.Series(["Jan-2020", "Jan-2021"] * 2000))
    frame = frame.filter((pl.col("day") == "Jan-2020") | (pl.col("housing") != "rents"))
    model = build(frame, {"date": "day"}, split={"out_of_time_from": "2021-01"})
    [housing] = [each for each in model.results.tables[0].characteristics if each.name == "housing"]
    development, *_, recent = housing.samples
    assert recent.shift.psi == psi(development.shares, recent.shares) > 0.25
    assert [period.name for period in housing.periods] == ["2020-01", "2021-01"]
    assert "have moved in the out of time sample" in findings(model)
