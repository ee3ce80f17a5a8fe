"""A real server process on loopback, and ways to watch it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="It needs /proc or prlimit.")
posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs signals, modes or links.")


class Server:
    def __init__(self, process, folder, verify):
        self.process, self._folder = process, folder
        found = eventually(lambda: re.search(r"https?://127\S+?:\d+", self.greeting()), seconds=90)
        self.url, self.port = found[0], int(found[0].rpartition(":")[2])
        self.client = httpx.Client(base_url=self.url, timeout=60, trust_env=False, verify=verify)
        self.get, self.post = self.client.get, self.client.post

    def greeting(self):
        assert self.process.poll() is None, self.log()
        return (self._folder / "out").read_text()

    def log(self):
        return (self._folder / "err").read_text()

    def spooled(self):
        return [path for path in (self._folder / "tmp").rglob("*") if path.name == "upload"]

    def children(self):
        if sys.platform != "linux":
            pytest.skip("It reads /proc.")
        pid = self.process.pid
        return [int(n) for n in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]

    def score(self, features, model="loans", **options):
        return self.post(f"/v1/models/{model}/score", json={"features": features}, **options)

    def bulk(self, content, kind="text/csv", accept="*/*", model="loans", **params):
        headers = {"Content-Type": kind, "Accept": accept}
        return self.post(
            f"/v1/models/{model}/bulk", content=content, headers=headers, params=params
        )

    def metrics(self):
        text = self.get("/metrics", headers={"Connection": "close"}).text
        return text_string_to_metric_families(text)

    def samples(self, name, **labels):
        every = (s for family in self.metrics() for s in family.samples)
        return [s for s in every if s.name == name and labels.items() <= s.labels.items()]

    def total(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))


@contextmanager
def serving(*arguments, command=None, env=(), verify=True, **popen):
    command = command or [sys.executable, "-m", "tallycard", "serve"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        folder = Path(scratch)
        (folder / "tmp").mkdir()
        own = {"TMPDIR": str(folder / "tmp"), "TALLYCARD_DRAIN_SECONDS": "0", **dict(env)}
        with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
            process = subprocess.Popen(
                [*command, *map(str, arguments), "--port", "0"],
                stdout=out,
                stderr=err,
                env=os.environ | own,
                **popen,
            )
        with running(process):
            server = Server(process, folder, verify)
            with server.client:
                assert server.get("/health/ready").status_code == 200
                yield server


@contextmanager
def running(process):
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()
            process.wait()


def eventually(check, seconds=10):
    deadline = time.monotonic() + seconds
    while not (found := check()):
        assert time.monotonic() < deadline, "It did not happen in time."
        time.sleep(0.05)
    return found


def tool(name, *folders):
    """A system tool's path. Without it a test is skipped, except in CI, where it fails."""
    places = [str(Path(sys.executable).parent), *map(str, folders), os.environ["PATH"]]
    if found := shutil.which(name, path=os.pathsep.join(places)):
        return found
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
