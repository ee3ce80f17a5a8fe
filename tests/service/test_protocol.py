"""What `LimitedProtocol` needs of uvicorn's internals. Run these before raising uvicorn's bound."""

import asyncio
from unittest.mock import create_autospec

import uvicorn
from uvicorn.server import ServerState

from tallycard_service.http.protocol import MAX_HEAD_BYTES, LimitedProtocol

REQUEST = b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n"


async def hello(scope, receive, send):
    headers = [(b"content-length", b"5")]
    await send({"type": "http.response.start", "status": 200, "headers": headers})
    await send({"type": "http.response.body", "body": b"hello"})


def converse(*packets, until, read_timeout=60):
    """Send the packets over one connection. Gives each write, and whether it was closed."""
    transport = create_autospec(asyncio.Transport, instance=True)
    transport.get_extra_info.return_value = None
    transport.is_closing.side_effect = lambda: transport.close.called

    async def run():
        config = uvicorn.Config(hello, log_config=None, access_log=False, proxy_headers=False)
        protocol = LimitedProtocol(
            read_timeout=read_timeout, config=config, server_state=ServerState(), app_state={}
        )
        protocol.connection_made(transport)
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


def test_the_head_of_an_answer_with_no_body_is_not_held_back():
    [data], hung_up = converse(REQUEST.replace(b"GET", b"HEAD"), until=answered)
    assert data.endswith(b"content-length: 5\r\n\r\n")
    assert not hung_up


def test_the_limit_on_headers_is_for_each_request_and_not_for_the_connection():
    start, padding = b"GET / HTTP/1.1\r\nx: ", b"a" * (MAX_HEAD_BYTES // 2)
    large = (start, padding, b"\r\nhost: localhost\r\n\r\n")
    writes, _ = converse(*large * 3, start, padding, padding, until=closed)
    assert [data[9:12] for data in writes] == [b"200", b"200", b"200", b"431"]


def test_a_head_that_stalls_after_an_answer_times_out():
    writes, _ = converse(REQUEST, REQUEST[:20], until=closed, read_timeout=0.05)
    assert [data[9:12] for data in writes] == [b"200", b"408"]
