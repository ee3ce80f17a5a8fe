import csv
import gzip
import io
import zipfile
from random import Random

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tallycard.errors import DataError, LimitError
from tallycard.tables import archives, delimited, shape, write
from tallycard.tables.options import MAX_CELL, MAX_COLUMNS

WORDS = [
    "007",
    "1.5",
    "a,b",
    "a;b",
    'say "hi"',
    "two\nlines",
    "tab\there",
    "a|b",
    "café",
    " x ",
    "NA",
    "",
    "€5",
]


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_in_random_dialects_read_back_equal(read, seed, monkeypatch):
    random = Random(seed)
    monkeypatch.setattr(delimited, "CHUNK_BYTES", random.choice([64, 300, 2**20]))
    names = ["key", *random.sample(["Größe", "b c", "d", "e,f", "g"], random.randint(1, 5))]
    rows = [
        [f"k{n}", *random.choices(WORDS, k=len(names) - 1)] for n in range(random.randint(1, 40))
    ]
    delimiter, end = random.choice(",;\t|"), random.choice(["\n", "\r\n", "\r"])
    text = io.StringIO()
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])

    def put(row):
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, quoting=quoting).writerow(row)
        text.write(line.getvalue().removesuffix("\r\n") + end)

    text.write(
        random.choice(["", "", f"sep={delimiter}{end}", f"Loan book{end}{end}", f"# note{end}"])
    )
    padding = [""] * random.choice([0, 0, 2])
    if random.random() < 0.2:
        put([f"X{n}" for n in range(len(names))] + padding)
    for row in [names, *rows]:
        put(row + padding)
        if random.random() < 0.05:
            text.write(random.choice(["", delimiter * (len(names) - 1)]) + end)
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
    content = text.getvalue().removesuffix(random.choice(["", end])).encode(encoding)
    packed = random.random() < 0.2
    frame = read(gzip.compress(content) if packed else content, "t.csv" + ".gz" * packed, ("key",))
    assert frame.columns == names
    assert [[cell or "" for cell in row] for row in frame.rows()] == rows


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from(["a", ",", '"', "\n", "\r\n", "\r", '"a,\n"', "a,b\n" * 9]), max_size=30
    )
)
def test_what_passes_as_regular_is_what_the_csv_module_reads(parts):
    data = "".join(parts).encode()
    if found := shape.regular(data, ",", 2, False):
        rows = list(csv.reader(io.StringIO(data[: found.length].decode(), newline=""), strict=True))
        assert [len(row) for row in rows] == [2] * found.rows
        schema = {"a": pl.String, "b": pl.String}
        frame = pl.read_csv(data[: found.length], has_header=False, schema=schema).fill_null("")
        assert list(map(list, frame.rows())) == rows


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,c\n1,2,3\n1,2\n", r't.csv, row 3: .*2 cells.*column "c"'),
        ("a,b,c\n1,2,3\n1,2,3,4\n1,2\n", r"t.csv, row 3: .*4 cells"),
        ("a,b,c\n1,2,3\n1,2,3\n1,2,3,\n", r"t.csv, row 4: .*4 cells"),
        ('a,b,c\n1,2,3\n1,"2,3\n4,5,6\n', r't.csv, row 3, column "b": a quote opens'),
        ('a,b,c\n1,"2,3\n4,"5",6\n', r't.csv, row 2, column "b": a quote opens'),
        ("a,b,A \n1,2,3\n", r"columns 1 and 3 are both named"),
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("a,b\n", "has no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "is not text"),
        ("<!DOCTYPE html><p>Sign in", "HTML"),
        ('[{"a": 1}]', "holds JSON"),
        (gzip.compress(b"a,b\n" + b"1,2\n" * 999, mtime=0)[:-12], "cut off"),
        ("a,b\né,é\né,é\n".encode() + b"\xff,1\n", "line 4: this is not valid utf-8"),
    ],
)
def test_a_broken_file_is_refused_with_its_place(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content, expected=("a",))


def test_limits_are_refused(read, monkeypatch):
    with pytest.raises(LimitError, match='row 2, column "b"'):
        read("a,b\n1," + "x" * (MAX_CELL + 1) + "\n")
    with pytest.raises(LimitError, match="columns"):
        read(",".join(f"c{n}" for n in range(MAX_COLUMNS + 1)) + "\n")
    monkeypatch.setattr(archives, "ALWAYS_UNPACKED", 2**20)
    with pytest.raises(LimitError, match="unpacks"):
        read(gzip.compress(b"0" * 2**22), "t.gz")


def test_a_zip_must_hold_one_file(read):
    def zipped(*names):
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            for name in names:
                archive.writestr(name, "a,b\n1,2\n")
        return file.getvalue()

    assert read(zipped("a.csv", "__MACOSX/._a.csv"), "t.zip").rows() == [("1", "2")]
    with pytest.raises(DataError, match="must hold one file"):
        read(zipped("a.csv", "b.csv"), "t.zip")
    with pytest.raises(DataError, match="cut off"):
        read(zipped("a.csv")[:-30], "t.zip")


@pytest.mark.parametrize(
    ("word", "page"), [("Łódź", "cp1250"), ("Москва", "cp1251"), ("東京", "cp932")]
)
def test_expected_words_or_the_option_settle_the_code_page(read, word, page):
    content = f"{word},b\n1,2\n".encode(page)
    assert read(content, expected=(word,)).columns[0] == word
    assert read(content, encoding=page).columns[0] == word


def test_formulas_are_guarded_and_the_reader_undoes_it(read):
    cells = ["=1+1", "+x", "-x", "@x", "-5", "+1.5", "'=x", "'plain", "\tx"]
    file = io.BytesIO()
    write.write([pl.DataFrame({"=id": cells, "n": range(len(cells))})], "csv", file)
    written = [row[0] for row in csv.reader(io.StringIO(file.getvalue().decode()))]
    assert written == ["'=id", "'=1+1", "'+x", "'-x", "'@x", "-5", "+1.5", "''=x", "'plain", "'\tx"]
    assert read(file.getvalue())["=id"].to_list() == cells
