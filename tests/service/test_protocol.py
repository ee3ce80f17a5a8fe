"""What `LimitedProtocol` needs of uvicorn's internals. Run these before raising uvicorn's bound."""

import asyncio
import gc
import weakref
from unittest.mock import create_autospec

import pytest
import uvicorn
from uvicorn.server import ServerState

from tallycard_service.http.context import Deadlines, RequestContext
from tallycard_service.http.protocol import MAX_HEAD_BYTES, LimitedProtocol

REQUEST = b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n"


async def hello(scope, receive, send):
    await RequestContext(scope, receive, send, Deadlines(60)).reply(b"hello")


async def hello_through_uvicorn(scope, receive, send):
    await hello(scope, receive, lambda message: send(message))


def fake_transport():
    transport = create_autospec(asyncio.Transport, instance=True)
    transport.get_extra_info.return_value = None
    transport.is_closing.side_effect = lambda: transport.close.called
    return transport


def connected(transport, app=hello, read_timeout=60):
    config = uvicorn.Config(app, log_config=None, access_log=False, proxy_headers=False)
    state = ServerState()
    state.default_headers = [(b"date", b"Thu, 01 Jan 2026 00:00:00 GMT")]
    protocol = LimitedProtocol(
        read_timeout=read_timeout, config=config, server_state=state, app_state={}
    )
    protocol.connection_made(transport)
    return protocol


def converse(*packets, until, read_timeout=60, app=hello):
    """Send the packets over one connection. Gives each write, and whether it was closed."""
    transport = fake_transport()

    async def run():
        protocol = connected(transport, app, read_timeout)
        async with asyncio.timeout(10):
            for packet in packets:
                protocol.data_received(packet)
                while protocol.transport.held and not transport.close.called:
                    await asyncio.sleep(0)
                await asyncio.gather(*protocol.tasks)
            while not until(transport):
                await asyncio.sleep(0.01)

    asyncio.run(run())
    return [call.args[0] for call in transport.write.call_args_list], transport.close.called


def answered(transport):
    return transport.write.called


def closed(transport):
    return transport.close.called


def test_each_answer_is_one_write_and_the_connection_stays_open():
    writes, hung_up = converse(REQUEST, REQUEST, until=answered)
    assert [(data[:12], data[-9:]) for data in writes] == [(b"HTTP/1.1 200", b"\r\n\r\nhello")] * 2
    assert not hung_up


@pytest.mark.parametrize(
    "start",
    [
        b"GET / HTTP/1.1",
        b"HEAD / HTTP/1.1",
        b"GET / HTTP/1.0",
        b"GET / HTTP/1.1\r\nconnection: close",
    ],
)
def test_an_answer_says_what_it_would_through_uvicorn(start):
    def said(app):
        writes, hung_up = converse(start + b"\r\nx-request-id: a\r\n\r\n", until=answered, app=app)
        head, body = b"".join(writes).split(b"\r\n\r\n")
        status, *headers = head.split(b"\r\n")
        return status, sorted(headers), body, hung_up

    assert said(hello) == said(hello_through_uvicorn)


def test_the_limit_on_headers_is_for_each_request_and_not_for_the_connection():
    start, padding = b"GET / HTTP/1.1\r\nx: ", b"a" * (MAX_HEAD_BYTES // 2)
    large = (start, padding, b"\r\nhost: localhost\r\n\r\n")
    writes, _ = converse(*large * 3, start, padding, padding, until=closed)
    assert [data[9:12] for data in writes] == [b"200", b"200", b"200", b"431"]


def test_a_head_that_stalls_after_an_answer_times_out():
    writes, _ = converse(REQUEST, REQUEST[:20], until=closed, read_timeout=0.05)
    assert [data[9:12] for data in writes] == [b"200", b"408"]


@pytest.mark.parametrize("requests", [0, 1, 3])
def test_a_closed_connection_is_freed_at_once(requests):
    async def run():
        protocol = connected(fake_transport())
        protocol.data_received(REQUEST * requests + REQUEST[:20])
        protocol.connection_lost(None)
        await asyncio.gather(*protocol.tasks)
        await asyncio.sleep(0)
        left = weakref.ref(protocol)
        del protocol
        return left()

    gc.disable()
    try:
        assert asyncio.run(run()) is None
    finally:
        gc.enable()
