"""Each check of the data fires on its fault, and stays quiet on a clean twin."""

import json
import shlex

import numpy as np
import polars as pl
import pytest

from tallycard_builder import FindingWarning, build
from tests.support.data import accounts, names, outcomes

ROWS = 4000
DATA_CHECKS = {
    *("target_leak", "pure_range", "special_codes", "id_as_number", "date_as_number"),
    *("nominal_codes", "absent_category", "inverted_target", "repeated_people", "peak_or_valley"),
}


@pytest.fixture
def random():
    return np.random.default_rng(7)


def checked(frame, data=(), **sections):
    """The findings of the data checks, by code."""
    model = build({"data": {"target": "bad", **dict(data)}, **sections}, frame, report=False)
    return {finding.code: finding for finding in model.findings if finding.code in DATA_CHECKS}


def critical(frame, code, data=(), **sections):
    with pytest.warns(FindingWarning, match=code):
        return checked(frame, data, **sections)[code]


def book(random, risk=0.0, **columns):
    """Accounts whose risk falls with income, and moves by `risk` besides."""
    income = random.normal(3000, 700, ROWS).round()
    bad = outcomes(-1.3 - (income - 3000) / 900 + risk, random)
    return pl.DataFrame({"income": income, **columns, "bad": bad})


def advised(finding):
    return shlex.split(finding.text.split("--exclude ")[1])[0].split(",")


@pytest.mark.parametrize("seed", range(5))
def test_clean_accounts_raise_nothing(seed):
    assert set(checked(accounts(seed=seed), {"id": "account"})) <= {"peak_or_valley"}


@pytest.mark.parametrize("marker", [99999999, None, 0, 20000])
def test_a_value_that_stands_only_on_goods_is_a_leak(random, marker):
    frame = book(random, amount=random.integers(1000, 40000, ROWS))
    marked = pl.Series(random.random(ROWS) < 0.15)

    def with_marker(where):
        return frame.with_columns(amount=pl.when(where).then(marker).otherwise("amount"))

    leak = critical(with_marker(marked & (frame["bad"] == 0)), "target_leak")
    assert (leak.columns, leak.setting) == (["amount"], "data.exclude")
    assert "target_leak" not in checked(with_marker(marked))


def test_a_rare_category_of_nothing_but_bads_is_a_leak(random):
    frame, draw = book(random), pl.Series(random.random(ROWS))

    def with_flag(where):
        return frame.with_columns(settled=pl.when(where).then(pl.lit("Y")).otherwise(pl.lit("N")))

    is_bad = frame["bad"] == 1
    assert critical(with_flag(is_bad & (draw < 0.06)), "target_leak").columns == ["settled"]
    assert not checked(with_flag((is_bad & (draw < 0.06)) | (draw < 0.01)))


@pytest.mark.parametrize("seed", range(5))
def test_the_pure_tail_of_a_strong_score_is_no_leak(seed):
    random = np.random.default_rng(seed)
    score = random.normal(size=20_000)
    assert not checked(pl.DataFrame({"score": score, "bad": outcomes(-4 - 2 * score, random)}))


def test_a_pure_range_beyond_a_cliff_is_a_note(random):
    ratio = random.uniform(0, 50, ROWS)
    found = checked(book(random, 30 * (ratio > 49), ratio=ratio))
    assert found["pure_range"].columns == ["ratio"]
    assert not found["pure_range"].critical


def test_the_pure_tail_of_a_count_is_not_critical(random):
    late = random.poisson(1.5, ROWS)
    assert "target_leak" not in checked(book(random, late / 4 + 30 * (late >= 5), late=late))


def test_following_the_advice_leaves_out_all_that_came_after_the_outcome(random):
    frame = book(random, lent=random.lognormal(9, 0.8, ROWS).round(-2))
    bad, lent = frame["bad"].to_numpy(), frame["lent"].to_numpy()
    capital = lent * np.where(bad, random.uniform(0.2, 0.85, ROWS), 1)
    interest, fees = lent * random.uniform(0.02, 0.15, ROWS), random.exponential(20, ROWS)
    after = {
        "capital": capital,
        "interest": interest,
        "fees": fees,
        "received": capital + interest + fees,
        "relief": pl.Series([120.0, 80.0] + [None] * (ROWS - 2)),
    }
    frame = frame.with_columns(**after)
    leak = critical(frame, "target_leak")
    assert set(advised(leak)) == set(after)
    assert not checked(frame, {"exclude": advised(leak)})


def test_a_ratio_that_merely_predicts_is_no_leak(random):
    limit, use = random.lognormal(9, 0.8, ROWS), random.beta(2, 3, ROWS)
    balance = limit * use
    frame = book(random, 6 * (use - 0.4), limit=limit, balance=balance, unused=limit - balance)
    assert "target_leak" not in checked(frame)


def test_explore_and_build_give_the_same_special_codes(random, cli, tmp_path):
    days = random.integers(0, 9000, ROWS)
    frame = book(random, days=np.where(random.random(ROWS) < 0.1, 365243, days))
    found = checked(frame)["special_codes"]
    assert "special = [365243] under [characteristics.days]" in found.text
    frame.write_csv(data := tmp_path / "data.csv")
    for flags in ([], ["--target", "bad"]):
        assert cli("explore", data, *flags, "--out", tmp_path / "e.json").status == 0
        explored = json.loads((tmp_path / "e.json").read_text())["findings"]
        assert [f["text"] for f in explored if f["code"] == "special_codes"] == [found.text]
    assert not checked(frame, characteristics={"days": {"special": [365243]}})
    assert not checked(book(random, days=days))


def test_a_heap_of_nines_is_a_code_and_the_advice_keeps_the_known_ones(random):
    days = random.choice([-1, 9999, 0], ROWS, p=[0.05, 0.05, 0.9])
    days = np.where(days, days, random.integers(0, 9000, ROWS))
    found = checked(book(random, days=days), {"special": [-1]})
    assert "special = [-1, 9999]" in found["special_codes"].text


def _calendar(random, pattern):
    days = pl.Series(random.integers(16000, 18000, ROWS)).cast(pl.Date)
    return days.dt.strftime(pattern).cast(pl.Int64).to_numpy()


@pytest.mark.parametrize(
    ("name", "make", "code"),
    [
        ("umowa", lambda r: r.integers(10**9, 4 * 10**9, ROWS), "id_as_number"),
        ("umowa", lambda r: 5000 + r.permutation(3 * ROWS)[:ROWS], "id_as_number"),
        ("umowa", lambda r: np.cumsum(r.integers(2, 900, ROWS)), "id_as_number"),
        ("Vertrag", lambda r: r.integers(10**4, 10**8, ROWS), "id_as_number"),
        ("otwarcie", lambda r: r.integers(14000, 18000, ROWS), "date_as_number"),
        ("otwarcie", lambda r: r.integers(42000, 44000, ROWS), "date_as_number"),
        ("otwarcie", lambda r: _calendar(r, "%Y%m%d"), "date_as_number"),
        ("otwarcie", lambda r: _calendar(r, "%Y%m"), "date_as_number"),
    ],
)
def test_an_id_or_a_date_in_the_card_is_critical(random, name, make, code):
    values = make(random)
    frame = book(random, 1.0 * (values > np.median(values)), **{name: values})
    assert critical(frame, code).columns == [name]
    assert not checked(frame, selection={"only": ["income"]})[code].critical
    assert not checked(frame, {"exclude": [name]})


@pytest.mark.parametrize(
    "make",
    [
        lambda r: r.lognormal(15, 1, ROWS),
        lambda r: r.lognormal(21.5, 0.2, ROWS),
        lambda r: r.integers(10**6, 10**7, ROWS),
        lambda r: r.normal(16000, 900, ROWS),
        lambda r: r.integers(140, 180, ROWS) * 100,
        lambda r: r.integers(12000, 27000, ROWS),
    ],
)
def test_an_amount_in_cents_is_no_id_or_date(random, make):
    assert not checked(book(random, contract_amount=make(random).round()))


def test_numbers_whose_risk_has_no_order_are_pointed_to_text(random):
    kind = random.integers(1, 13, ROWS)
    frame = book(random, 1.0 * np.isin(kind, [2, 5, 8, 11]), kind=kind)
    assert 'type = "text" under [characteristics.kind]' in checked(frame)["nominal_codes"].text
    assert not checked(frame, characteristics={"kind": {"type": "text"}})
    assert not checked(book(random, (kind - 6) / 5, kind=kind))


def test_a_valley_needs_a_business_reason_and_is_no_label(random):
    years = random.integers(1, 30, ROWS)
    frame = book(random, ((years - 15) / 9) ** 2 - 1, years=years)
    [found] = checked(frame).values()
    assert (found.code, found.columns) == ("peak_or_valley", ["years"])
    assert '"years" (lowest at' in found.text
    assert not checked(frame, characteristics={"years": {"trend": "monotone"}})


@pytest.mark.parametrize(
    ("listed", "advice"),
    [("missing", 'missing_with = { value = "rents" }'), ("ownr", 'Did you mean "owner"?')],
)
def test_a_listed_category_that_no_row_has(listed, advice):
    def grouped(*more):
        groups = [["owner", "with family"], ["rents", *more]]
        return checked(accounts(), characteristics={"housing": {"groups": groups}})

    assert advice in grouped(listed)["absent_category"].text
    assert "absent_category" not in grouped()


def test_a_target_that_marks_the_goods(random):
    frame = book(random).with_columns(bad=1 - pl.col("bad"))
    assert critical(frame, "inverted_target").text.endswith("--bad 0")
    assert not checked(frame, {"bad": 0})
    balanced = book(random, 1.3)
    assert not checked(balanced)
    assert critical(balanced.rename({"bad": "repaid"}), "inverted_target", {"target": "repaid"})
    assert not checked(balanced.rename({"bad": "not_repaid"}), {"target": "not_repaid"})


def test_one_person_under_several_ids_in_a_flat_file(random):
    people = accounts().drop("account").with_columns(days=random.integers(0, 9000, ROWS))

    def with_own_columns(frame):
        return frame.with_columns(months_on_book=random.integers(1, 60, ROWS))

    repeated = with_own_columns(people[random.integers(0, 1200, ROWS)])
    found = checked(repeated)["repeated_people"]
    assert set(found.columns) == set(people.columns) - {"bad"}
    assert "repeated_people" not in checked(repeated, split={"group": found.columns})
    assert "repeated_people" not in checked(with_own_columns(people))


def test_rows_that_are_equal_by_chance_are_not_one_person(random):
    columns = {f"answer{at}": random.integers(0, 4, ROWS) for at in range(6)}
    frame = book(random, columns["answer0"] / 2, **columns).drop("income")
    assert "repeated_people" not in checked(frame)


def test_a_stored_spec_keeps_the_id_that_its_card_uses(random, tmp_path):
    contract = random.integers(10**9, 4 * 10**9, ROWS)
    frame = book(random, contract / 3e9, contract=contract)
    with pytest.warns(FindingWarning):
        first = build({"data": {"target": "bad"}}, frame, out=tmp_path, report=False)
    with pytest.warns(FindingWarning):
        again = build(first.path / "spec.toml", frame)
    assert "contract" in names(again)
    assert again.card == first.card
