"""The clients and the proxy that lenders really have."""

import json
import socket
import subprocess
from contextlib import suppress

import httpx
import pytest

from tests.support.data import ACCOUNT, accounts
from tests.support.server import eventually, running, serving, tool

pytestmark = pytest.mark.system
BODY = json.dumps({"features": ACCOUNT})
CSV = accounts(5000).write_csv()

JAVA = """
import java.net.URI;
import java.net.http.*;
import java.nio.file.*;

public class Call {
    public static void main(String[] args) throws Exception {
        var client = HttpClient.newHttpClient();
        for (int at = 0; at < args.length; at += 3) {
            var request = HttpRequest.newBuilder(URI.create(args[at]))
                .header("Content-Type", args[at + 1])
                .POST(HttpRequest.BodyPublishers.ofFile(Path.of(args[at + 2])))
                .build();
            System.out.print(client.send(request, HttpResponse.BodyHandlers.ofString()).body());
        }
    }
}
"""
#: The `location` block is the one that the manual gives.
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    server {{
        listen 127.0.0.1:{port};
        location /risk/ {{
            proxy_pass {url}/;
            proxy_http_version 1.1;
            proxy_request_buffering off;
            proxy_read_timeout 1h;
            client_max_body_size 0;
        }}
    }}
}}
"""


@pytest.fixture(scope="module")
def server(loans):
    with serving(loans) as server:
        yield server


@pytest.fixture
def calls(server, tmp_path):
    """Each call's address, media type and body's file, and the answer that httpx gets."""
    (tmp_path / "one.json").write_text(BODY)
    (tmp_path / "many.csv").write_text(CSV)
    model, single, bulk = f"{server.url}/v1/models/loans", server.score(ACCOUNT), server.bulk(CSV)
    assert (single.status_code, bulk.status_code) == (200, 200)
    return {
        (f"{model}/score", "application/json", tmp_path / "one.json"): single.text,
        (f"{model}/bulk", "text/csv", tmp_path / "many.csv"): bulk.text,
    }


@pytest.fixture
def proxied(server, tmp_path):
    """The service's address under a path prefix of nginx."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    (tmp_path / "nginx.conf").write_text(NGINX.format(port=port, url=server.url))
    command = [tool("nginx", "/usr/sbin"), "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]
    address = f"http://127.0.0.1:{port}/risk/"

    def answers():
        with suppress(httpx.ConnectError):
            return httpx.head(f"{address}health/ready", trust_env=False).status_code == 200
        return False

    with running(subprocess.Popen(command)):
        eventually(answers)
        yield address


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def test_javas_default_client(calls, tmp_path):
    tool("javac")
    (tmp_path / "Call.java").write_text(JAVA)
    arguments = [part for call in calls for part in call]
    found = output(tool("java"), "-XX:TieredStopAtLevel=1", tmp_path / "Call.java", *arguments * 2)
    assert found == "".join(calls.values()) * 2


@pytest.mark.parametrize("extra", ["Expect:", "Expect: 100-continue", "Transfer-Encoding: chunked"])
def test_curl_that_asks_for_http2(calls, extra):
    for (url, kind, file), wanted in calls.items():
        flags = ["--http2", "--noproxy", "*", "-H", f"Content-Type: {kind}", "-H", extra]
        assert output(tool("curl"), "-sS", *flags, "--data-binary", f"@{file}", url) == wanted


def test_the_routes_under_a_path_prefix(server, proxied, calls):
    with httpx.Client(trust_env=False, timeout=60) as client:
        for (url, kind, file), wanted in calls.items():
            address = url.replace(f"{server.url}/", proxied)
            answer = client.post(address, content=file.read_bytes(), headers={"Content-Type": kind})
            assert answer.text == wanted
        # A tool that reads the document must call the routes under the prefix too.
        [base] = client.get(f"{proxied}openapi.json").json()["servers"]
        assert httpx.URL(f"{proxied}openapi.json").join(base["url"]) == proxied


def test_the_pages_under_a_path_prefix(proxied, page):
    answers = []
    page.on("response", lambda answer: answers.append((answer.url, answer.status)))
    for path in ("", "docs"):
        page.goto(proxied + path)
        page.wait_for_selector("#loaded", state="visible")
    assert all(url.startswith(proxied) and status == 200 for url, status in answers), answers
