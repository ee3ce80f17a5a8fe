"""Warehouses' folders, SAS files, and text that names its columns badly or not at all."""

import datetime as dt
import io
import json
import string
import struct
from pathlib import PurePosixPath, PureWindowsPath

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from deltalake import DeltaTable, write_deltalake

import tallycard
from tallycard.errors import DataError
from tallycard.tables.database import read_only_uri
from tallycard.tables.options import Expected, ReadOptions
from tallycard.tables.source import open_table
from tallycard.tables.table import Wanted
from tallycard_builder import build
from tests.support.data import accounts

DAYS, SECONDS = 22_005.0, 22_005 * 86_400.0 + 3723


def whole(path, **options):
    with open_table(path, ReadOptions(**options), Expected()) as table:
        return table.read(table.columns).frame, "; ".join(table.summary())


@pytest.mark.parametrize(
    ("formats", "number", "text"),
    [
        (
            "DATE9. DATE11. DAY2. DDMMYYP10. DOWNAME. JULIAN7. MMDDYYS8. MMYYN6. MONNAME3. MONTH. "
            "MONYY7. QTRR. WEEKDATX29. WEEKV11. WORDDATE18. YEAR4. YYMMN6. YYMMDDD10. YYMON7. "
            "YYQRC8. E8601DA10. B8601DA. NLDATEYM. DEUDFDE9. MINGUO. JDATEYMD. monyy.",
            DAYS,
            "2020-03-31",
        ),
        (
            "DATETIME22.3 DATEAMPM. DTDATE9. DTMONYY7. DTYEAR4. DTYYQC. E8601DN10. B8601DT. "
            "E8601DZ. E8601LX. MDYAMPM. NLDATM30. EURDFDT. JDATEYT. JDATEYTW. JNENGOT. TWMDY.",
            SECONDS,
            "2020-03-31 01:02:03",
        ),
        ("TIME8. HHMM. HOUR. MMSS. TOD. E8601TM. NLTIME.", 3723.0, "01:02:03"),
        ("TIME9. HHMM. HOUR. MMSS.", -90_123.5, "-25:02:03.500000"),
        ("TOD. TIMEAMPM.", SECONDS, "01:02:03"),
        ("BEST12. COMMA9.2 DOLLAR8. Z5. DAYSLATE. YEARBAND.", DAYS, DAYS),
    ],
)
def test_sas_dates_count_from_1960_in_every_format(tmp_path, formats, number, text):
    named = {f"v{at}": format for at, format in enumerate(formats.split())}
    frame = pd.DataFrame({name: [number, None] for name in named}).assign(last="x")
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format=named)
    read = whole(tmp_path / "a.xpt")[0].drop("last")
    assert dict(zip(named.values(), read.row(0), strict=True)) == dict.fromkeys(
        named.values(), text
    )
    assert set(read.row(1)) == {None}


def test_a_card_that_binned_sas_day_numbers_still_gets_them(tmp_path):
    frame = pd.DataFrame({"opened": [DAYS]})
    pyreadstat.write_xport(frame, str(tmp_path / "a.xpt"), variable_format={"opened": "MONYY7."})
    with open_table(tmp_path / "a.xpt", ReadOptions(), Expected()) as table:
        [batch] = table.batches(Wanted(["opened"], {"opened"}, scoring=True))
        assert batch.frame.item() == DAYS
        assert "as SAS counts them" in table.summary()[-1]


def test_special_missing_values_are_named(tmp_path):
    path, frame = tmp_path / "a.xpt", pd.DataFrame({"t": "A", "zero": 0.0, "x": [None, None, 1.0]})
    pyreadstat.write_xport(frame, str(path))
    assert whole(path)[1] == "SAS"
    missing = b"." + bytes(7)
    path.write_bytes(
        path.read_bytes().replace(missing, b"A" + bytes(7), 1).replace(missing, b"Z" + bytes(7))
    )
    read, said = whole(path)
    assert read["x"].to_list() == [None, None, 1]
    assert 'special missing values .A, .Z in "x" are all read as missing' in said


def test_a_partitions_value_keeps_its_spelling(tmp_path):
    for value in ("01", "1e3", "__HIVE_DEFAULT_PARTITION__", "a%2Fb"):
        (tmp_path / f"branch={value}").mkdir()
        pl.DataFrame({"x": [1]}).write_parquet(tmp_path / f"branch={value}" / "0.parquet")
    assert whole(tmp_path)[0]["branch"].to_list() == ["01", "1e3", None, "a/b"]


def test_a_column_that_some_files_lack_is_not_taken_for_missing(tmp_path):
    pl.DataFrame({"x": [1]}).write_parquet(tmp_path / "0.parquet")
    pl.DataFrame({"x": [1], "y": [2]}).write_parquet(tmp_path / "1.parquet")
    with pytest.raises(DataError, match='lack "y"'):
        whole(tmp_path)


def test_a_delta_table_is_read_as_its_log_says(tmp_path):
    frame = pl.DataFrame({"x": [1, 2, 3], "branch": ["01", "01", "02"]})
    write_deltalake(tmp_path / "t", frame.to_arrow(), partition_by=["branch"])
    DeltaTable(tmp_path / "t").delete("x = 2")
    assert sorted(whole(tmp_path / "t")[0].rows()) == [(1, "01"), (3, "02")]
    for part_or_parent in (tmp_path / "t" / "branch=01", tmp_path):
        with pytest.raises(DataError, match="Name the table's own folder"):
            whole(part_or_parent)


def deletion_vector(row):
    """An inline one, as the Delta protocol lays it out: a Roaring bitmap in Z85."""
    bitmap = struct.pack("<IQIIIHHIH", 1681511377, 1, 0, 12346, 1, 0, 0, 16, row)
    digits = string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#"
    words = struct.unpack(">9I", bitmap.ljust(36, b"\0"))
    text = "".join(digits[word // 85**place % 85] for word in words for place in range(4, -1, -1))
    return {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": 34, "cardinality": 1}


def test_a_row_that_a_deletion_vector_removes_is_never_read(tmp_path):
    write_deltalake(tmp_path, pl.DataFrame({"x": [1, 2, 3]}).to_arrow())
    [log] = (tmp_path / "_delta_log").glob("*.json")
    actions = list(map(json.loads, log.read_text().splitlines()))
    next(a["add"] for a in actions if "add" in a)["deletionVector"] = deletion_vector(1)
    protocol = next(a["protocol"] for a in actions if "protocol" in a)
    protocol |= {"minReaderVersion": 3, "minWriterVersion": 7}
    protocol |= dict.fromkeys(["readerFeatures", "writerFeatures"], ("deletionVectors",))
    log.write_text("\n".join(map(json.dumps, actions)))
    if pl.__version__.startswith("1.37."):  # The oldest that is allowed refuses them.
        with pytest.raises(DataError, match=r"(?i)deletionVectors"):
            whole(tmp_path)
        return
    with open_table(tmp_path, ReadOptions(), Expected()) as table:
        assert table.read(["x"]).frame["x"].to_list() == [1, 3]
        assert [b.frame["x"].to_list() for b in table.batches(Wanted(["x"]))] == [[1, 3]]


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("snapshot/snapshot-1", "Paimon"),
        ("_spark_metadata/0", "Spark stream"),
        ("data/_committed_1", "Databricks"),
    ],
)
def test_another_format_with_a_log_is_refused_by_name(tmp_path, log, name):
    for path in (tmp_path / "data" / "0.parquet", tmp_path / log):
        path.parent.mkdir(exist_ok=True)
    pl.DataFrame({"x": [1]}).write_parquet(tmp_path / "data" / "0.parquet")
    (tmp_path / log).write_text(json.dumps({"removed": ["0.parquet"]}))
    for folder in (tmp_path, tmp_path / "data"):
        with pytest.raises(DataError, match=name):
            whole(folder)


def test_bytes_are_text_in_the_encoding_that_is_named(tmp_path):
    pl.DataFrame({"x": ["Köln".encode("cp1252"), None]}).write_parquet(tmp_path / "a.parquet")
    assert whole(tmp_path / "a.parquet")[0]["x"].dtype == pl.Binary
    assert whole(tmp_path / "a.parquet", encoding="cp1252")[0]["x"].to_list() == ["Köln", None]


def test_a_first_row_of_data_is_never_taken_for_the_header(read):
    text = "3902,own,0\n4015,rent,0\n"
    with pytest.raises(DataError, match=r"--no-header.*--columns"):
        read(text)
    assert read(text, no_header=True)["column_2"].to_list() == ["own", "rent"]
    assert read(text, columns=("a", "b", "c")).rows()[0] == ("3902", "own", "0")
    assert read(text, columns=("a", "b", "c"), header_row=1).rows() == [("4015", "rent", "0")]
    with pytest.raises(DataError, match="has 3 columns, and --columns names 2"):
        read(text, columns=("a", "b"))
    assert read("id,2019,2020\n1,5,6\n").columns == ["id", "2019", "2020"]


def test_one_column_of_phrases_is_not_split_at_its_spaces(read):
    assert read("home status\nown house\nrent flat\n").width == 1
    assert read("loan term\n36 months\n60 months\n", expected=("loan term",)).width == 1


@pytest.mark.parametrize("before", [1, 3000])
def test_a_nul_byte_is_named_by_its_row(read, before):
    with pytest.raises(DataError, match=f'row {before + 2}: column "b" has a NUL byte'):
        read("a,b\n" + "1,x\n" * before + "2,y\0z\n3,x\n")


def test_arff_has_categories_defaults_and_lines(read):
    head = "@relation r\n@attribute 'a b' {'x, y', z}\n@attribute n numeric\n@data\n"
    frame = read(head + "z,?\n% note\n{1 2.5}\n{0 z}\n", "t.arff")
    assert frame.rows() == [("z", None), ("x, y", "2.5"), ("z", "0")]
    assert frame.schema["a b"] == pl.Categorical
    with pytest.raises(DataError, match="row 6: the row has 1 value for 2"):
        read(head + "z,1\nz\n", "t.arff")


@pytest.fixture(scope="module")
def bureau(tmp_path_factory):
    """A card with the field `credit_used`, and its accounts."""
    frame, folder = (
        accounts(700).rename({"utilization": "credit_used"}),
        tmp_path_factory.mktemp("m"),
    )
    build({"data": {"target": "bad", "id": "account"}}, frame, out=folder, report=False)
    return folder, frame


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson", "write_parquet"])
def test_names_match_without_their_separators_or_by_a_flag(cli, refused, bureau, tmp_path, write):
    (model, frame), path = bureau, tmp_path / "accounts"

    def scores(renamed, *flags):
        getattr(renamed, write)(path)
        ran = cli("score", model, path, *flags)
        assert ran.status == 0, ran.err
        return ran.out

    right = scores(frame)
    assert scores(frame.rename({"credit_used": "Credit Used"})) == right
    assert scores(frame.with_columns(CreditUsed=9)) == right
    twice = frame.rename({"credit_used": "Credit Used"}).with_columns(CreditUsed=9)
    assert scores(twice, "--rename", "Credit Used=credit_used") == right
    assert 'unclear whether "Credit Used", "CreditUsed"' in refused("score", model, path)
    swapped = frame.rename({"credit_used": "income", "income": "credit_used"})
    flags = ["--rename", "income=credit_used", "--rename", "credit_used=income"]
    assert scores(swapped, *flags) == right
    assert 'no column "nope" to rename' in refused("score", model, path, "--rename", "nope=x")


def test_durations_are_days_and_cut_columns_keep_their_order(tmp_path):
    plain = accounts(1500)
    frame = plain.to_pandas().assign(
        arrears=lambda f: pd.to_timedelta(f["arrears"], unit="D"),
        utilization=lambda f: pd.cut(f["utilization"], [-1, 0.2, 0.5, 10]),
    )
    build({"data": {"target": "bad", "id": "account"}}, frame, out=tmp_path, report=False)
    model = tallycard.load(tmp_path)
    assert {"arrears", "utilization"} <= set(model.card.characteristic_names)
    wanted = model.score_table(frame.assign(arrears=plain["arrears"].to_numpy()))["score"]
    as_polars = pl.from_pandas(frame.astype({"utilization": str}))
    for given in (frame, frame.astype({"arrears": object}), as_polars):
        assert model.score_table(given)["score"].to_list() == wanted.to_list()
    for at, account in enumerate(frame.head(40).to_dict("records")):
        in_numpy = account | {"arrears": account["arrears"].to_numpy().astype("m8[ns]")}
        assert model.score(account).score == model.score(in_numpy).score == wanted[at]


def test_two_digit_years_are_settled_by_a_setting_that_the_card_stores(tmp_path):
    frame = accounts(1500).with_columns(
        opened=pl.format("15-06-{}", (95 - 40 * pl.col("utilization").clip(0, 1)).cast(pl.Int64))
    )
    data = {"target": "bad", "id": "account", "exclude": ["utilization"]}
    spec = {"data": data, "derive": {"years": "2020 - YEAR(opened)"}}
    with pytest.raises(DataError, match=r'column "opened".*two-digit-years-from'):
        build(spec, frame, out=tmp_path / "m", report=False)
    data["two_digit_years_from"] = {"opened": 1930}
    build(spec, frame, out=tmp_path / "m", report=False)
    model = tallycard.load(tmp_path / "m")
    assert model.card.format == 2
    assert 25 <= model.card.columns["years"].low < model.card.columns["years"].high <= 65
    full = frame.with_columns(opened=pl.col("opened").str.replace("06-", "06-19"))
    assert model.score_table(frame).equals(model.score_table(full))
    account = frame.row(0, named=True)
    assert model.score(account | {"opened": "15-06-55"}) == model.score(
        account | {"opened": dt.date(1955, 6, 15)}
    )


def test_a_misread_column_is_said_first_and_can_fail_a_job(cli, loans, tmp_path):
    frame, path = accounts(300, seed=4), tmp_path / "a.csv"
    rare = pl.when(pl.int_range(300) < 30).then(pl.lit("boat")).otherwise("housing")
    frame.with_columns(housing=rare).write_csv(path)
    ran = cli("score", loans, path, "--fail-on-warnings")
    assert (ran.status, "MISREAD" in ran.err) == (0, False)
    frame.with_columns(pl.col("utilization") * 100).write_csv(path)
    assert cli("score", loans, path).status == 0
    ran = cli("score", loans, path, "--fail-on-warnings")
    first, second, *_ = ran.err.splitlines()
    assert (ran.status, pl.read_csv(io.StringIO(ran.out)).height) == (3, 300)
    assert "MISREAD" in first
    assert '"utilization" has the warning out_of_range' in second


def test_a_sqlite_uri_has_no_host():
    assert read_only_uri(PureWindowsPath(r"\\host\share\a b.db")) == (
        "file:////host/share/a%20b.db?mode=ro"
    )
    assert read_only_uri(PureWindowsPath(r"C:\a.db")) == "file:///C:/a.db?mode=ro"
    assert read_only_uri(PurePosixPath("/a?#.db")) == "file:///a%3F%23.db?mode=ro"
