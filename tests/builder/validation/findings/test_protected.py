"""Protected columns reach nothing that scores, and age follows the rule for the elderly."""

import numpy as np
import polars as pl
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from tallycard import SpecError, TallycardError
from tallycard_builder import FindingWarning, build
from tallycard_builder.validation.findings.of_fairness import looks_protected
from tests.support.data import accounts, characteristic, dropped, names, outcomes


def people(oldest=85, slope=0.02):
    """The older are riskier, unless the slope is negative."""
    random = np.random.default_rng(0)
    age, debt = random.integers(18, oldest, 3000), random.normal(size=3000)
    bad = outcomes(-1.5 + slope * (age - 45) + 0.7 * debt, random)
    return pl.DataFrame({"age": age, "debt": debt, "bad": bad})


def built(frame, data=(), **sections):
    spec = {"data": {"target": "bad", **dict(data)}, "split": {"holdout": 0}, **sections}
    return build(spec, frame, report=False)


def codes(model):
    return [finding.code for finding in model.findings]


SMALL = people().head(700)
NAMES = st.sampled_from(["age", "AGE", "first", "Second", "third", "debt"])
SOME = st.lists(NAMES, max_size=2, unique_by=str.lower)


@settings(max_examples=60)
@given(data=st.data())
@pytest.mark.filterwarnings("ignore::tallycard_builder.FindingWarning")
def test_nothing_that_descends_from_a_protected_column_changes_an_answer(data):
    pick = lambda *options: data.draw(st.sampled_from(options))  # noqa: E731
    derive = {
        "first": pick("age < 40", "age * 2", "debt + 1"),
        "second": pick("first + debt", "COALESCE(first, 0)", "debt * 2"),
        "third": pick("CASE WHEN second > 0 THEN 1 ELSE 0 END", "debt > 0"),
    }
    roles = {"protected": [pick("age", "Age")], "exclude": data.draw(SOME)}
    roles |= pick({}, {}, {"weight": "age"}, {"id": "age"})
    name = data.draw(NAMES)
    use = pick(
        {},
        {"selection": {"keep": [name]}},
        {"selection": {"only": [name]}},
        {"characteristics": {name: {"cuts": [0.5], "keep": True}}},
        {"segments": {"one": f"{name} > 0.5", "rest": "TRUE"}},
        {"segmentation": {"by": name}},
        {"not_scored": {"rule": f"{name} > 1"}},
    )
    try:
        model = built(SMALL, roles, derive=derive, **use)
    except TallycardError:
        event("refused")
        return
    assert "age" not in [field.name for field in model.card.fields]
    answers = (
        model.score_table(f).drop("id", strict=False) for f in (SMALL, SMALL.with_columns(age=30))
    )
    assert next(answers).equals(next(answers))


@pytest.mark.parametrize(
    "name",
    [
        "foreign_worker",
        "NationalOrigin",
        "NATIONALITY",
        "is_pregnant",
        "public assistance",
        "hasDisability",
        "CODE_GENDER",
        "DAYS_BIRTH",
    ],
)
def test_a_name_that_suggests_a_protected_basis_is_known(name):
    assert looks_protected(name)


@pytest.mark.parametrize(
    "name", ["trace_count", "Essex_branch", "foreign_currency_spend", "origination_fee"]
)
def test_other_names_are_not(name):
    assert not looks_protected(name)


def test_a_suspect_column_is_noted_under_any_derived_name():
    frame = accounts().rename({"housing": "foreign_worker"})
    model = built(frame, {"exclude": ["foreign_worker"]}, derive={"x": "foreign_worker = 'rents'"})
    [finding] = [f for f in model.findings if f.code == "protected_name"]
    assert ("x" in names(model), list(finding.columns)) == (True, ["foreign_worker"])


BANDS = pl.col("age").replace_strict(
    range(18, 90), np.repeat(["18-30", "31-45", "46-64", "65+"], [13, 15, 19, 25]).tolist()
)


@pytest.mark.parametrize(
    ("change", "sections"),
    [
        (pl.col("age"), {}),
        (pl.col("age"), {"scale": {"higher_is": "worse"}}),
        (BANDS, {}),
        (pl.col("age"), {"derive": {"years": "age - 18"}, "selection": {"only": ["years"]}}),
    ],
)
def test_fewer_points_for_the_elderly_is_critical_and_more_is_not(change, sections):
    with pytest.warns(FindingWarning, match=r"62 or more can get .* US Regulation B"):
        built(people().with_columns(change), **sections)
    kind = people(slope=-0.02).with_columns(pl.col("age").clip(None, 60))
    assert "elderly_applicants" not in codes(built(kind.with_columns(change), **sections))


def test_the_age_of_a_thing_is_no_age_unless_the_spec_says_so():
    frame = people().rename({"age": "account_age"})
    assert "elderly_applicants" not in codes(built(frame))
    with pytest.warns(FindingWarning, match="Regulation B"):
        built(frame, fairness={"age": ["account_age"]})


@pytest.mark.parametrize("coding", ["woe", "refined", "dummy"])
@pytest.mark.parametrize("oldest", [85, 60])
def test_elderly_from_makes_the_card_meet_the_rule(coding, oldest, tmp_path):
    frame = people(oldest)
    model = built(frame, fairness={"elderly_from": 62}, fit={"coding": coding})
    every = pl.DataFrame({"age": range(18, 100), "debt": 0.0})
    points = model.score_table(every, points=True)["points_age"]
    assert points[62 - 18 :].min() == points.max() > points.min()
    assert 62 in characteristic(model, "age").cuts
    assert model.score_table(frame)["pd"].mean() == pytest.approx(frame["bad"].mean(), rel=0.03)
    again = build(model.publish(tmp_path) / "spec.toml", frame, report=False)
    assert again.checksum == model.checksum


@pytest.mark.parametrize(
    ("name", "factor", "start"),
    [("DAYS_BIRTH", -365, 0), ("YearOfBirth", -1, 2020), ("age_months", 12, 0)],
)
def test_an_age_that_is_not_in_years_is_still_an_age(name, factor, start):
    frame = people().with_columns((start + factor * pl.col("age")).alias(name)).drop("age")
    with pytest.warns(FindingWarning, match="cannot be checked"):
        built(frame)
    limited = built(frame, fairness={"elderly_from": 62})
    assert "cannot correct" in dropped(limited)[name]
    assert "no_age_column" in codes(limited)
    years = {"years": f"({name} - {start}) / {factor}"}
    mended = built(frame, derive=years, fairness={"elderly_from": 62, "age": ["years"]})
    assert set(mended.card.characteristic_names) == {"years", "debt"}
    assert not {"elderly_applicants", "no_age_column"}.intersection(codes(mended))


@pytest.mark.parametrize("name", ["age_months", "birth_region"])
def test_a_loans_age_and_a_place_of_birth_are_no_age(name):
    assert "elderly_applicants" not in codes(built(people().rename({"age": name})))


def test_elderly_from_leaves_out_what_it_cannot_correct():
    sections = {"derive": {"strain": "age * debt"}, "fairness": {"elderly_from": 62}}
    assert "cannot correct" in dropped(built(people(), **sections))["strain"]
    with pytest.raises(SpecError, match="cannot correct"):
        built(people(), selection={"keep": ["strain"]}, **sections)
    with pytest.warns(FindingWarning, match="cannot be checked"):
        built(people(), derive=sections["derive"], selection={"only": ["strain"]})


@pytest.mark.parametrize(
    ("sections", "is_noted"),
    [
        ({"not_scored": {"old": "age >= 75"}}, True),
        ({"segments": {"rest": "age BETWEEN 18 AND 61", "old": "TRUE"}}, True),
        ({"not_scored": {"minor": "age < 21 OR age > 110"}}, False),
        ({"segments": {"young": "age < 30", "rest": "age >= 30"}}, False),
    ],
)
def test_a_rule_or_a_segment_that_sets_the_elderly_apart_is_noted(sections, is_noted):
    model = built(people(), selection={"only": ["debt"]}, **sections)
    assert ("elderly_set_apart" in codes(model)) == is_noted
