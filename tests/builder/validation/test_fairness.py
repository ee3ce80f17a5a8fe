"""Each group's measurements, against polars, scikit-learn and statsmodels."""

import msgspec
import numpy as np
import polars as pl
import pytest
from msgspec.structs import replace
from sklearn.metrics import roc_auc_score
from statsmodels.stats.proportion import confint_proportions_2indep

from tallycard.card import Condition
from tallycard.derive.tree import literal
from tallycard.errors import SpecError
from tallycard_builder.data.columns import NumberColumn, TextColumn
from tallycard_builder.data.samples import Sample
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import FairnessSpec
from tallycard_builder.validation.fairness.disparities import fairness
from tests.support.data import accounts, built

FRAME = accounts()
BAD = FRAME["bad"].to_numpy() == 1
RANDOM = np.random.default_rng(1)
#: Group b rents more often, c is tiny, and a few have no group.
CODES = (RANDOM.random(4000) < np.where(FRAME["housing"] == "rents", 0.8, 0.1)).astype(int)
CODES[:10], CODES[10:110] = 2, 3
GROUP = TextColumn("group", CODES, ["a", "<b>", "c"], False, [])
AGE = NumberColumn("Age", RANDOM.integers(18, 80, 4000).astype(float))


@pytest.fixture(scope="module")
def model():
    return built(FRAME, policy={"approval_rate": 0.6})


def measure(model, columns, rows=None, weight=None, bad=BAD, **settings):
    rows = np.arange(4000) if rows is None else rows
    weight = np.ones(len(rows)) if weight is None else weight
    answer = model.score_table(FRAME[rows], points=True)
    sample = Sample("holdout", rows, bad[rows], weight, None)
    return fairness(model.card, sample, answer, columns, FairnessSpec(**settings))


def page(found):
    assert msgspec.json.decode(msgspec.json.encode(found[0]), type=type(found[0])) == found[0]
    return fill("fairness.html", fairness=found)


def test_each_groups_figures_and_the_characteristic_behind_the_gap(model):
    (found,) = measure(model, [GROUP], np.arange(4000)[::-1])
    answer = model.score_table(FRAME, points=True)
    a, b = (answer.filter(code == CODES) for code in (0, 1))
    approved = [(each["decision"] == "approve").sum() for each in (a, b)]
    own = dict(found.measured)["<b>"]
    assert found.reference == "a"
    assert (own.mean_score, own.mean_pd) == pytest.approx((b["score"].mean(), b["pd"].mean()))
    assert own.ratio == pytest.approx(approved[1] / len(b) / (approved[0] / len(a)))
    assert own.ratio_interval == pytest.approx(
        confint_proportions_2indep(approved[1], len(b), approved[0], len(a), "log", "ratio")
    )
    assert own.auc == pytest.approx(roc_auc_score(BAD[CODES == 1], b["pd"]))
    assert own.parts == pytest.approx(
        {name: b[f"points_{name}"].mean() - a[f"points_{name}"].mean() for name in own.parts}
    )
    assert sum(own.parts.values()) == pytest.approx(own.gap)
    assert next(iter(own.parts)) == "housing"
    assert found.under_ratio == ["<b>"]
    assert [(g.name, g.rows, g.measures is None) for g in found.groups[2:]] == [
        ("c", 10, True),
        ("missing", 100, False),
    ]
    assert "too few" in page([found])
    assert "<b>" not in page([found])


def test_a_group_whose_pds_are_too_low_is_told_from_one_whose_pds_hold(model):
    worse = BAD | ((CODES == 1) & (np.arange(4000) % 8 == 0))
    found = measure(model, [GROUP], bad=worse)
    groups = dict(found[0].measured)
    assert groups["<b>"].calibration_p < 0.001 < 0.05 < groups["a"].calibration_p
    assert "too low" in page(found)


def test_a_weight_of_two_acts_as_a_repeated_row_and_adds_no_evidence(model):
    twice = np.arange(4000) < 2000
    weighted, repeated = (
        dict(measure(model, [GROUP], **given)[0].measured)["<b>"]
        for given in ({"weight": 1.0 + twice}, {"rows": np.r_[0:4000, 0:2000]})
    )
    for name in ("mean_score", "ratio", "auc", "bad_rate", "mean_pd", "parts", "goods_approved"):
        assert getattr(weighted, name) == pytest.approx(getattr(repeated, name))
    assert np.ptp(weighted.ratio_interval) > np.ptp(repeated.ratio_interval)


def test_a_gap_that_comes_from_the_segments_is_laid_to_their_mix(model):
    first = model.card.segments[0]
    when = Condition(sql="TRUE", expression=literal(True))
    card = replace(model.card, segments=(replace(first, name="x", when=when),))
    in_y = pl.Series(CODES == 1)
    arrears = pl.when(in_y).then(None).otherwise(40)
    answer = model.score_table(FRAME, points=True).with_columns(
        *(pl.lit(0).alias(f"points_{n}") for n in card.characteristic_names if n != "arrears"),
        points_arrears=arrears,
        segment=pl.when(in_y).then(pl.lit("y")).otherwise(pl.lit("x")),
        score=pl.when(pl.int_range(4000) > 200).then(arrears.fill_null(25) + 500),
    )
    sample = Sample("holdout", np.arange(4000), BAD, np.ones(4000), None)
    found = fairness(card, sample, answer, [GROUP], FairnessSpec())
    own = dict(found[0].measured)["<b>"]
    assert (own.gap, own.segment_mix, own.parts["arrears"]) == pytest.approx((-15, -15, 0))
    assert sum(group.rows for group in found[0].groups) == 3799
    assert "Segment mix" in page(found)


def test_numbers_go_in_bands_and_many_categories_are_pooled(model):
    sex = NumberColumn("sex", 1.0 + (CODES == 1))
    size = NumberColumn("size", RANDOM.random(4000))
    town = TextColumn("town", np.arange(4000) % 40, [f"t{n:02}" for n in range(40)], False, [])
    found = measure(model, [AGE, sex, size, town], reference={"age": 40, "sex": 2, "town": "T39"})
    names = [[group.name for group in each.groups] for each in found]
    assert names[0] == ["x < 25", "25 <= x < 35", "35 <= x < 50", "50 <= x < 62", "x >= 62"]
    assert (names[1], len(names[2]), names[3][-1]) == (["1", "2"], 4, "the other 27")
    assert [found[at].reference for at in (0, 1, 3)] == ["35 <= x < 50", "2", "t39"]
    (given,) = measure(model, [AGE], bands={"AGE": (62,)})
    assert [group.rows for group in given.groups] == np.bincount(AGE.values >= 62).tolist()


def test_no_cutoff_a_reversed_scale_and_too_few_accounts(model):
    reverse = built(FRAME, scale={"higher_is": "worse"})
    found = measure(reverse, [GROUP])
    own = dict(found[0].measured)["<b>"]
    assert (own.ratio, own.auc > 0.65, own.gap > 0) == (None, True, True)
    assert "no cutoff" in page(found)
    assert "nothing to compare" in page(measure(model, [GROUP, AGE], np.arange(40)))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"bands": {"agee": (1,)}}, 'Did you mean "Age"'),
        ({"bands": {"age": (40, 30)}}, "must rise"),
        ({"bands": {"group": (1,)}}, "holds no numbers"),
        ({"reference": {"group": "z"}}, 'no group "z"'),
        ({"reference": {"age": "old"}}, 'no group "old"'),
        ({"reference": {"group": "c"}}, "under 50 accounts"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(model, settings, said):
    with pytest.raises(SpecError, match=said):
        measure(model, [GROUP, AGE], **settings)
