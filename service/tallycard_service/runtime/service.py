"""One worker's state: its models, counts and decision log, and the chores that keep them fresh."""

import asyncio
import hashlib
import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import FrameType

from tallycard.errors import SpecError, nearest, quote
from tallycard.model import Model
from tallycard.scoring.counters import Tally
from tallycard.system import scratch_folder
from tallycard_service import logs
from tallycard_service.http.context import Deadlines
from tallycard_service.http.problems import RETRY_AFTER, HTTPProblem
from tallycard_service.runtime import metrics
from tallycard_service.runtime.decision_log import DecisionLog
from tallycard_service.runtime.job_processes import JobProcesses
from tallycard_service.runtime.keys import Keys
from tallycard_service.runtime.metrics_store import (
    InstanceTotals,
    MetricsStore,
    Source,
    replace_file,
)
from tallycard_service.runtime.registry import LoadedVersion, Registry, ServedModel
from tallycard_service.settings import Settings

SAVED_MODELS = "models.json"
#: A worker whose decision log is failing keeps touching this file, so that the others know.
_LOG_FAILING = "log-failing"
_LOG_FAILING_SECONDS = 2.0
_RELOAD_SECONDS = 1.0
_CHORE_SECONDS = 0.25


@dataclass(frozen=True, slots=True)
class Target:
    """Where one request goes."""

    loaded: LoadedVersion
    model: Model
    tally: Tally
    #: The version that also scores this traffic. A request for a pinned version has none.
    shadow: "Target | None" = None
    #: The version that answers `share` of the accounts on the score route.
    challenger: "Target | None" = None
    share: float = 0.0

    def assign(self, id: str | int | None) -> "tuple[Target, int | None]":
        """Who answers an account and, if its id decided that, the challenger's number.

        The hash starts from the challenger's checksum. Each trial then draws its own accounts, and
        a larger share keeps those that it had.
        """
        if self.challenger is None or id is None or not (text := str(id).strip()):
            return self, None
        model = self.challenger.model
        digest = hashlib.sha256(f"{model.checksum}:{text}".encode()).digest()
        is_drawn = int.from_bytes(digest[:8], "big") < self.share * 2**64
        return self.challenger if is_drawn else self, model.version


class Service:
    """One worker's models, counts and decision log, which every route works on."""

    def __init__(self, settings: Settings, shared: Path | None = None) -> None:
        """`shared` is the instance's own folder, through which its workers meet."""
        self.settings, self._shared = settings, shared
        self.keys = Keys(settings)
        self.deadlines = Deadlines(settings.read_timeout)
        self.counts = MetricsStore(settings.psi_window, shared if settings.workers > 1 else None)
        self.log = _open_log(settings)
        self.registry = Registry(settings.dir, settings.engine, settings.require_promotion)
        if shared and (shared / SAVED_MODELS).exists():
            self.registry.restore((shared / SAVED_MODELS).read_bytes())
            self.registry.refresh(quiet=True)
        else:
            self.registry.start()
        self._stopping = False
        self.bulk_jobs = 0
        self.jobs = JobProcesses(settings.max_job_memory)
        #: Decoded, a large score request can take thirty times its size, so they take turns.
        self.large_requests = asyncio.Semaphore(2)
        #: The searches of the improve route take turns too. These are running or waiting.
        self.searches, self.searching = 0, asyncio.Lock()
        self._sharing = asyncio.Lock()
        self._log_failing = False
        self._swap_models()

    def why_not_ready(self) -> str | None:
        if self._stopping:
            return "The service is stopping."
        if self._log_failing or self._is_any_log_failing():
            return "The decision log cannot be written."
        return None

    def target(self, model: str, version: str | None = None) -> Target:
        """A model's version, by default the live one. Raises a 404 if there is none."""
        self.served(model)
        if (target := self._targets.get((model, version))) is None:
            raise HTTPProblem(404, f"Model {quote(model)} has no version {quote(str(version))}.")
        return target

    def served(self, model: str) -> ServedModel:
        if (served := self.models.get(model)) is None:
            if model in self.registry.waiting:
                raise HTTPProblem(404, f"Model {quote(model)} has no live version. Promote one.")
            hint = nearest(model[:200], self.models)
            raise HTTPProblem(404, f"There is no model {quote(model)}.{hint}")
        return served

    async def record(self, content: bytes) -> None:
        """Write to the decision log, or refuse the request."""
        if self.log is None:
            return
        try:
            self.log.append(content)
            if self.settings.decision_log_sync:
                await self.log.sync()
        except OSError as error:
            raise self.log_failure(error.strerror or str(error)) from None
        self._log_mended()

    def log_failure(self, cause: str) -> HTTPProblem:
        self.counts.events[metrics.LOG_FAILURES] += 1
        if not self._log_failing:
            logs.error("The decision log cannot be written", cause=cause)
            self._tell_of_log_failure()
        self._log_failing = True
        detail = "The decision log cannot be written, so no decision is given."
        return HTTPProblem(503, detail, headers=RETRY_AFTER)

    def spool(self) -> tempfile.TemporaryDirectory[str]:
        """Named after this process, so that what a killed worker leaves can be found."""
        return scratch_folder(f"tallycard-{os.getpid()}-", self._shared)

    async def totals(self) -> InstanceTotals:
        """The counts of every worker, with this one's up to date."""
        async with self._sharing:
            worker = self.counts.worker_totals()
            with suppress(OSError):  # The chore that shares counts reports it.
                await asyncio.to_thread(self.counts.share, worker)
        return await asyncio.to_thread(self.counts.instance_totals, worker)

    @asynccontextmanager
    async def running(self, _: object) -> AsyncIterator[None]:
        self._watch_for_stop()
        self._remove_dead_spools()
        chores = [
            asyncio.create_task(_every(seconds, chore))
            for seconds, chore in (
                (_RELOAD_SECONDS, self._reload),
                (_RELOAD_SECONDS, self._reload_keys),
                (_CHORE_SECONDS, self._probe_log),
                (_CHORE_SECONDS, self._share_counts),
                (_CHORE_SECONDS, self._sync_log),
                (_CHORE_SECONDS, self._sweep),
            )
        ]
        try:
            yield
        finally:
            for task in chores:
                task.cancel()
            await asyncio.gather(*chores, return_exceptions=True)
            with suppress(OSError):
                await self._share_counts()
            await self.jobs.close()
            if self.log:
                self.log.close()

    def _swap_models(self) -> None:
        """Swap in the registry's models, all at once as far as any request can tell."""
        self.models = self.registry.models
        self._targets: dict[tuple[str, str | None], Target] = {}
        for name, served in self.models.items():
            for number, loaded in served.versions.items():
                self._targets[name, str(number)] = self._target(loaded, "online")
            roles = served.roles
            live = self._targets[name, str(roles.live)]
            if roles.shadow:
                live = replace(live, shadow=self._target(served.versions[roles.shadow], "shadow"))
            if roles.challenger and roles.share:
                challenger = self._targets[name, str(roles.challenger)]
                live = replace(live, challenger=challenger, share=roles.share)
            self._targets[name, None] = live
        #: The score route's targets by their whole paths, which need no routing.
        self.by_path = {
            f"/v1/models/{name}{f'/versions/{version}' if version else ''}/score": target
            for (name, version), target in self._targets.items()
        }
        self._count_reloads()

    def _target(self, loaded: LoadedVersion, source: Source) -> Target:
        return Target(loaded, loaded.model, self.counts.tally(loaded.model, source))

    def _count_reloads(self) -> None:
        for (model, result), count in self.registry.reloads.items():
            self.counts.events[metrics.reload_event(model, result)] = count

    async def _reload(self) -> None:
        changed = await asyncio.to_thread(self.registry.refresh)
        self._count_reloads()
        if changed:
            self._swap_models()
            if self._shared and self.settings.workers > 1:
                await asyncio.to_thread(self.save_models, self._shared)

    async def _reload_keys(self) -> None:
        await asyncio.to_thread(self.keys.refresh)

    def save_models(self, shared: Path) -> None:
        replace_file(shared / SAVED_MODELS, self.registry.saved())

    async def _share_counts(self) -> None:
        if self.settings.workers == 1:
            self.counts.settle()
            return
        async with self._sharing:
            await asyncio.to_thread(self.counts.share, self.counts.worker_totals())

    async def _sync_log(self) -> None:
        if self.log and self.log.is_due:
            try:
                await self.log.sync()
            except OSError as error:
                self.log_failure(error.strerror or str(error))

    async def _probe_log(self) -> None:
        """An instance that is not ready gets no request that could show that its log has mended."""
        if self.log and self._log_failing:
            try:
                await self.log.probe()
            except OSError:
                self._tell_of_log_failure()
            else:
                self._log_mended()

    def _log_mended(self) -> None:
        if self._log_failing:
            logs.info("The decision log can be written again")
            self._log_failing = False

    def _tell_of_log_failure(self) -> None:
        if self._shared and self.settings.workers > 1:
            with suppress(OSError):
                (self._shared / _LOG_FAILING).touch()

    def _is_any_log_failing(self) -> bool:
        if self._shared is None or self.settings.workers == 1:
            return False
        try:
            return (
                time.time() - (self._shared / _LOG_FAILING).stat().st_mtime < _LOG_FAILING_SECONDS
            )
        except OSError:
            return False

    async def _sweep(self) -> None:
        self.deadlines.sweep()

    def _watch_for_stop(self) -> None:
        """Turn readiness off at SIGTERM, and leave the stopping itself to the server."""
        stop = signal.getsignal(signal.SIGTERM)
        if callable(stop) and threading.current_thread() is threading.main_thread():

            def stopping(number: int, frame: FrameType | None) -> None:
                self._stopping = True
                stop(number, frame)

            signal.signal(signal.SIGTERM, stopping)

    def _remove_dead_spools(self) -> None:
        if self._shared is None or os.name != "posix":
            return
        for spool in self._shared.glob("tallycard-*-*"):
            try:
                os.kill(int(spool.name.split("-")[1]), 0)  # Signal 0 only asks whether it exists.
            except ProcessLookupError:
                shutil.rmtree(spool, ignore_errors=True)


def _open_log(settings: Settings) -> DecisionLog | None:
    if (folder := settings.decision_log) is None:
        return None
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise SpecError(f"The decision log {folder} cannot be written: {error.strerror}.") from None
    return DecisionLog(folder, settings.decision_log_file_bytes)


async def _every(seconds: float, chore: Callable[[], Awaitable[None]]) -> None:
    failing = False
    while True:
        await asyncio.sleep(seconds)
        try:
            await chore()
            failing = False
        except Exception as error:
            if not failing:
                logs.error("A background task failed", task=chore.__name__, **logs.where(error))
            failing = True
