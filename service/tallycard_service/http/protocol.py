"""One connection: uvicorn's HTTP, with limits of our own and fewer writes."""

import asyncio
from time import monotonic
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tallycard_service.http.problems import MEDIA_TYPE, HTTPProblem

MAX_HEAD_BYTES = 64 * 1024


class _Joining:
    """A transport that sends an answer's head with its body. uvicorn writes them apart, and the
    second system call costs as much as a score."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._head = transport, b""
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if self._head:
            data, self._head = self._head + data, b""
        elif data.startswith(b"HTTP/1.1 200 "):
            self._head = data
            return
        self._transport.write(data)

    def flush(self) -> None:
        if self._head and not self.is_closing():
            self.write(b"")

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class LimitedProtocol(HttpToolsProtocol):
    """It limits the size of a request's head, and the time that it takes."""

    def __init__(self, *, read_timeout: float, **others: Any) -> None:
        super().__init__(**others)
        self._read_timeout = read_timeout
        self._head_bytes = 0
        self._stalled: tuple[object, float] | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._joining = _Joining(transport)
        self.transport = self._joining  # type: ignore[assignment]
        self._watch()

    def on_response_complete(self) -> None:
        self._joining.flush()
        super().on_response_complete()

    def data_received(self, data: bytes) -> None:
        cycle = self.cycle
        super().data_received(data)
        if self.cycle is not cycle:
            self._head_bytes = 0
        elif self._in_head():
            self._head_bytes += len(data)
            if self._head_bytes > MAX_HEAD_BYTES:
                self._hang_up(HTTPProblem(431, f"The headers are over {MAX_HEAD_BYTES:,} bytes."))

    def _in_head(self) -> bool:
        return self.cycle is None or self.cycle.scope is not self.scope

    def _watch(self) -> None:
        """The application times the bodies that it reads. This times all else that is awaited."""
        if self.transport.is_closing():
            return
        answered = self.cycle is None or self.cycle.response_complete
        if not answered or self.timeout_keep_alive_task is not None:
            self._stalled = None
        elif self._stalled is None or self._stalled[0] is not self.cycle:
            self._stalled = self.cycle, monotonic()
        elif monotonic() - self._stalled[1] >= self._read_timeout:
            self._hang_up(
                HTTPProblem(408, "The request came too slowly.") if self._head_bytes else None
            )
            return
        self.loop.call_later(self._read_timeout / 4, self._watch)

    def _hang_up(self, problem: HTTPProblem | None) -> None:
        if problem and not self.transport.is_closing():
            body = problem.body("", "")
            self.transport.write(
                b"HTTP/1.1 %d \r\ncontent-type: %s\r\ncontent-length: %d\r\n"
                b"connection: close\r\n\r\n%s" % (problem.status, MEDIA_TYPE, len(body), body)
            )
        self.transport.close()
