"""The API keys that a worker accepts, kept in step with their file."""

import hashlib
import hmac

from tallycard.errors import SpecError
from tallycard_service import logs
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.settings import Settings


class Keys:
    """The keys and their names. It is false for a service that needs no key."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._names = self._read()
        # A pipe, as in `--api-keys-file <(command)`, can be read only once.
        self._is_watched = settings.api_keys_file is not None and settings.api_keys_file.is_file()
        #: What is wrong with the file now. The last good keys stay in force meanwhile.
        self.fault: str | None = None

    def __bool__(self) -> bool:
        return bool(self._names)

    def check(self, authorization: bytes) -> str | None:
        """The name, if any, of the key in an Authorization header. Raises a 401 for a wrong key."""
        scheme, _, key = authorization.partition(b" ")
        # Digests have one length, and every key is compared, so the time taken tells nothing.
        given = _digest(key.strip())
        names = [name for digest, name in self._names.items() if hmac.compare_digest(given, digest)]
        if not (names and scheme.lower() == b"bearer"):
            detail = "Send an API key, as the header Authorization: Bearer KEY."
            raise HTTPProblem(401, detail, headers=[(b"www-authenticate", b"Bearer")])
        return names[0]

    def refresh(self) -> None:
        """Take up a changed file."""
        if not self._is_watched:
            return
        try:
            names = self._read()
        except SpecError as error:
            if self.fault != str(error):
                logs.error("The key file was refused, so the old keys stay", cause=str(error))
            self.fault = str(error)
            return
        if names != self._names:
            logs.info("The keys changed", keys=len(names))
        self._names, self.fault = names, None

    def _read(self) -> dict[bytes, str | None]:
        return {_digest(key): name for key, name in self._settings.named_keys().items()}


def _digest(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()
