import json
import socket

import pytest

from tallycard import SpecError
from tallycard_service import Settings
from tests.support.data import ACCOUNT
from tests.support.server import eventually, serving


def test_keys_guard_all_but_health_and_static_files(loans, tmp_path):
    (tmp_path / "keys").write_text("# for the loan system\r\nfrom-a-file\r\n")
    env = {"TALLYCARD_API_KEYS": "first-key, second-key", "TALLYCARD_ACCESS_LOG": "true"}
    with serving(loans, "--api-keys-file", tmp_path / "keys", env=env) as server:
        for key in ("first-key", "second-key", "from-a-file"):
            assert (
                server.score(ACCOUNT, headers={"Authorization": f"Bearer {key}"}).status_code == 200
            )
        for header in ("Bearer first-ke", "Basic first-key", "Bearer", "first-key"):
            answer = server.score(ACCOUNT, headers={"Authorization": header})
            assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer")
        for path in (
            "/metrics",
            "/openapi.json",
            "/v1/models",
            "/v1/models/loans/stability",
            "/v2",
        ):
            assert server.get(path).status_code == 401
        assert server.bulk("a").status_code == 401
        for path in ("/health/live", "/v2/health/ready", "/", "/docs", "/console/console.js"):
            assert server.get(path).status_code == 200
        assert "-key" not in server.log() + server.greeting()
        assert "rents" not in server.log()
        assert {json.loads(line)["status"] for line in server.log().splitlines()} == {200, 401}
    with serving(loans, "--open-metrics", env=env) as server:
        assert server.get("/metrics").status_code == 200


def test_keys_have_names_and_change_with_no_restart(loans, tmp_path):
    keys, log = tmp_path / "keys", tmp_path / "log"
    keys.write_text("# name: loan system\nfirst-key\nsecond: key=with all\n")

    def status(key):
        return server.score(ACCOUNT, headers={"Authorization": f"Bearer {key}"}).status_code

    with serving(loans, "--api-keys-file", keys, "--decision-log", log, "--open-metrics") as server:
        assert (status("first-key"), status("second: key=with all")) == (200, 200)
        keys.write_text("# name: loan system\n# first-key\nthird-key\n")
        eventually(lambda: status("third-key") == 200)
        assert status("first-key") == 401
        keys.write_text("")
        eventually(lambda: server.total("tallycard_reload_faults") == 1)
        assert (status("third-key"), server.score(ACCOUNT).status_code) == (200, 401)
        assert "holds no key" in server.log()
    [text] = [path.read_text() for path in log.iterdir()]
    names = [json.loads(line).get("key_name") for line in text.splitlines()]
    assert names == ["loan system", None, None, None]
    assert "-key" not in text


def test_beyond_loopback_needs_keys_or_a_flag(loans):
    with pytest.raises(SpecError, match="--allow-anonymous"):
        Settings(loans, host="0.0.0.0").all_keys()
    assert Settings(loans, host="0.0.0.0", allow_anonymous=True).all_keys() == ()
    assert Settings(loans, host="0.0.0.0", api_keys=("long-enough",)).all_keys() == (
        b"long-enough",
    )


def test_a_service_that_cannot_start_says_why(loans, refused, tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refused("serve", loans, "--port", taken.getsockname()[1])
    assert "holds no model" in refused("serve", tmp_path)
    assert "certificate" in refused("serve", loans, "--tls-cert", tmp_path / "none.pem")
    monkeypatch.setenv("TALLYCARD_WORKERS", "many")
    assert "TALLYCARD_WORKERS" in refused("serve", loans)
