import pytest

import tallycard
from tests.support.data import accounts
from tests.support.sql import Postgres
from tests.support.sql_suite import EngineSuite

pytestmark = pytest.mark.system
PASSWORD = "hunter2-secret"


@pytest.fixture(scope="module")
def address(postgres):
    import psycopg

    with psycopg.connect(postgres, autocommit=True) as database, database.cursor() as cursor:
        cursor.execute(f"CREATE ROLE reader LOGIN PASSWORD '{PASSWORD}'")
        columns = "account text, utilization numeric, income real, "
        columns += "housing char(12), arrears int, bad bool"
        cursor.execute(f"CREATE TABLE loans ({columns})")
        cursor.execute("ALTER TABLE loans OWNER TO reader")
        with cursor.copy("COPY loans FROM STDIN") as copy:
            for row in accounts().rows():
                copy.write_row(row)
    return f"postgresql://reader:{PASSWORD}@{postgres.partition('@')[2]}"


class TestExportedSql(EngineSuite):
    @pytest.fixture
    def engine(self, postgres):
        import psycopg

        with psycopg.connect(postgres, autocommit=True) as database:
            yield Postgres(database)


def test_a_query_builds_and_scores_and_no_password_is_kept(
    address, loans, cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("TALLYCARD_DATABASE_URL", address)
    query = ("--query", "SELECT * FROM loans WHERE account LIKE 'A%' ORDER BY account;")
    flags = ("--target", "bad", "--id", "account", "--max-bad-rate", 0.12, "--out", tmp_path / "m")
    ran = cli("build", *query, *flags)
    assert tallycard.load(tmp_path / "m").checksum == tallycard.load(loans).checksum
    assert "unchanged" in cli("build", tmp_path / "m/1/spec.toml", "--out", tmp_path / "m").out
    kept = [path.read_bytes() for path in (tmp_path / "m" / "1").iterdir()]
    assert not any(PASSWORD.encode() in each for each in [*kept, (ran.out + ran.err).encode()])
    accounts().write_csv(tmp_path / "a.csv")
    assert cli("score", loans, *query).out == cli("score", loans, tmp_path / "a.csv").out


def test_failures_give_their_cause_and_never_the_password(address, loans, refused, monkeypatch):
    monkeypatch.setenv("TALLYCARD_DATABASE_URL", address)
    assert '"nowhere" does not exist' in refused("score", loans, "--query", "SELECT * FROM nowhere")
    assert "query failed" in refused("score", loans, "--query", "DELETE FROM loans RETURNING *")
    for wrong, cause in (
        (f"{PASSWORD}x", "authentication failed"),
        (f"{PASSWORD}%zz", "percent-encode"),
    ):
        monkeypatch.setenv("TALLYCARD_DATABASE_URL", address.replace(PASSWORD, wrong))
        message = refused("score", loans, "--query", "SELECT 1")
        assert cause in message
        assert PASSWORD not in message


def test_a_database_with_no_encoding_gives_text(postgres, loans, cli, tmp_path, monkeypatch):
    import psycopg

    with psycopg.connect(postgres, autocommit=True) as database:
        database.execute("CREATE DATABASE old ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0")
    address = f"{postgres.rpartition('/')[0]}/old"
    with psycopg.connect(address, autocommit=True, client_encoding="UTF8") as database:
        database.execute(
            "CREATE TABLE loans AS SELECT 'Köln' AS account, 0.5 AS utilization, 900 AS income, "
            "'owner' AS housing, INTERVAL '2 days' AS arrears"
        )
    monkeypatch.setenv("TALLYCARD_DATABASE_URL", address)
    account = {"utilization": 0.5, "income": 900, "housing": "owner", "arrears": 2}
    wanted = tallycard.load(loans).score(account).score
    assert f"Köln,scored,{wanted}," in cli("score", loans, "--query", "SELECT * FROM loans").out
