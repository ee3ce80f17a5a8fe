"""The processes in which a worker runs its large jobs.

A job in a process of its own, at low priority, cannot hold the worker's interpreter lock. It can be
stopped at any point, and its memory can be measured. A process reads one job a line on its standard
input, and writes one result a line.
"""

import asyncio
import mmap
import os
import subprocess
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from tallycard.tables.options import MAX_INFLATION
from tallycard_service.http.problems import RETRY_AFTER, HTTPProblem

#: The priority is lowered before anything is imported, so that every thread of the job inherits it.
_START = (
    "import os; hasattr(os, 'nice') and os.nice(19); "
    "from tallycard_service.runtime.job_main import main; main()"
)
#: A process takes a moment to start, so one that has stayed small waits a while for the next job.
_IDLE_SECONDS, _IDLE_MEMORY = 30, 256 * 2**20
_WATCH_SECONDS = 0.02


class JobProcess:
    """One process, which runs one job at a time."""

    def __init__(self) -> None:
        # Not asyncio's subprocess, which the selector loop of a worker on Windows cannot start.
        # Standard error is dropped, since a library's last words could quote an account.
        self._popen = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={name: value for name, value in os.environ.items() if name != "TALLYCARD_API_KEYS"},
        )
        # A thread of its own, so that long jobs cannot use up the event loop's threads.
        self._thread = ThreadPoolExecutor(1)
        #: Whether it has answered the last job that it was given.
        self.finished = False

    def submit(self, job: bytes) -> asyncio.Future[bytes]:
        """The job's result, which is empty if the process ended without giving one."""
        return asyncio.wrap_future(self._thread.submit(self._exchange, job))

    def exit_status(self) -> int | None:
        return self._popen.poll()

    def memory(self) -> int:
        """Its resident bytes, less mapped files. 0 where the system has no `/proc`."""
        try:
            _, resident, mapped, *_ = Path(f"/proc/{self._popen.pid}/statm").read_text().split()
        except OSError:
            return 0
        return (int(resident) - int(mapped)) * mmap.PAGESIZE

    def kill(self) -> asyncio.Future[None]:
        """The result is ready once the process has gone."""
        self._popen.kill()
        gone = self._thread.submit(self._reap)
        self._thread.shutdown(wait=False)
        return asyncio.shield(asyncio.wrap_future(gone))

    def _exchange(self, job: bytes) -> bytes:
        assert self._popen.stdin and self._popen.stdout  # noqa: PT018 - both are pipes
        with suppress(OSError):
            self._popen.stdin.write(job + b"\n")
            self._popen.stdin.flush()
        result: bytes = self._popen.stdout.readline()
        if result.endswith(b"\n"):
            return result
        self._popen.wait()
        return b""

    def _reap(self) -> None:
        with suppress(OSError), self._popen:  # Leaving the block closes the pipes and waits.
            pass


class JobProcesses:
    """A worker's job processes, which share `max_memory` bytes."""

    def __init__(self, max_memory: int) -> None:
        self._max_memory = max_memory
        self._idle: tuple[JobProcess, asyncio.TimerHandle] | None = None
        #: What each running job was last seen to take of the shared memory.
        self._taken: dict[JobProcess, int] = {}
        #: Infer jobs run one at a time. This counts the one that runs and those that wait.
        self.infer_jobs = 0
        self.infer_turn = asyncio.Lock()

    @asynccontextmanager
    async def process(self) -> AsyncIterator[JobProcess]:
        """A process for one job. Unless that job is finished when the block ends, it is killed."""
        process = self._take_idle()
        if process and process.exit_status() is not None:
            process.kill()
            process = None
        process = process or JobProcess()
        process.finished = False
        try:
            yield process
        finally:
            if process.finished and self._idle is None and process.memory() < _IDLE_MEMORY:
                timer = asyncio.get_running_loop().call_later(_IDLE_SECONDS, self._end_idle)
                self._idle = process, timer
            else:
                await process.kill()

    async def run(self, process: JobProcess, job: bytes, size: int, holds_columns: bool) -> bytes:
        """A job's result, or `HTTPProblem` if it takes too much memory.

        `size` is that of its upload. A job that `holds_columns`, as monthly bulk must, is allowed
        memory in proportion to that, beyond what the jobs share.
        """
        in_proportion = MAX_INFLATION * size
        result = process.submit(job)
        try:
            while not (await asyncio.wait([result], timeout=_WATCH_SECONDS))[0]:
                memory = process.memory()
                self._taken[process] = max(memory - in_proportion, 0) if holds_columns else memory
                if memory > self._max_memory // 2 + in_proportion:
                    raise _too_large()
                self._check_shared_memory(process)
        finally:
            self._taken.pop(process, None)
        process.finished = bool(result.result())
        return result.result()

    async def close(self) -> None:
        if process := self._take_idle():
            await process.kill()

    def _check_shared_memory(self, process: JobProcess) -> None:
        """When the jobs together take too much, the largest gives way."""
        own, taken = self._taken[process], self._taken.values()
        if sum(taken) + _IDLE_MEMORY > self._max_memory:
            self._end_idle()
        if sum(taken) <= self._max_memory:
            return
        if own > self._max_memory:
            raise _too_large()
        if own == max(taken):
            detail = "Other jobs have the memory that this one needs. No part of it was answered."
            raise HTTPProblem(503, detail, headers=RETRY_AFTER)

    def _take_idle(self) -> JobProcess | None:
        if self._idle is None:
            return None
        (process, timer), self._idle = self._idle, None
        timer.cancel()
        return process

    def _end_idle(self) -> None:
        if process := self._take_idle():
            process.kill()


def _too_large() -> HTTPProblem:
    detail = (
        "The request unpacks to more memory than a job may take. Send it in parts, or raise "
        "--max-job-memory."
    )
    return HTTPProblem(413, detail)
