"""A workbench in this process, or as a real one, and a client that does what its pages do."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

from litestar.testing import TestClient

from tallycard_builder.workbench.access import Gate
from tallycard_builder.workbench.app import create_app
from tallycard_builder.workbench.files import MEGABYTE, FileShelf
from tallycard_builder.workbench.projects import Workspace
from tests.support.server import eventually, running

HOST = "127.0.0.1:8100"
DRAFT = "/api/projects/loans/drafts/main"
PASSWORD = "only for the tests"


class Browser:
    """One signed-in tab. It remembers the revision that it last saw, as a page does."""

    def __init__(self, client):
        self.client, self.get, self.revision = client, client.get, None

    def send(self, method, path, headers=(), **options):
        cookie = self.get("/api/session").json()["csrf_cookie"]
        headers = {"X-CSRFToken": self.client.cookies[cookie], **dict(headers)}
        return self.client.request(method, path, headers=headers, **options)

    def post(self, path, **body):
        return self.send("POST", path, json=body)

    def sign_in(self, name, password=PASSWORD):
        return self.post("/api/sign-in", name=name, password=password)

    def upload(self, name, content):
        return self.send("PUT", "/api/upload", params={"name": name}, content=content)

    def show(self, screen="bins", path=DRAFT, **query):
        return self._seen(self.get(path, params={"screen": screen, **query}))

    def try_edit(self, op, screen="bins", segment=None, **keys):
        body = {"revision": self.revision, "segment": segment, "edit": {"op": op, **keys}}
        query = {"screen": screen, "name": keys.get("name", ""), "segment": segment or ""}
        return self.send("POST", f"{DRAFT}/edits", params=query, json=body)

    def edit(self, op, screen="bins", segment=None, **keys):
        return self._seen(self.try_edit(op, screen, segment, **keys))

    def start(self, frame, **sections):
        """The project `loans`, from an upload to its first card."""
        done(self.upload("accounts.csv", frame.write_csv()))
        done(self.post("/api/new-project", name="loans", data="accounts.csv"))
        self.revision = "setup 0"
        self.edit("update", changes={"data": {"target": "bad", "id": "account"}} | sections)
        return self.edit("build")

    def _seen(self, response):
        state = done(response)
        self.revision = state["revision"]
        return state


def done(response):
    assert response.is_success, response.text
    return response.json() if response.content else None


def refusal(response, status=422):
    assert response.status_code == status, response.text
    return response.json()["detail"]


@contextmanager
def in_process(folder, users=None, files=None, signed_in=True):
    workspace, gate = Workspace(folder), Gate(users)
    app = create_app(workspace, FileShelf(workspace.uploads, files, MEGABYTE), gate, [HOST])
    with TestClient(app, base_url=f"http://{HOST}") as client:
        if gate.token and signed_in:
            client.get("/", params={"token": gate.token})
        yield Browser(client)


@contextmanager
def workbench_process(folder, *arguments):
    """The process, and the address that it prints."""
    log = folder.with_suffix(".log")
    command = [sys.executable, "-m", "tallycard", "workbench", "--out", folder, "--port", 0]
    with log.open("w") as err:
        process = subprocess.Popen(
            list(map(str, [*command, *arguments])),
            stderr=err,
            env=os.environ | {"TALLYCARD_USER": "analyst"},
        )

    def address():
        assert process.poll() is None, log.read_text()
        return re.search(r"(http://\S+)\n", log.read_text())

    with running(process):
        yield process, eventually(address, seconds=120)[1]
    assert "Traceback" not in log.read_text()
