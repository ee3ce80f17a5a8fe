"""One connection: uvicorn's HTTP, with limits of our own and fewer writes."""

import asyncio
from time import monotonic
from typing import Any

import httptools
from uvicorn.protocols.http.flow_control import HIGH_WATER_LIMIT
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from tallycard_service.http.problems import MEDIA_TYPE, HTTPProblem

MAX_HEAD_BYTES = 64 * 1024
#: The most requests that a caller may send ahead of their answers. Each is held in memory.
MAX_PIPELINED = 500
#: What arrives is parsed in pieces of this size, with the limits checked between them.
_PIECE = 8 * 1024
_TURN_SECONDS = 0.002


class _Holding:
    """A transport whose reading can be held, whatever uvicorn asks of it."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self.is_closing = transport.is_closing
        self.held = False

    def hold(self) -> None:
        self.held = True
        self._transport.pause_reading()

    def resume_reading(self) -> None:
        if not self.held:
            self._transport.resume_reading()

    def write(self, data: bytes) -> None:
        try:
            self._transport.write(data)
        except RuntimeError:
            # Of pipelined requests, uvicorn tells only the last that its caller has gone.
            if not self.is_closing():
                raise

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


def cycle_of(send: object) -> RequestResponseCycle | None:
    """uvicorn's record of the request that `send` answers, if nothing stands between them."""
    cycle = getattr(send, "__self__", None)
    return cycle if type(cycle) is RequestResponseCycle else None


def send_whole(cycle: RequestResponseCycle, headers: bytes, body: bytes) -> bool:
    """Send a 200 answer in one write, if the connection is ready for it. Says whether it was.

    uvicorn would check each header again and write the body apart, which costs as much as a score.
    """
    is_usual = cycle.keep_alive and not cycle.response_started and cycle.scope["method"] != "HEAD"
    if not is_usual or cycle.disconnected or cycle.flow.write_paused:
        return False
    for header in cycle.default_headers:
        headers += b"%s: %s\r\n" % header
    cycle.response_started = cycle.response_complete = True
    cycle.waiting_for_100_continue = False
    cycle.transport.write(b"HTTP/1.1 200 OK\r\n%s\r\n%s" % (headers, body))
    cycle.message_event.set()
    cycle.on_response()
    return True


class LimitedProtocol(HttpToolsProtocol):
    """It limits a request's head in size and time, and declines any offer to upgrade."""

    def __init__(self, *, read_timeout: float, **others: Any) -> None:
        super().__init__(**others)
        self._read_timeout = read_timeout
        #: The bytes since the last head was whole, or since the last part of a body.
        self._head_bytes = 0
        #: What has been read and is yet to be parsed.
        self._backlog = memoryview(b"")
        self._stalled: tuple[object, float] | None = None
        self._unread_since: float | None = None
        #: The time of the last answer, while nothing has come since.
        self._idle_since: float | None = None
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._holding = _Holding(transport)
        super().connection_made(self._holding)  # type: ignore[arg-type]
        self._watch()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        # The timer and these reference cycles would keep the requests in memory for seconds more.
        if self._timer:
            self._timer.cancel()
        self.cycle = self._stalled = None  # type: ignore[assignment]
        self.pipeline.clear()

    def on_response_complete(self) -> None:
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():
            # `_watch` stands in for the timer that uvicorn would set and cancel for each request.
            self.flow.resume_reading()
            self._idle_since = monotonic()

    def data_received(self, data: bytes) -> None:
        if self._holding.held:  # TLS may hand over what it had decrypted before the pause.
            self._backlog = memoryview(bytes(self._backlog) + data)
        elif len(data) <= _PIECE and not self._head_bytes:
            self._parse(data)
        else:
            self._backlog = memoryview(data)
            self._holding.hold()
            self._parse_backlog()

    def on_body(self, body: bytes) -> None:
        self._head_bytes, cycle = 0, self.cycle
        if not cycle.response_complete:
            cycle.body += body
            if len(cycle.body) > HIGH_WATER_LIMIT:
                self.flow.pause_reading()
            cycle.message_event.set()

    def pause_writing(self) -> None:
        self._unread_since = monotonic()
        super().pause_writing()

    def resume_writing(self) -> None:
        self._unread_since = None
        super().resume_writing()

    def _should_upgrade(self) -> bool:
        """So that uvicorn starts no request for a head that `_without_upgrade` will give again."""
        return True

    def _parse_backlog(self) -> None:
        """One turn's worth. Left alone, the event loop would read and parse megabytes from this
        connection, perhaps in chunks of a byte, before it turned to another."""
        if self.transport.is_closing():
            return
        if not self._backlog:
            self._backlog = memoryview(b"")
            self._holding.held = False
            if not self.flow.read_paused:
                self.transport.resume_reading()
            return
        deadline = monotonic() + _TURN_SECONDS
        while self._backlog and monotonic() < deadline and not self.transport.is_closing():
            size = min(_PIECE, MAX_HEAD_BYTES - self._head_bytes)
            piece, self._backlog = self._backlog[:size], self._backlog[size:]
            self._parse(piece)
        self.loop.call_soon(self._parse_backlog)

    def _parse(self, data: bytes | memoryview) -> None:
        self._idle_since, cycle = None, self.cycle
        self._head_bytes += len(data)
        while True:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserError:
                self._hang_up(HTTPProblem(400, "The request is not valid HTTP/1.1."))
                return
            except httptools.HttpParserUpgrade as upgrade:
                if self.scope["method"] == "CONNECT":
                    self._hang_up(HTTPProblem(400, "This is not a proxy."))
                    return
                data = self._without_upgrade() + data[upgrade.args[0] :]
        if self.cycle is not cycle:
            self._head_bytes = 0
            if len(self.pipeline) > MAX_PIPELINED:
                self._hang_up(None)
        elif self._head_bytes >= MAX_HEAD_BYTES:
            self._hang_up(HTTPProblem(431, f"The headers are over {MAX_HEAD_BYTES:,} bytes."))

    def _without_upgrade(self) -> bytes:
        """The last head less its `Upgrade`, for a new parser.

        Java's client and `curl --http2` offer HTTP/2 in this way. The parser then stops at the end
        of the head, and so would lose the body.
        """
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)
        method, version = self.scope["method"].encode(), self.scope["http_version"].encode()
        headers = (b"%s: %s" % header for header in self.headers if header[0] != b"upgrade")
        return b"\r\n".join([b"%s %s HTTP/%s" % (method, self.url, version), *headers, b"\r\n"])

    def _watch(self) -> None:
        """The application times the bodies that it reads. This times all else that is awaited."""
        if self._unread_since and monotonic() - self._unread_since > 6 * self._read_timeout:
            self.transport.abort()
        if self._idle_since and monotonic() - self._idle_since > self.timeout_keep_alive:
            self.transport.close()
        if self.transport.is_closing():
            return
        answered = self.cycle is None or self.cycle.response_complete
        if not answered or self._idle_since:
            self._stalled = None
        elif self._stalled is None or self._stalled[0] is not self.cycle:
            self._stalled = self.cycle, monotonic()
        elif monotonic() - self._stalled[1] >= self._read_timeout:
            self._hang_up(
                HTTPProblem(408, "The request came too slowly.") if self._head_bytes else None
            )
            return
        delay = min(self._read_timeout, self.timeout_keep_alive or 1) / 4
        self._timer = self.loop.call_later(delay, self._watch)

    def _hang_up(self, problem: HTTPProblem | None) -> None:
        """The problem is sent only where it cannot be taken for another request's answer."""
        cycle = self.cycle
        is_next = cycle is None or cycle.response_complete
        is_its_own = not is_next and cycle.scope is self.scope and not cycle.response_started
        if problem and (is_next or is_its_own) and not self.pipeline:
            body = problem.body("", "")
            self.transport.write(
                b"HTTP/1.1 %d \r\ncontent-type: %s\r\ncontent-length: %d\r\n"
                b"connection: close\r\n\r\n%s" % (problem.status, MEDIA_TYPE, len(body), body)
            )
        self.transport.close()
