"""Long requests: what each is doing now, and a way to cancel it from another request."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

_Result = TypeVar("_Result")
_CHECK_SECONDS = 0.1


class CancelledError(Exception):
    """The person who asked for the work no longer wants it."""


class Task:
    """The progress of one request."""

    def __init__(self) -> None:
        self.step, self.can_cancel, self._is_cancelled = "Working", True, False

    def cancel(self) -> None:
        self._is_cancelled = True

    def progress(self, step: str) -> None:
        """Name the step that starts now. Raises `CancelledError` if it is not to start."""
        if self._is_cancelled and self.can_cancel:
            raise CancelledError
        self.step = step

    def run(self, step: str, work: Callable[[], _Result]) -> _Result:
        """Wait for work that changes nothing, and stop waiting as soon as it is cancelled.

        A fit cannot be interrupted, so cancelled work runs on in its thread and is thrown away.
        """
        self.progress(step)
        future: Future[_Result] = Future()

        def finish() -> None:
            try:
                future.set_result(work())
            except BaseException as error:  # A panic in polars is no `Exception`.
                future.set_exception(error)

        threading.Thread(target=finish, daemon=True).start()
        while not wait([future], _CHECK_SECONDS).done:
            self.progress(self.step)
        return future.result()

    @contextmanager
    def holding(self, lock: threading.Lock) -> Iterator[None]:
        while not lock.acquire(timeout=_CHECK_SECONDS):
            self.progress("Waiting for other work")
        try:
            yield
        finally:
            lock.release()


class Tasks:
    """The requests that are under way, by their user and an id that the page made up."""

    def __init__(self) -> None:
        self._running: dict[tuple[str, str], Task] = {}

    @contextmanager
    def running(self, user: str, id: str) -> Iterator[Task]:
        task = self._running[user, id] = Task()
        try:
            yield task
        finally:
            self._running.pop((user, id), None)

    def find(self, user: str, id: str) -> Task | None:
        return self._running.get((user, id))
