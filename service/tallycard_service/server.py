"""The process: a socket, uvicorn and its workers, and the lines that say how to call it."""

import gc
import json
import logging.config
import multiprocessing
import signal
import socket
import ssl
import sys
import threading
from functools import partial
from pathlib import Path
from urllib.parse import quote

import uvicorn
from uvicorn.supervisors import Multiprocess

from tallycard.commands.output import printable
from tallycard.errors import SpecError
from tallycard.system import scratch_folder, shell_word
from tallycard_service import logs
from tallycard_service.app import App
from tallycard_service.http.protocol import LimitedProtocol
from tallycard_service.routes.models import example
from tallycard_service.runtime.service import Service
from tallycard_service.settings import Settings

#: How long a thread that scores a large request may keep the event loop waiting.
#: The loop waits several times for each request, so Python's own 5 ms would add up.
_SWITCH_SECONDS = 0.0005


def run(settings: Settings) -> None:
    """Serve until a signal stops it. Raises a `TallycardError` if the service cannot start."""
    logging.config.dictConfig(logs.CONFIG)
    _check_tls(settings)
    with scratch_folder("tallycard-serve-") as folder:
        shared = Path(folder)
        # Loaded here even when workers will do the serving, so that a refusal is one message.
        service = Service(settings, shared)
        with _listen(settings) as listener:
            config = uvicorn.Config(
                partial(_worker, settings, shared)
                if settings.workers > 1
                else partial(_app, service),
                factory=True,
                workers=settings.workers,
                http=partial(LimitedProtocol, read_timeout=settings.read_timeout),  # type: ignore[arg-type]
                ws="none",
                lifespan="on",
                log_config=logs.CONFIG,
                access_log=False,
                server_header=False,
                proxy_headers=False,
                ssl_certfile=settings.tls_cert,
                ssl_keyfile=settings.tls_key,
                timeout_keep_alive=settings.keep_alive_seconds,
                timeout_lame_duck=settings.drain_seconds,
                timeout_graceful_shutdown=settings.shutdown_timeout,
                timeout_worker_healthcheck=30,
            )
            # uvicorn raises the signal again once it has stopped, and a clean stop is no failure.
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, _stopped)
            print(_greeting(service, listener.getsockname()[1]), flush=True)
            if settings.workers > 1:
                service.save_models(shared)
                Multiprocess(config, [listener]).run()
            else:
                uvicorn.Server(config).run([listener])


def _stopped(*_: object) -> None:
    raise SystemExit(0)


def _worker(settings: Settings, shared: Path) -> App:
    threading.Thread(target=_stop_with_supervisor, daemon=True).start()
    return _app(Service(settings, shared))


def _stop_with_supervisor() -> None:
    """A supervisor that is killed cannot stop its workers, and they would keep the port."""
    if supervisor := multiprocessing.parent_process():
        supervisor.join()
        signal.raise_signal(signal.SIGTERM)


def _app(service: Service) -> App:
    app = App(service)
    sys.setswitchinterval(_SWITCH_SECONDS)
    # Decoding a large body would set off hundreds of collections, some through every library.
    gc.freeze()
    gc.set_threshold(50_000)
    return app


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise SpecError(
            f"{settings.host} port {settings.port} cannot be used: {cause}. Choose another with "
            "--host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _check_tls(settings: Settings) -> None:
    if settings.tls_cert:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise SpecError(
                f"The certificate {settings.tls_cert} and its key cannot be used: {error.strerror}."
            ) from None


def _greeting(service: Service, port: int) -> str:
    settings = service.settings
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    scheme = "https" if settings.tls_cert else "http"
    address = f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
    if not service.models:
        return f"Listening on {address}. No version is live until `tallycard promote` names one.\n"
    served = ", ".join(f"{name} (version {entry.live})" for name, entry in service.models.items())
    name = next(iter(service.models))
    key = ' -H "Authorization: Bearer $KEY"' if service.keys else ""
    body = shell_word(json.dumps(example(service.target(name).model.card)))
    return (
        f"Serving {printable(served)} on {address}, which a browser can open. Try:\n\n"
        f"curl {address}/v1/models/{quote(name)}/score{key} "
        f"-H {shell_word('Content-Type: application/json')} -d {body}\n"
    )
