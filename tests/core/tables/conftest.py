import pytest

from tallycard.tables.options import Expected, ReadOptions
from tallycard.tables.source import open_table


@pytest.fixture
def read(tmp_path):
    """Reads bytes as a file of this name, with every column as text."""

    def call(content, name="t.csv", expected=(), **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        with open_table(tmp_path / name, ReadOptions(**options), Expected(expected)) as table:
            return table.read(table.columns, text=table.columns).frame

    return call
