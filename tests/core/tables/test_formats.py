"""A file as someone saved it gives the same card and the same scores as a clean one."""

import gzip
import io
import json
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import openpyxl
import polars as pl
import pyreadstat
import pytest
import xlwt
from deltalake import write_deltalake
from hypothesis import given, settings
from hypothesis import strategies as st

import tallycard
from tallycard.errors import DataError
from tallycard.tables import delimited
from tests.support.data import FIXTURES, accounts

FRAME = accounts(700).rename({"utilization": "used"})
FLAGS = ("--target", "bad", "--id", "account", "--no-report")


def european(frame, path):
    def cell(value):
        if isinstance(value, float):
            return f"{value:,.4f}".rstrip("0").rstrip(".").translate(str.maketrans(".,", ",."))
        return "" if value is None else str(value)

    rows = [frame.columns, *frame.rows()]
    path.write_text(
        "Bestand\r\n\r\n" + "".join(";".join(map(cell, row)) + "\r\n" for row in rows), "utf-16"
    )


def dressed(frame, path):
    frame.with_columns(
        used=pl.col("used").map_elements(lambda x: f"{x:.2%}", pl.String),
        income=pl.col("income").map_elements(lambda x: f"${x:,.0f}", pl.String).fill_null("N/A"),
        housing=" " + pl.col("housing") + " ",
        arrears=pl.col("arrears").cast(pl.Float64),
        bad=pl.col("bad") == 1,
    ).write_csv(path)


def xlsx(frame, path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Loans")
    for row in [["Loan book"], [], frame.columns, *frame.rows()]:
        sheet.append(row)
    sheet["C9"] = str(sheet["C9"].value or "#N/A")
    book.save(path)


def xls(frame, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Loans")
    for row, cells in enumerate([frame.columns, *frame.rows()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path)


def folder(frame, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for at, part in enumerate(frame.iter_slices(frame.height // 3 + 1)):
        part.write_parquet(path / f"part-{at}.parquet")


def sqlite(frame, path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(f"CREATE TABLE loans ({', '.join(frame.columns)})")
        database.executemany("INSERT INTO loans VALUES (?, ?, ?, ?, ?, ?)", frame.rows())


def mixed(frame, path):
    path.mkdir()
    frame[:5].cast({"income": pl.Int64, "housing": pl.Binary}).write_parquet(path / "0.parquet")
    frame[5:].cast({"used": pl.Float32}).select(frame.columns[::-1]).write_parquet(path / "1.pq")


def partitioned(frame, path):
    frame.write_parquet(path, partition_by=["housing", "arrears"])


def delta(frame, path):
    write_deltalake(path, frame.reverse().to_arrow())
    write_deltalake(path, frame.to_arrow(), mode="overwrite")


def lines(frame, missing, quote):
    def cell(value):
        return missing if value is None else quote(value) if isinstance(value, str) else str(value)

    return [list(map(cell, row)) for row in frame.rows()]


def spaces(frame, path):
    rows = [frame.columns, *lines(frame.fill_null(""), "NA", json.dumps)]
    path.write_text("".join(" ".join(cell.rjust(12) for cell in row) + " \n" for row in rows))


def arff(frame, path):
    head = ["% Loans", "@RELATION loans"]
    head += [f"@attribute '{c.name}' {'real' if c.dtype.is_numeric() else 'string'}" for c in frame]
    rows = lines(frame, "?", repr)
    dense = [", ".join(row) for row in rows[:5]]
    sparse = [",".join(f"{at} {c}" for at, c in enumerate(row) if c != "0") for row in rows[5:]]
    path.write_text("\n".join([*head, "@data", *dense, *(f"{{{row}}}" for row in sparse)]))


WRITERS = {
    "a.tsv": lambda frame, path: frame.write_csv(path, separator="\t"),
    "a.csv.gz": lambda frame, path: path.write_bytes(gzip.compress(frame.write_csv().encode())),
    "european.csv": european,
    "dressed.csv": dressed,
    "bare.csv": lambda frame, path: frame.write_csv(path, include_header=False),
    "spaces.txt": spaces,
    "a.arff": arff,
    "a.parquet": pl.DataFrame.write_parquet,
    "narrow.parquet": lambda frame, path: frame.cast(NARROW).write_parquet(path),
    "bytes.parquet": lambda frame, path: frame.cast({pl.String: pl.Binary}).write_parquet(path),
    "parts": folder,
    "mixed": mixed,
    "partitioned": partitioned,
    "delta": delta,
    "a.arrow": pl.DataFrame.write_ipc,
    "a.arrows": pl.DataFrame.write_ipc_stream,
    "a.ndjson": pl.DataFrame.write_ndjson,
    "a.json": lambda frame, path: path.write_text(json.dumps(frame.to_dicts(), indent=2)),
    "a.xlsx": xlsx,
    "a.xls": xls,
    "a.xpt": lambda frame, path: pyreadstat.write_xport(frame.to_pandas(), str(path)),
    # No library here writes one. These are FRAME's accounts, converted by ReadStat's command line.
    "a.sas7bdat": lambda _, path: shutil.copy(FIXTURES / "accounts.sas7bdat", path),
    "a.db": sqlite,
}
NARROW = {"used": pl.Float32, "income": pl.Decimal(12, 2)}
OPTIONS = {
    "a.db": ["--query", "SELECT * FROM loans"],
    "bare.csv": ["--no-header", "--columns", ",".join(FRAME.columns)],
}


@pytest.fixture
def clean(cli, tmp_path):
    FRAME.write_csv(tmp_path / "clean.csv")
    assert cli("build", tmp_path / "clean.csv", "--out", tmp_path / "clean", *FLAGS).status == 0
    return tmp_path / "clean"


# Partitions change the order of the rows, and so the holdout.
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "partitioned"])
def test_the_same_card_and_scores(name, clean, cli, tmp_path):
    WRITERS[name](FRAME, tmp_path / name)
    source = [tmp_path / name, *OPTIONS.get(name, [])]
    ran = cli("build", *source, "--out", tmp_path / "other", *FLAGS)
    assert ran.status == 0, ran.err
    assert tallycard.load(tmp_path / "other").checksum == tallycard.load(clean).checksum
    assert cli("score", clean, *source).out == cli("score", clean, tmp_path / "clean.csv").out


ROWS = st.tuples(
    st.integers(0, 15_000).map(lambda n: n / 10_000),
    st.none() | st.integers(1, 90_000).map(float),
    st.sampled_from([None, "owner", "RENTS", "with family", "01", "a=b/c%d", "it's"]),
    st.integers(0, 9),
)


@settings(max_examples=4)
@given(rows=st.lists(ROWS, min_size=8, max_size=25))
def test_a_random_table_gets_the_same_scores_in_every_format_and_layout(clean, cli, rows):
    frame = pl.DataFrame(
        [(f"0{at}", *row, 0) for at, row in enumerate(rows)], FRAME.schema, orient="row"
    )
    wanted = tallycard.load(clean).score_table(frame, points=True).sort("id")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "scores.parquet")
        for name in WRITERS.keys() - {"a.sas7bdat"}:
            WRITERS[name](frame, path := Path(scratch, name))
            ran = cli("score", clean, path, *OPTIONS.get(name, []), "--points", "--out", out)
            assert ran.status == 0, (name, ran.err)
            assert pl.read_parquet(out.read_bytes()).sort("id").rows() == wanted.rows(), name


def test_standard_input(clean, cli, tmp_path):
    command = [sys.executable, "-m", "tallycard", "score", clean, "-"]
    ran = subprocess.run(
        command, input=gzip.compress(FRAME.write_csv().encode()), capture_output=True
    )
    assert ran.stdout.decode() == cli("score", clean, tmp_path / "clean.csv").out


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("s.parquet", pl.read_parquet),
        ("s.arrow", pl.read_ipc),
        ("s.arrows", pl.read_ipc_stream),
        ("s.ndjson", pl.read_ndjson),
        ("s.json", pl.read_json),
    ],
)
def test_scores_are_written_in_each_format(clean, cli, tmp_path, name, reader, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 4096)
    assert cli("score", clean, tmp_path / "clean.csv", "--out", tmp_path / name).status == 0
    wanted = tallycard.load(clean).score_table(FRAME).drop("warnings", "reason_3", "reason_4")
    assert reader(tmp_path / name).select(wanted.columns).rows() == wanted.rows()


def test_ids_come_back_as_they_went_in_and_stay_text_in_a_workbook(clean, cli, tmp_path):
    ids = ["007", "=1+1", "{=A1}", "1e5", "12345678901234567890", "http://x", " a "]
    FRAME.head(len(ids)).with_columns(account=pl.Series(ids)).write_csv(tmp_path / "in.csv")
    cli("score", clean, tmp_path / "in.csv", "--out", tmp_path / "s.xlsx")
    cells = list(openpyxl.load_workbook(tmp_path / "s.xlsx").active["A"])[1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(id, "s") for id in ids]


def test_broken_rows_keep_their_places_in_the_answer(clean, cli, tmp_path):
    head = "account,used,income,housing,arrears\n"
    (tmp_path / "in.csv").write_text(
        head + "a,0.5,10,owner,0\nb,0.5\n\nc,about 5,1,owner,0\nd,0.5,1,owner,0\n"
    )
    ran = cli("score", clean, tmp_path / "in.csv")
    answer = pl.read_csv(io.StringIO(ran.out))
    assert ran.status == 1
    assert answer.select("id", "status").rows() == [
        ("a", "scored"),
        ("b", "error"),
        ("c", "error"),
        ("d", "scored"),
    ]
    assert 'in.csv, row 5, column "used": "about 5" is not a number.' in ran.err
    assert "in.csv, row 3: the row has 2 cells" in ran.err


def test_a_closing_total_is_not_scored_as_an_account(clean, cli, tmp_path):
    (tmp_path / "in.csv").write_text(FRAME.head(2).write_csv() + "Total,1.5,9000,,3,1\n")
    assert "in.csv, row 4: this is a total" in cli("score", clean, tmp_path / "in.csv").err


def test_an_answer_that_fails_part_way_leaves_the_old_file(clean, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 1024)
    (tmp_path / "in.csv").write_text(FRAME.write_csv() + 'x,"open\n')
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "s.csv").write_text("old")
    assert "row 702" in refused(
        "score", clean, tmp_path / "in.csv", "--out", tmp_path / "out" / "s.csv"
    )
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("delimiter", "written", "mark"), [(";", "2.500", ","), ("\t", "2,500", ".")]
)
def test_an_open_separator_is_refused_until_something_settles_it(
    clean, cli, refused, tmp_path, delimiter, written, mark, monkeypatch
):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", 2048)
    path = tmp_path / "in.csv"
    rows = [["used", "income", "housing", "arrears"], *[["0", written, "owner", "0"]] * 400]
    wanted = tallycard.load(clean).score(
        {"used": 0, "income": 2500, "housing": "owner", "arrears": 0}
    )
    path.write_text("".join(delimiter.join(row) + "\n" for row in rows))
    message = refused("score", clean, path)
    assert 'row 2, column "income"' in message
    assert "--decimal" in message
    assert (
        f",scored,{wanted.score},"
        in cli("score", clean, path, "--decimal", mark).out.split("\n")[1]
    )
    path.write_text(path.read_text() + delimiter.join([f"0{mark}5", "1", "owner", "0"]))
    assert f",scored,{wanted.score}," in cli("score", clean, path).out.split("\n")[1]


def test_a_json_row_that_lacks_a_key_is_an_error_not_a_missing_value(clean, cli, tmp_path):
    rows = [json.dumps(row) for row in FRAME.head(4).to_dicts()]
    rows[1], rows[2] = rows[1].replace("income", "incom"), rows[2][:-5]
    (tmp_path / "in.ndjson").write_text("\n".join(rows))
    answer = pl.read_csv(io.StringIO(cli("score", clean, tmp_path / "in.ndjson").out))
    assert answer["status"].to_list() == ["scored", "error", "error", "scored"]
    assert '"income"' in answer["error"][1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.json", '[{"a": 1}, {"a": 2', "row 2: the JSON array is broken"),
        ("t.json", '[{"a": 1}] [{"a": 2}]', "goes on after"),
        ("t.json", '[{"a": 1, "a": 2}]', "twice"),
        pytest.param("t.ndjson", '{"a": ' + "[" * 200_000, "nested", id="deep"),
        ("t.parquet", "a,b\n1,2\n", "given as Parquet, but it holds delimited text"),
        ("t.parquet", b"PAR1\x15" + bytes(99), "cannot be read as Parquet"),
        ("t.xls", b"\xd0\xcf\x11\xe0" + bytes(600), "Excel workbook"),
        ("t.sas7bdat", bytes(12) + b"\xc2\xea\x81\x60" + bytes(600), "SAS file"),
    ],
)
def test_damage_is_refused(read, name, content, message):
    with pytest.raises(DataError, match=message):
        read(content, name)


def test_sheets_errors_and_padded_codes_in_a_workbook(read):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for sheet, cells in ((book.active, [7, "#DIV/0!"]), (book.create_sheet("Second"), [1, "=A2"])):
        sheet.append(["a", "b"])
        sheet.append(cells)
    book.active["A2"].number_format = "000"
    book.save(file)
    with pytest.raises(DataError, match="--sheet"):
        read(file.getvalue(), "t.xlsx", ("a",))
    assert read(file.getvalue(), "t.xlsx", sheet="1").rows() == [("007", "#DIV/0!")]
    assert read(file.getvalue(), "t.xlsx", sheet="second").rows() == [
        (1, "a formula that has not been calculated")
    ]


def test_a_query_reads_its_address_from_the_environment_and_cannot_write(
    clean, cli, refused, tmp_path, monkeypatch
):
    sqlite(FRAME, tmp_path / "a.db")
    assert "TALLYCARD_DATABASE_URL" in refused("score", clean, "--query", "SELECT 1")
    monkeypatch.setenv("BOOK", f"sqlite:///{tmp_path / 'a.db'}")
    assert "readonly" in refused(
        "score", clean, "--database-env", "BOOK", "--query", "DELETE FROM loans"
    )
    ran = cli("score", clean, "--database-env", "BOOK", "--query", "SELECT * FROM loans")
    assert "Scored 700 of 700" in ran.err
    assert "secret" not in refused(
        "score", clean, "--database-env", "postgres://u:secret@x", "--query", "x"
    )
