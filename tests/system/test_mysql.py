import os
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from tests.support.server import tool
from tests.support.sql import MySql
from tests.support.sql_suite import EngineSuite

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def mysql():
    """A connection to a MySQL server of our own, which listens only on a socket in its folder."""
    import pymysql

    program = tool("mysqld", Path(__file__).parents[2] / ".venv-mysql" / "bin")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        log, socket = Path(folder, "log.err"), f"{folder}/socket"
        command = [program, "--no-defaults", f"--datadir={folder}/data", f"--log-error={log}"]
        command += ["--skip-log-bin", "--innodb-doublewrite=OFF", "--performance-schema=OFF"]
        command += ["--user=root"] if os.geteuid() == 0 else []
        subprocess.run([*command, "--initialize-insecure"], check=True)
        listening = [f"--socket={socket}", "--skip-networking", "--mysqlx=OFF"]
        with subprocess.Popen([*command, *listening]) as server:
            try:
                while "ready for connections" not in log.read_text():
                    assert server.poll() is None, log.read_text()
                    time.sleep(0.1)
                with pymysql.connect(unix_socket=socket, user="root") as database:
                    database.query("CREATE DATABASE book")
                    database.select_db("book")
                    yield database
            finally:
                server.kill()


class TestExportedSql(EngineSuite):
    @pytest.fixture
    def engine(self, mysql):
        return MySql(mysql)
