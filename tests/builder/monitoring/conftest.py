import json
import shutil

import polars as pl
import pytest


@pytest.fixture
def saved(tmp_path):
    """Writes a frame as a file. A path stays as it is."""

    def save(data, name="recent.csv"):
        if not isinstance(data, pl.DataFrame):
            return data
        getattr(data, f"write_{name.rpartition('.')[2]}")(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def figures(cli, saved, tmp_path):
    """Runs `monitor` or `compare`, and gives its JSON."""

    def call(*arguments, status=0):
        ran = cli(*map(saved, arguments), "--out", tmp_path / "figures.json")
        assert ran.status == status, ran
        return json.loads((tmp_path / "figures.json").read_text())

    return call


@pytest.fixture
def own_loans(loans, tmp_path):
    """A copy of the small model, which a test may add to."""
    return shutil.copytree(loans, tmp_path / "models" / "loans")
