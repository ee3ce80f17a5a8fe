"""The service's settings. Each is a flag of `tallycard serve`, and a `TALLYCARD_*` variable."""

import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, get_type_hints

import msgspec

from tallycard.errors import SpecError, nearest
from tallycard.parsing.text import decode_settings

_SHORTEST_KEY = 8
#: A name is a comment, since any other line of a key file is a key from end to end.
_KEY_NAME = re.compile(r"#\s*name\s*[:=]\s*(\S.*)", re.IGNORECASE)
_MAY_BE_ZERO = ("port", "drain_seconds")


@dataclass(frozen=True)
class Settings:
    """How the service runs. A wrong value raises `SpecError`.

    Parameters
    ----------
    dir
        A model folder, or a folder of them.
    host
        The address to listen on. Beyond loopback it needs keys, or --allow-anonymous.
    port
        0 takes a free one.
    workers
        The number of processes.
    engine
        Score with the bin table, or with the ONNX graph.
    require_promotion
        Serve only the versions that were promoted, and never one just for being the newest.
    decision_log
        A folder in which each scored account leaves a line.
    decision_log_sync
        Answer only once the line is on disk, so that a power cut loses nothing.
    decision_log_file_bytes
        The size at which the log starts a new file.
    api_keys_file
        A file with one key a line, which a line "# name: NAME" above it names. A change needs no
        restart. TALLYCARD_API_KEYS holds further keys, between commas.
    allow_anonymous
        Serve beyond loopback with no keys.
    open_metrics
        Let /metrics be read with no key.
    tls_cert
        A PEM certificate chain, to serve HTTPS.
    tls_key
        Its private key.
    access_log
        Log each request's route, status and time.
    psi_window
        The seconds of traffic that this instance's PSI covers.
    psi_min_accounts
        Under this many accounts, PSI is "too few".
    max_body_bytes
        The largest request for one account.
    max_infer_bytes
        The largest Open Inference Protocol request.
    max_infer_rows
        The most rows in such a request.
    max_bulk_bytes
        The largest bulk upload.
    max_bulk_rows
        The most accounts in a bulk upload.
    max_bulk_jobs
        The bulk jobs that each worker takes at once.
    max_job_memory
        The bytes of memory that a worker's bulk and infer jobs may take together.
    read_timeout
        The seconds in which a request must arrive. An upload gets one more for each 64 KiB.
    keep_alive_seconds
        How long an idle connection stays open. Keep it above the load balancer's own time.
    drain_seconds
        After SIGTERM, how long the service stays up with readiness off.
    shutdown_timeout
        After that, how many seconds the requests in flight have to finish.
    """

    dir: Path
    _: KW_ONLY
    host: str = "127.0.0.1"
    port: int = 8000
    workers: int = 1
    engine: Literal["table", "onnx"] = "table"
    require_promotion: bool = False
    decision_log: Path | None = None
    decision_log_sync: bool = False
    decision_log_file_bytes: int = 128 * 2**20
    # No flag, since any user of a machine can read another's command line.
    api_keys: tuple[str, ...] = field(default=(), repr=False)
    api_keys_file: Path | None = None
    allow_anonymous: bool = False
    open_metrics: bool = False
    tls_cert: Path | None = None
    tls_key: Path | None = None
    access_log: bool = False
    psi_window: float = 3600
    psi_min_accounts: int = 500
    max_body_bytes: int = 2**20
    max_infer_bytes: int = 16 * 2**20
    max_infer_rows: int = 500_000
    max_bulk_bytes: int = 4 * 2**30
    max_bulk_rows: int = 50_000_000
    max_bulk_jobs: int = 2
    max_job_memory: int = 1200 * 2**20
    read_timeout: float = 10
    keep_alive_seconds: int = 75
    drain_seconds: int = 2
    shutdown_timeout: int = 60

    def __post_init__(self) -> None:
        kinds = get_type_hints(Settings)
        for name in (setting.name for setting in fields(self)):
            object.__setattr__(self, name, _converted(name, getattr(self, name), kinds[name]))
        if self.port > 65535:
            raise SpecError(f"{_named('port')} must be at most 65535.")
        if self.tls_key and not self.tls_cert:
            raise SpecError("--tls-key needs --tls-cert.")
        if self.decision_log_sync and not self.decision_log:
            raise SpecError("--decision-log-sync needs --decision-log.")

    def all_keys(self) -> tuple[bytes, ...]:
        """The API keys, which a service beyond loopback must have."""
        return tuple(self.named_keys())

    def named_keys(self) -> dict[bytes, str | None]:
        """Each API key, with its name if the key file gives it one."""
        keys: dict[str, str | None] = dict.fromkeys(self.api_keys)
        if self.api_keys_file:
            keys |= _read_keys(self.api_keys_file)
        if any(len(key) < _SHORTEST_KEY or not key.isascii() for key in keys):
            raise SpecError(f"Each API key must have at least {_SHORTEST_KEY} ASCII characters.")
        if not (keys or self.allow_anonymous or _is_loopback(self.host)):
            raise SpecError(
                f"On {self.host}, anyone who can reach this machine could score accounts. Set "
                "TALLYCARD_API_KEYS or --api-keys-file, or else pass --allow-anonymous."
            )
        return {key.encode(): name for key, name in keys.items()}


def _read_keys(path: Path) -> dict[str, str | None]:
    try:
        text = decode_settings(path.read_bytes())
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", "it is not UTF-8")
        raise SpecError(f"The keys in {path} cannot be read: {cause}.") from None
    keys: dict[str, str | None] = {}
    name = None
    for line in map(str.strip, text.splitlines()):
        if line and not line.startswith("#"):
            keys[line] = name
        # A name reaches only the next line, so it cannot pass from a revoked key to another.
        named = _KEY_NAME.fullmatch(line)
        name = named[1] if named else None
    if not keys:
        raise SpecError(f"{path} holds no key.")
    return keys


def from_environment(given: Mapping[str, Any]) -> Settings:
    """The given settings, and for the rest the environment's."""
    names = [setting.name for setting in fields(Settings)]
    for name in given:
        if name not in names:
            raise SpecError(f"{name} is not a setting.{nearest(name, names)}")
    found = {name: text for name in names if (text := os.environ.get(f"TALLYCARD_{name.upper()}"))}
    # Kubernetes sets TALLYCARD_PORT to an address in each pod that can see a Service `tallycard`.
    if found.get("port", "").startswith("tcp://"):
        del found["port"]
    values: dict[str, Any] = {**found, **given}
    if "dir" not in values:
        raise SpecError("Name the folder of models to serve, or set TALLYCARD_DIR.")
    return Settings(**values)


def _converted(name: str, value: object, kind: Any) -> object:
    if name == "api_keys" and isinstance(value, str):
        value = [key.strip() for key in value.split(",")]
    if kind is bool and isinstance(value, str):
        value = {"yes": True, "on": True, "no": False, "off": False}.get(value.lower(), value)
    try:
        converted = msgspec.convert(value, kind, strict=False, dec_hook=lambda _, text: Path(text))
    except msgspec.ValidationError as error:
        raise SpecError(f"{_named(name)} is wrong. {error}.") from None
    if kind in (int, float) and not (
        0 < converted < 1e18 or (converted == 0 and name in _MAY_BE_ZERO)
    ):
        raise SpecError(f"{_named(name)} must be a positive number.")
    return converted


def _named(name: str) -> str:
    return f"--{name.replace('_', '-')} (TALLYCARD_{name.upper()})"


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
