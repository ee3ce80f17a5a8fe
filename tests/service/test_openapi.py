import subprocess
import sys

import pytest

from tallycard_service import Settings, create_app
from tallycard_service.routes.operations import OPEN_PATHS


def test_every_route_is_in_the_document(server, loans):
    routes = {route.path_format for route in create_app(Settings(loans)).routes}
    pages = {path for path in OPEN_PATHS if "health" not in path}
    assert server.get("/openapi.json").json()["paths"].keys() == routes - pages


@pytest.mark.slow
def test_schemathesis_finds_no_500_and_no_answer_outside_the_document(server, tmp_path):
    (tmp_path / "schemathesis.toml").write_text('[parameters]\nmodel = "loans"\nversion = "1"\n')
    checks = [
        *("not_a_server_error", "status_code_conformance", "content_type_conformance"),
        *("response_headers_conformance", "response_schema_conformance"),
    ]
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    command += ["--seed", "1", "--max-examples", "15", "--checks", ",".join(checks), "--no-color"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert server.total("tallycard_requests_total", route="/v1/models/{model}/score", status="200")
    assert "error" not in server.log()


def test_every_error_is_described_as_problem_details(server):
    paths = server.get("/openapi.json").json()["paths"]
    for item in paths.values():
        [operation] = item.values()
        assert operation["summary"]
        errors = (answer for status, answer in operation["responses"].items() if status != "200")
        assert all(answer["content"].keys() == {"application/problem+json"} for answer in errors)
    assert paths["/v1/models/{model}"]["get"]["responses"].keys() == {"200", "401", "404"}
    assert paths["/health/ready"]["get"]["responses"].keys() == {"200", "503"}
    assert server.get("/schema").status_code == 404
