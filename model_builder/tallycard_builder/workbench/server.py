"""Listening: the address, the names that it answers to, and TLS."""

import ipaddress
import socket
import ssl
import warnings
from collections.abc import Sequence
from pathlib import Path

import uvicorn
from litestar import Litestar
from threadpoolctl import threadpool_limits

from tallycard.errors import FindingWarning, SpecError

_LOOPBACK_NAMES = ("127.0.0.1", "localhost", "[::1]")
_EVERY_ADDRESS = ("0.0.0.0", "::", "")
_STOP_SECONDS = 3


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise SpecError(f"Cannot listen on {host}, port {port}: {error}. Try --port 0.") from None
    # Otherwise an answer's body can wait 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def host_headers(host: str, port: int, allowed: Sequence[str]) -> list[str]:
    """The first is the one to print. A name with no port is what a proxy, or port 80, gives."""
    if host in _EVERY_ADDRESS:
        names = [*allowed, socket.gethostname().lower(), *_LOOPBACK_NAMES]
    else:
        names = [f"[{host}]" if ":" in host else host, *allowed]
        if is_loopback(host):
            names += _LOOPBACK_NAMES
    return [*(f"{name}:{port}" for name in names), *names]


def check_tls(cert: Path | None, key: Path | None) -> None:
    if key and not cert:
        raise SpecError("--tls-key needs --tls-cert.")
    if cert:
        try:
            ssl.create_default_context(ssl.Purpose.CLIENT_AUTH).load_cert_chain(cert, key)
        except OSError as error:
            raise SpecError(f"{cert} and its key cannot be loaded: {error}.") from None


def serve(app: Litestar, listener: socket.socket, cert: Path | None, key: Path | None) -> None:
    # The pages show every finding. The access log is off because it would hold the token.
    warnings.simplefilter("ignore", FindingWarning)
    config = uvicorn.Config(
        app,
        log_level="warning",
        access_log=False,
        server_header=False,
        ws="none",
        ssl_certfile=cert,
        ssl_keyfile=key,
        timeout_graceful_shutdown=_STOP_SECONDS,
    )
    # The threads of BLAS would spin after each small sum, and slow the edit that follows.
    with threadpool_limits(1):
        uvicorn.Server(config).run([listener])
