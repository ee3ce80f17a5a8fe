"""Where missing values, special codes and rare categories go, and text that has an order."""

import numpy as np
import polars as pl
import pytest

from tallycard import SpecError
from tallycard_builder import build
from tallycard_builder.binning.ordering import in_order
from tallycard_builder.data.columns import TextColumn
from tests.support.data import accounts, built, characteristic, outcomes

CUTS = {"cuts": [2200, 3000, 4000], "special": [-9, -8]}
CODED = accounts().with_columns(
    income=pl.when(pl.int_range(4000) % 40 == 0).then(-9).otherwise("income")
)


def points(model, name):
    return {bin.label: bin.points for bin in characteristic(model, name).bins}


def rebuilt(model, frame, folder):
    return build(model.publish(folder) / "spec.toml", frame, report=False)


def quietly(frame, **sections):
    spec = {"data": {"target": "bad"}, "split": {"holdout": 0}, **sections}
    return build(spec, frame, report=False)


@pytest.mark.parametrize("coding", ["woe", "refined", "dummy"])
def test_joined_bins_share_their_points_and_their_woe(coding, tmp_path):
    settings = CUTS | {
        "missing_with": {"value": 3500},
        "special_with": {"-9": "missing", "-8": "worst"},
    }
    model = quietly(CODED, characteristics={"income": settings}, fit={"coding": coding})
    given = points(model, "income")
    assert given["missing"] == given["special -9"] == given["3000 <= x < 4000"]
    assert given["special -8"] == given["x < 2200"] == min(given.values())
    bins = characteristic(model, "income").bins
    pooled = [bins[2], bins[4], bins[6]]
    goods, bads = sum(b.goods for b in pooled), sum(b.bads for b in pooled)
    odds = (CODED["bad"] == 0).sum() / CODED["bad"].sum()
    assert [b.woe for b in pooled] == pytest.approx([np.log(goods / bads / odds)] * 3, abs=1e-6)
    assert bins[6].goods + bins[6].bads == CODED["income"].null_count()
    answer = model.score(CODED.row(1, named=True) | {"income": -8})
    assert (answer.points["income"], list(answer.warnings)) == (min(given.values()), [])
    assert rebuilt(model, CODED, tmp_path).checksum == model.checksum


@pytest.mark.parametrize("coding", ["woe", "refined", "dummy"])
def test_worst_is_the_worst_even_if_the_missing_are_good(coding):
    blank = (pl.col("bad") == 0) & (pl.int_range(4000) % 4 == 0) | (pl.int_range(4000) % 50 == 1)
    frame = accounts().with_columns(utilization=pl.when(~blank).then("utilization"))
    settings = {"utilization": {"missing_with": "worst", "cuts": [0.2, 0.4, 0.6], "keep": True}}
    model = built(frame, characteristics=settings, fit={"coding": coding})
    given = points(model, "utilization")
    assert given["missing"] == min(given.values()) < max(given.values())
    assert model.score_table(frame)["pd"].mean() == pytest.approx(frame["bad"].mean(), rel=0.03)


def test_nearest_joins_the_bin_of_the_most_similar_risk():
    apart = characteristic(built(accounts(), characteristics={"income": CUTS}), "income").bins
    nearest = min(apart[:4], key=lambda bin: abs(bin.woe - apart[-1].woe))
    given = points(
        built(accounts(), characteristics={"income": CUTS | {"missing_with": "nearest"}}), "income"
    )
    assert given["missing"] == given[nearest.label]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"income": {"special_with": {"-7": "worst"}}}, '"-7", which is no special code'),
        ({"income": {"missing_with": {"value": "low"}}}, 'no bin holds "low"'),
        ({"income": {"missing_with": "best"}}, "must be one of"),
        ({"income": {"missing_with": "missing"}}, "missing_with must be"),
        ({"income": {"other_with": "worst"}}, "other_with is for text"),
        ({"housing": {"missing_with": {"value": "boat"}}}, 'No bin of "housing" holds "boat"'),
        ({"housing": {"order": ["owner", "rents"]}}, 'leaves out "with family"'),
    ],
)
def test_a_control_that_cannot_apply_is_refused_by_name(settings, message):
    with pytest.raises(SpecError, match=message):
        built(accounts(), characteristics=settings)


def test_a_characteristic_has_its_own_limits():
    model = built(
        accounts(), characteristics={"utilization": {"max_bins": 3}, "income": {"min_share": 0.2}}
    )
    assert len(characteristic(model, "utilization").cuts) == 2
    assert min(bin.share for bin in characteristic(model, "income").bins[:-1]) >= 0.2
    assert len(characteristic(built(accounts()), "utilization").cuts) > 2


def towns():
    random = np.random.default_rng(0)
    town = np.where(
        random.random(6000) < 0.7, random.integers(0, 4, 6000), random.integers(4, 400, 6000)
    )
    bad = outcomes(-2 + 0.4 * np.minimum(town, 4), random)
    return pl.DataFrame({"town": [f"Town {n}" for n in town], "bad": bad})


def test_rare_categories_share_a_bin_that_new_ones_join(tmp_path):
    model = quietly(towns())
    town = characteristic(model, "town")
    assert sum(map(len, town.groups)) == 4
    new, rare = model.score({"town": "Newtown"}), model.score({"town": "Town 77"})
    assert (new.score, list(new.warnings)) == (rare.score, [])
    assert new.points["town"] == town.bins[-1].points < 0
    assert rebuilt(model, towns(), tmp_path).checksum == model.checksum
    strict = quietly(towns(), policy={"unseen": "refuse"})
    assert characteristic(strict, "town").bins[-1].unseen


def test_given_groups_may_leave_the_rest_to_any_other():
    settings = {"groups": [["owner"], ["rents"]], "other_with": {"value": "owner"}}
    bins = characteristic(built(accounts(), characteristics={"housing": settings}), "housing").bins
    assert (bins[-1].points, bins[-1].unseen) == (bins[0].points, False)


@pytest.mark.parametrize(
    "texts",
    [
        ["< 1 year", "1 year", "2 years", "9 years", "10+ years"],
        ["0yrs 2mon", "0yrs 10mon", "0yrs 11mon", "1yrs 0mon", "16yrs 3mon"],
        ["3 days", "2 weeks", "6 months", "1 year"],
        ["under $900", "$900 - $2,500", "$2,500 - $10,000", "over $10,000"],
        ["18-25", "26-40", "41+"],
        ["9 kg", "10 kg", "100 kg"],
    ],
)
def test_amounts_with_a_unit_are_put_in_order(texts):
    column = TextColumn("x", np.arange(len(texts) + 1), sorted(texts), False, [])
    ordered = in_order(column, None)
    assert (ordered.ordered, ordered.categories) == (True, texts)
    assert [*np.array([*texts, ""])[ordered.codes]] == [*sorted(texts), ""]


@pytest.mark.parametrize(
    "texts",
    [
        ["007", "010", "200"],
        ["1a", "2b", "3c"],
        ["A11", "A12", "A13"],
        ["1 kg", "2 years", "3 kg"],
        ["12-3456", "13-0001", "99-1234"],
        ["1 owner", "2 tenant", "3 other"],
    ],
)
def test_codes_are_not_put_in_order(texts):
    assert not in_order(TextColumn("x", np.arange(3), texts, False, []), None).ordered


@pytest.mark.parametrize("given", [False, True])
def test_ordered_text_is_binned_in_runs_that_follow_a_trend(given, tmp_path):
    random = np.random.default_rng(0)
    levels = [f"grade {c}" for c in "qwertyuiopas"] if given else [f"{n} months" for n in range(12)]
    rank = random.integers(0, 12, 3000)
    frame = pl.DataFrame({"x": np.array(levels)[rank], "bad": outcomes(-1 - 0.12 * rank, random)})
    model = quietly(frame, characteristics={"x": {"order": levels} if given else {}})
    groups = characteristic(model, "x").groups
    assert [category for group in groups for category in group] == levels
    assert 2 < len(groups) < 12
    assert model.results.tables[0].characteristics[0].trend == "falling"
    assert rebuilt(model, frame, tmp_path).checksum == model.checksum
