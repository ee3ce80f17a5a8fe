"""What a model gives a notebook: its table, WOE and bins, HTML, pandas frames and a pickle."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tallycard
from tallycard import DataError, SpecError
from tallycard_builder import build
from tallycard_builder.demo import MONTHLY
from tests.support.data import ACCOUNT, DEMO, FIXTURES, accounts, built

STORED = FIXTURES / "stored"


@pytest.fixture(scope="module")
def model(loans):
    return tallycard.load(loans)


def as_pandas(frame):
    return pd.DataFrame(frame.to_dict(as_series=False))


def test_woe_is_the_log_ratio_of_the_shares_of_goods_and_bads_in_the_bin():
    frame = accounts()
    card = built(frame)
    bins, woe = card.transform(frame, to="bin"), card.transform(frame)
    bad = frame["bad"].to_numpy() == 1
    ivs = {c.name: c.iv for c in card.results.tables[0].characteristics}
    for name in bins.columns:
        for label in bins[name].unique():
            inside = (bins[name] == label).to_numpy()
            expected = np.log(inside[~bad].mean() / inside[bad].mean())
            assert woe[name].filter(inside).to_numpy() == pytest.approx(expected, abs=1e-5)
        assert card.table(name)["iv"].sum() == pytest.approx(ivs[name], abs=1e-5)


def test_each_segments_bins_are_looked_up_in_its_own_table():
    frame = accounts()
    segments = {"clean": "arrears = 0", "late": "arrears > 0"}
    card = built(frame, segments=segments, not_scored={"full": "utilization > 0.85"})
    scored, table = card.score_table(frame), card.table()
    assert scored["score"].has_nulls()
    bins, points, woe = (card.transform(frame, to) for to in ("bin", "points", "woe"))
    printed = {(r["segment"], r["characteristic"], r["bin"]): r for r in table.to_dicts()}
    for name in bins.columns:
        rows = [
            printed.get((s, name, b), {})
            for s, b in zip(scored["segment"], bins[name], strict=True)
        ]
        assert points[name].to_list() == [row.get("points") for row in rows]
        assert woe[name].to_list() == [row.get("woe") for row in rows]
    base = [printed.get((s, "Base points", None), {}).get("points") for s in scored["segment"]]
    assert (points.sum_horizontal() + pl.Series(base)).to_list() == scored["score"].to_list()


def test_a_long_group_is_written_in_full():
    long = "with family, " + "and with their family " * 6 + "too"
    frame = accounts().with_columns(pl.col("housing").replace("with family", long))
    card = built(frame, characteristics={"housing": {"groups": [["owner", long], ["rents"]]}})
    assert f'owner, "{long}"' in card.table("housing")["bin"]
    assert set(card.transform(frame, "bin")["housing"]) == {f'owner, "{long}"', "rents"}


def test_a_new_category_has_no_evidence_and_a_bad_value_is_refused(model):
    frame = pl.DataFrame([ACCOUNT | {"housing": "boat"}])
    assert model.transform(frame)["housing"].to_list() == [0]
    assert model.transform(frame.clear()).shape == (0, 4)
    with pytest.raises(DataError, match=r'row 1, column "income".*about 5k'):
        model.transform(frame.with_columns(income=pl.lit("about 5k")))
    with pytest.raises(SpecError, match='"bins"'):
        model.transform(frame, to="bins")
    with pytest.raises(SpecError, match='Did you mean "income"'):
        model.table("incme")


def test_an_imported_card_gives_bins_but_no_woe(cli, refused, tmp_path):
    (tmp_path / "card.csv").write_text(
        "characteristic,bin,points\narrears,x < 1,9\narrears,x >= 1,2"
    )
    cli("import", tmp_path / "card.csv", "--out", tmp_path / "copy")
    copy, frame = tallycard.load(tmp_path / "copy"), pl.DataFrame({"arrears": [1, 0]})
    assert copy.transform(frame, "bin")["arrears"].to_list() == ["x >= 1", "x < 1"]
    assert "x &lt; 1" in copy._repr_html_()
    with pytest.raises(DataError, match="no WOE"):
        copy.transform(frame)
    assert "no WOE" in refused("score", tmp_path / "copy", tmp_path / "card.csv", "--woe")


def test_the_command_adds_bins_and_woe_after_the_old_columns(cli, model, loans, tmp_path):
    frame = accounts(50)
    frame.write_csv(tmp_path / "new.csv")
    old, new = (
        pl.read_csv(io.StringIO(cli("score", loans, tmp_path / "new.csv", "--points", *more).out))
        for more in ((), ("--bins", "--woe"))
    )
    assert new[:, : old.width].equals(old)
    added = [
        model.transform(frame, to).select(pl.all().name.prefix(f"{to}_")) for to in ("bin", "woe")
    ]
    assert new[:, old.width :].equals(added[0].hstack(added[1]))


def test_pandas_comes_back_with_its_index(model):
    frame = as_pandas(accounts(6)).set_axis(list("fedcbb")).astype({"income": object})
    frame.iloc[1, 2] = "about 5k"
    scored = model.score_table(frame, output="pandas")
    assert list(scored.index) == list("fedcbb")
    assert scored["score"].dtype == "Int64"
    assert scored["score"].isna().tolist() == [False, True, False, False, False, False]
    assert (
        scored["score"].dropna().tolist()
        == model.score_table(frame)["score"].drop_nulls().to_list()
    )
    assert list(model.transform(frame[2:], output="pandas").index) == list("dcbb")


def test_monthly_rows_come_back_with_the_index_of_the_month_that_was_scored():
    model = tallycard.load(DEMO.with_name("limit-increase"))
    frame = as_pandas(pl.read_parquet(MONTHLY).head(70)).sample(frac=1, random_state=1)
    woe = model.transform(frame, output="pandas")
    rows = frame.loc[woe.index]
    assert rows["account"].tolist() == woe["id"].tolist()
    assert rows["month"].tolist() == frame.groupby("account")["month"].max()[woe["id"]].tolist()


def test_pandas_needs_no_pyarrow_and_scoring_needs_no_pandas(loans):
    program = f"""
import sys
sys.modules["pyarrow"] = None
import polars as pl, tallycard
model = tallycard.load({str(loans)!r})
model.transform(pl.DataFrame([{ACCOUNT!r}]))
assert "pandas" not in sys.modules
import pandas as pd
frame = pd.DataFrame([{ACCOUNT!r}], index=["a"])
print(model.score_table(frame, output="pandas").loc["a", "status"])
print(model.table(output="pandas").loc[0, "characteristic"])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["scored", "Base points"], done.stderr


@pytest.mark.parametrize("engine", ["table", "onnx"])
@pytest.mark.parametrize("kind", ["flat-1", "segmented-1"])
def test_a_pickled_model_scores_alike(kind, engine):
    model = tallycard.load(STORED / kind / "model", engine=engine)
    frame = pl.read_csv(STORED / kind / "accounts.csv", infer_schema=False)
    copy = pickle.loads(pickle.dumps(model))
    assert repr(copy) == repr(model)
    assert copy.score_table(frame, points=True).equals(model.score_table(frame, points=True))


def test_users_text_stays_text_in_html():
    frame = accounts().with_columns(pl.col("housing").replace("rents", "<script>x</script>"))
    page = built(frame.rename({"arrears": "<b>arrears"}))._repr_html_()
    assert "&lt;script&gt;x" in page
    assert "&lt;b&gt;arrears" in page
    assert "<script" not in page
    assert "<b>" not in page


def test_a_spec_takes_numpy_values_and_numbered_columns():
    frame = as_pandas(accounts()).set_axis(range(6), axis=1)
    loose = {
        "data": {"target": np.int64(5), "id": 0, "bad": np.array([1]), "exclude": pd.Index([2])},
        "split": {"holdout": np.float32(0.2), "seed": np.int32(3)},
        "binning": {"recut": np.False_},
        "characteristics": {
            1: {"cuts": np.array([0.3, 0.6], np.float32)},
            3: {"groups": [np.array(["owner", "with family"]), pl.Series(["rents"])]},
            4: {"cuts": range(1, 3)},
        },
    }
    strict = {
        "data": {"target": "5", "id": "0", "bad": [1], "exclude": ["2"]},
        "split": {"holdout": 0.2, "seed": 3},
        "binning": {"recut": False},
        "characteristics": {
            "1": {"cuts": [0.3, 0.6]},
            "3": {"groups": [["owner", "with family"], ["rents"]]},
            "4": {"cuts": [1, 2]},
        },
    }
    model = build(loose, frame)
    assert model.card == build(strict, frame).card
    scored = model.score_table(frame, id=0)
    assert scored["id"][0] == "A-00000"
    assert model.score(frame.iloc[0].to_dict()).score == scored["score"][0]
    assert model.score(frame.iloc[0]).score == scored["score"][0]
    numbers = {"1": np.float32(frame[1][0]), "3": np.str_(frame[3][0]), "4": np.int8(frame[4][0])}
    assert model.score(numbers, id=np.int64(7)).to_dict()["score"] == scored["score"][0]
    with pytest.raises(SpecError, match="finite"):
        build({**loose, "split": {"holdout": np.float64("nan")}}, frame)
