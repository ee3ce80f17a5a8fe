"""Every reason that a demo card gives is true of the account, by its raw fields."""

import re

import polars as pl
import pytest

from tallycard_builder import build, demo

#: One row an account, with month 1 the latest. The monthly file holds the same figures.
RAW = pl.read_parquet(demo.DATA)
AGO = {"last month": 1, "two months ago": 2, "four months ago": 4, "six months ago": 6}
WHEN, AMOUNT = f"({'|'.join(AGO)})", r"NT\$([\d,]+)"
USED = pl.col("balance_1") / pl.col("credit_limit")
#: `utilization` is that share, to three decimal places.
ROUNDING = 0.0005


def months(column, count=6):
    return [f"{column}_{month}" for month in range(1, count + 1)]


def number(text):
    return int(text.replace(",", ""))


CLAIMS = {
    f"Your account was in arrears {WHEN}": lambda when: pl.col(f"months_late_{AGO[when]}") >= 1,
    "Your account was in arrears within the last six months": lambda: (
        pl.max_horizontal(months("months_late")) >= 1
    ),
    "Your account was two or more months in arrears within the last six months": lambda: (
        pl.max_horizontal(months("months_late")) >= 2
    ),
    f"Nothing was paid into your account {WHEN}": lambda when: pl.col(f"payment_{AGO[when]}") == 0,
    f"You paid in less than {AMOUNT} {WHEN}": lambda limit, when: (
        pl.col(f"payment_{AGO[when]}") < number(limit)
    ),
    f"You paid in less than {AMOUNT} a month .* (three|six) months": lambda limit, span: (
        pl.mean_horizontal(months("payment", {"three": 3, "six": 6}[span])) < number(limit)
    ),
    f"Your credit limit is under {AMOUNT}": lambda limit: pl.col("credit_limit") < number(limit),
    f"Less than {AMOUNT} of your credit limit is unused": lambda limit: (
        pl.col("credit_limit") - pl.col("balance_1") < number(limit)
    ),
    f"Your balance averaged under {AMOUNT} over the last six months, .*": lambda limit: (
        pl.mean_horizontal(months("balance")) < number(limit)
    ),
    "Your balance is under 2% of your limit, .*": lambda: USED < 0.02,
    r"Your balance is about (\d+)% of your credit limit or more": lambda share: (
        number(share) / 100 <= USED + ROUNDING
    ),
    "Your balance is about as high as your credit limit, or higher": lambda: USED + ROUNDING >= 1,
    "The level of education on your application": lambda: pl.col("education").is_in(
        ["high school", "university", "unknown"]
    ),
}


def claim(text):
    [(found, rule)] = [(m, rule) for p, rule in CLAIMS.items() if (m := re.fullmatch(p, text))]
    return rule(*found.groups())


@pytest.mark.parametrize(
    ("name", "data"), [("credit-card", demo.DATA), ("limit-increase", demo.MONTHLY)]
)
def test_every_reason_holds_for_every_account_that_gets_it(name, data):
    model = build(demo.SPECS[name], report=False)
    answer = model.score_table(pl.read_parquet(data), reason_texts=True)
    given = answer.unpivot(pl.selectors.matches("^reason.*text"), index="id").drop_nulls()
    given = given.join(RAW.with_columns(id=pl.col("account").cast(answer["id"].dtype)), on="id")
    assert given["value"].n_unique() >= 10
    for (text,), accounts in given.group_by("value"):
        assert accounts.select(claim(text).all()).item(), text
    assert not [f for f in model.findings if f.critical or "reason" in f.code]


def test_each_demo_needs_only_the_fields_that_callers_send():
    flat = {"credit_limit", "utilization", "education", *months("months_late"), *months("payment")}
    flat -= {
        "months_late_2",
        "months_late_3",
        "months_late_5",
        "payment_3",
        "payment_5",
        "payment_6",
    }
    monthly = {"education", "months_late", "balance", "payment", "credit_limit"}
    for name, sent in (("credit-card", flat), ("limit-increase", monthly)):
        assert {field.name for field in build(demo.SPECS[name], report=False).card.fields} <= sent
