"""`tallycard score` names the row of each error, and names it once."""

from pathlib import Path

import polars as pl
import pytest

MODEL = Path(__file__).parents[2] / "artifacts" / "limit-increase"
GOOD = {"education": "university", "months_late": "0", "balance": "900", "payment": "90"}


@pytest.mark.parametrize(
    ("changes", "place"),
    [
        ({3: {"balance": "x"}}, ', account "a", row 3, column "balance"'),
        ({7: {"credit_limit": "x"}}, ', row 7, account "a", column "credit_limit"'),
        ({3: {"balance": "x"}, 7: {"credit_limit": "x"}}, ', account "a", row 3, column "balance"'),
        ({4: {"month": "x"}, 7: {"credit_limit": "x"}}, ', account "a", row 4, column "month"'),
    ],
)
def test_an_error_in_monthly_rows_names_its_row_once(cli, tmp_path, changes, place):
    rows = [
        {"account": "a", "month": f"2024-0{row}", "credit_limit": "5000", **GOOD}
        | changes.get(row, {})
        for row in range(2, 8)
    ]
    pl.DataFrame(rows).write_csv(tmp_path / "rows.csv")
    assert f"rows.csv{place}" in cli("score", MODEL, tmp_path / "rows.csv").err
