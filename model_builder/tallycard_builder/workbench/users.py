"""A team's sign-ins: the file of users, their passwords, and the wait after failed attempts."""

import math
import threading
import time
import tomllib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal, TypeAlias

import msgspec
import tomli_w
from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from tallycard.card import Frozen
from tallycard.errors import SpecError
from tallycard.parsing.text import decode_settings
from tallycard_builder.workbench.storage import check_name, write_whole

UserRole: TypeAlias = Literal["analyst", "approver"]
EVERY_PROJECT = "*"
MIN_PASSWORD, MAX_PASSWORD = 10, 1024

_HASHER = PasswordHasher()
_FREE_FAILURES = {"name": 3, "address": 20}
_LONGEST_WAIT_SECONDS = 300
_FORGOTTEN_AFTER_SECONDS = 3600


class UserEntry(Frozen, frozen=True, kw_only=True):
    """One user's table in the file of users."""

    role: UserRole
    #: Those that the user may open, besides the ones that they started.
    projects: tuple[str, ...] = ()
    #: An Argon2id hash.
    password: str


def read_users(path: Path) -> dict[str, UserEntry]:
    try:
        document = tomllib.loads(decode_settings(path.read_bytes()))
        users = msgspec.convert(document, dict[str, UserEntry])
    except FileNotFoundError:
        raise SpecError(f"{path} does not exist. Make it with `tallycard users`.") from None
    except OSError as error:
        raise SpecError(f"{path} cannot be read: {error.strerror}.") from None
    except (UnicodeError, tomllib.TOMLDecodeError, msgspec.ValidationError) as error:
        raise SpecError(f"{path} is not a file of users: {error}.") from None
    return {check_name(name, "a user"): user for name, user in users.items()}


def write_users(path: Path, users: dict[str, UserEntry]) -> None:
    write_whole(path, tomli_w.dumps(msgspec.to_builtins(users)).encode(), 0o600)


def hash_password(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise SpecError(f"A password needs {MIN_PASSWORD} to {MAX_PASSWORD:,} characters.")
    return _HASHER.hash(password)


def is_password_of(user: UserEntry | None, password: str) -> bool:
    """An unknown user takes as long to refuse as a wrong password does."""
    try:
        _HASHER.verify(user.password if user else _decoy(), password)
    except (VerificationError, InvalidHashError):
        return False
    return user is not None


@cache
def _decoy() -> str:
    return _HASHER.hash("")


class SignInThrottle:
    """Doubles the wait after each failure, for the name that was tried and for the address."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        #: The number of failures, and the time of the last.
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}

    def attempt(self, name: str, address: str) -> int:
        """The seconds left to wait. With 0 the attempt goes ahead, and counts as a failure until
        `succeeded` is called, so that attempts sent side by side are counted too."""
        keys, now = (("name", name), ("address", address)), self._clock()
        with self._lock:
            self._failures = {
                key: (count, last)
                for key, (count, last) in self._failures.items()
                if now - last < _FORGOTTEN_AFTER_SECONDS
            }
            if wait := max(self._wait(key, now) for key in keys):
                return wait
            for key in keys:
                self._failures[key] = (self._failures.get(key, (0, now))[0] + 1, now)
        return 0

    def succeeded(self, name: str, address: str) -> None:
        with self._lock:
            self._failures.pop(("name", name), None)
            count, last = self._failures.get(("address", address), (1, 0.0))
            self._failures["address", address] = (count - 1, last)

    def _wait(self, key: tuple[str, str], now: float) -> int:
        count, last = self._failures.get(key, (0, now))
        beyond = count - _FREE_FAILURES[key[0]]
        if beyond < 0:
            return 0
        return max(math.ceil(last + min(2 << beyond, _LONGEST_WAIT_SECONDS) - now), 0)
