"""What can be tested of Windows by imposing its rules."""

import gzip
import ntpath
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import polars as pl
import pytest

from tallycard import system
from tallycard.tables import records
from tests.support import windows
from tests.support.data import ACCOUNT, accounts
from tests.support.server import eventually, linux_only, serving

pytestmark = linux_only
COMMAND = [sys.executable, windows.__file__]
#: Numbers as text leave the search for the decimal mark part way through the file.
FRAME = accounts(40).cast({"utilization": pl.String})


@pytest.fixture
def rules(monkeypatch):
    windows.impose(monkeypatch.setattr)


def test_the_rules_refuse_to_delete_an_open_file(rules, tmp_path):
    with (tmp_path / "a").open("w"), pytest.raises(PermissionError):
        (tmp_path / "a").unlink()


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson", "write_parquet", "write_ipc"])
def test_an_unpacked_file_is_scored_and_removed(rules, cli, loans, tmp_path, monkeypatch, write):
    getattr(FRAME, write)(tmp_path / "plain")
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "plain").read_bytes()))
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(records, "_BATCH_ROWS", 10)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    ran = cli("score", loans, tmp_path / "packed", "--out", tmp_path / "scores.parquet")
    assert ran.status == 0, ran.err
    assert list((tmp_path / "tmp").iterdir()) == []


def test_a_change_of_role_waits_for_a_reader_of_the_file(rules, cli, loans, tmp_path):
    model = shutil.copytree(loans, tmp_path / "loans")
    (model / "serving.toml").write_text('live = "none"')
    reader = (model / "serving.toml").open()
    threading.Timer(0.5, reader.close).start()
    ran = cli("promote", model, 1, "--force", "--why", "A test")
    assert ran.status == 0, ran.err
    assert "live = 1" in (model / "serving.toml").read_text()


def test_the_service_answers_bulk_and_logs_whole_lines(loans, tmp_path):
    with serving(loans, "--decision-log", tmp_path, command=[*COMMAND, "serve"]) as server:
        assert server.score(ACCOUNT).status_code == 200
        assert server.bulk(FRAME.write_ndjson(), "application/x-ndjson").status_code == 200
        assert server.bulk(accounts(3000).write_csv()).status_code == 200
        eventually(lambda: not server.spooled())
    logged = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert (logged.count(b"\n"), logged.count(b"\r")) == (3041, 0)


def test_a_pipe_is_written_in_utf_8_whatever_the_code_page(tmp_path):
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    ran = subprocess.run([*COMMAND, "show", tmp_path / "счёт"], env=env, capture_output=True)
    assert "счёт" in ran.stderr.decode()


def test_a_path_on_another_drive_stays_absolute(monkeypatch):
    monkeypatch.setattr(os.path, "relpath", ntpath.relpath)
    assert system.relative_path(Path("//host/share/a.csv"), Path("C:/m")) == Path(
        "//host/share/a.csv"
    )


def test_printed_commands_suit_cmd(rules):
    words = [system.shell_word(text) for text in (r"models\loans", "my loans", "a&b", '{"a": 1}')]
    assert words == [r"models\loans", '"my loans"', '"a&b"', r'"{\"a\": 1}"']
