"""One request and its answer, over ASGI, with the limits that every route shares."""

import asyncio
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable, MutableMapping
from itertools import count
from time import monotonic
from typing import Any, BinaryIO, TypeVar

from tallycard_service.http.problems import CLOSE, ClientDisconnected, Headers, HTTPProblem
from tallycard_service.http.protocol import cycle_of, send_whole

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Any]]
Send = Callable[[Any], Awaitable[None]]

JSON = b"application/json"
#: A body gets the read timeout, and one second more for each of these that has arrived.
_BYTES_A_SECOND = 64 * 1024
_BLOCK = 2**20
_GOOD_ID = re.compile(rb"[\w.:/+=@-]{1,128}")
_HEADERS = b"content-type: %s\r\ncontent-length: %d\r\nx-request-id: %s\r\n"
_PROCESS = os.urandom(8).hex()
_serial = count(1)
_Result = TypeVar("_Result")


class Deadlines:
    """Cancels waits that have run out. A timer for each request would cost as much as its score,
    so one sweep looks at them all a few times a second."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.waiting: dict[asyncio.Task[Any] | None, float] = {}

    def sweep(self) -> None:
        now = monotonic()
        for task in [task for task, deadline in self.waiting.items() if deadline < now]:
            del self.waiting[task]
            if task:
                task.cancel()

    async def within(self, deadline: float, wait: Awaitable[_Result]) -> _Result:
        task = asyncio.current_task()
        self.waiting[task] = deadline
        try:
            return await wait
        except asyncio.CancelledError:
            if task is None or task in self.waiting:
                raise
            task.uncancel()
            detail = "The request came too slowly."
            raise HTTPProblem(408, detail, headers=CLOSE) from None
        finally:
            self.waiting.pop(task, None)


class RequestContext:
    """One request: its id and headers, its body within the limits, and its answer."""

    def __init__(self, scope: Message, receive: Receive, send: Send, deadlines: Deadlines) -> None:
        self.scope, self._receive, self._send, self._deadlines = scope, receive, send, deadlines
        self._cycle, self.start = cycle_of(send), monotonic()
        self.headers: dict[bytes, bytes] = dict(scope["headers"])
        given = self.headers.get(b"x-request-id")
        valid = given is not None and _GOOD_ID.fullmatch(given)
        self.id = given.decode() if given and valid else f"{_PROCESS}-{next(_serial):x}"
        #: 0 until the answer starts.
        self.status = 0

    def header(self, name: bytes) -> str:
        return self.headers.get(name, b"").decode("latin-1")

    def media_type(self) -> str:
        return self.header(b"content-type").partition(";")[0].strip().lower()

    async def body(self, limit: int) -> bytes:
        if int(self.headers.get(b"content-length", 0)) > limit:
            raise _too_large(limit)
        if self._cycle is not None and not self._cycle.more_body:
            message = await self._receive()  # It has all arrived, so there is no wait to time.
        else:
            deadline = self.start + self._deadlines.seconds
            message = await self._deadlines.within(deadline, self._receive())
        first: bytes = message.get("body", b"")
        if (
            message["type"] == "http.request"
            and not message.get("more_body")
            and len(first) <= limit
        ):
            return first
        return b"".join([chunk async for chunk in self.chunks(limit, message)])

    async def chunks(self, limit: int, message: Message | None = None) -> AsyncIterator[bytes]:
        """The body, from `message` on if its first part has been received."""
        if int(self.headers.get(b"content-length", 0)) > limit:
            raise _too_large(limit)
        size, read_timeout = 0, self._deadlines.seconds
        while True:
            deadline = min(self.start + size / _BYTES_A_SECOND, monotonic()) + read_timeout
            message = message or await self._deadlines.within(deadline, self._receive())
            if message is None or message["type"] != "http.request":
                raise ClientDisconnected
            size += len(chunk := message.get("body", b""))
            if size > limit:
                raise _too_large(limit)
            yield chunk
            if not message.get("more_body"):
                return
            message = None

    async def disconnected(self) -> None:
        """Returns once the caller leaves. For use after the body has been read."""
        while (await self._receive())["type"] != "http.disconnect":
            pass

    async def reply(
        self, body: bytes, media_type: bytes = JSON, status: int = 200, headers: Headers = ()
    ) -> None:
        if self._cycle is not None and status == 200 and not headers:
            self.status = status
            if send_whole(self._cycle, _HEADERS % (media_type, len(body), self.id.encode()), body):
                return
        await self._send(self._start(status, media_type, len(body), headers))
        await self._send({"type": "http.response.body", "body": body})

    async def reply_with_file(self, file: BinaryIO, media_type: bytes, headers: Headers) -> None:
        """The length goes first, so that an answer which breaks off cannot pass for a whole one."""
        size = os.fstat(file.fileno()).st_size
        await self._send(self._start(200, media_type, size, headers))
        while True:
            block = await asyncio.to_thread(file.read, _BLOCK)
            more = bool(block) and file.tell() < size
            part = self._send({"type": "http.response.body", "body": block, "more_body": more})
            await self._deadlines.within(monotonic() + 6 * self._deadlines.seconds, part)
            if not more:
                return

    async def relay(self, message: Any) -> None:
        """Send a message of Litestar's own."""
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message["headers"] = [*message["headers"], (b"x-request-id", self.id.encode())]
        await self._send(message)

    def _start(self, status: int, media_type: bytes, length: int, headers: Headers) -> Message:
        self.status = status
        return {
            "type": "http.response.start",
            "status": status,
            "headers": [
                (b"content-type", media_type),
                (b"content-length", b"%d" % length),
                (b"x-request-id", self.id.encode()),
                *headers,
            ],
        }


def _too_large(limit: int) -> HTTPProblem:
    return HTTPProblem(413, f"The body is larger than the limit of {limit:,} bytes.", headers=CLOSE)
