"""Who is signed in, and what each role may do."""

import hashlib
import re
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from litestar.exceptions import (
    NotAuthorizedException,
    PermissionDeniedException,
    TooManyRequestsException,
)

from tallycard.artifact.history import current_user
from tallycard.errors import counted
from tallycard_builder.workbench.users import (
    EVERY_PROJECT,
    SignInThrottle,
    UserEntry,
    UserRole,
    is_password_of,
    read_users,
)


@dataclass(frozen=True)
class Person:
    """Someone who is signed in. The owner works alone, with the token, and may do everything."""

    name: str
    role: UserRole | Literal["owner"]
    projects: tuple[str, ...] = (EVERY_PROJECT,)

    @property
    def folder_name(self) -> str:
        """For their uploads. No user's name starts with an underscore."""
        return "_owner" if self.role == "owner" else self.name

    def may_open(self, project: str, started_by: str) -> bool:
        return self.name == started_by or bool({project, EVERY_PROJECT} & set(self.projects))

    def require_analyst(self) -> None:
        if self.role == "approver":
            raise PermissionDeniedException("Only an analyst may change or publish a card.")

    def why_not_promote(self, published_by: str | None) -> str | None:
        if self.role == "analyst":
            return "Only an approver may promote a version."
        if self.role == "approver" and published_by == self.name:
            return "You published this version, so another approver must promote it."
        return None


class Gate:
    """Turns the token, or a name and a password, into a session, and a session into a person.

    The file of users is read for each request, so a change to it takes effect at once.
    """

    def __init__(self, users: Path | None) -> None:
        self._users, self._throttle = users, SignInThrottle()
        self.token = None if users else secrets.token_hex(24)
        if users:
            read_users(users)

    def session_for_token(self, token: str, address: str) -> dict[str, str]:
        if self.token and secrets.compare_digest(
            token.encode(errors="replace"), self.token.encode()
        ):
            return {"name": current_user()}
        self._attempt("", address)
        raise NotAuthorizedException("That token is not this workbench's.")

    def session_for_password(self, name: str, password: str, address: str) -> dict[str, str]:
        name = re.sub(r"\s", "", name).lower()
        self._attempt(name, address)
        user = read_users(self._users).get(name) if self._users else None
        if not is_password_of(user, password) or user is None:
            raise NotAuthorizedException("The name or the password is wrong.")
        self._throttle.succeeded(name, address)
        return {"name": name, "password": _digest(user)}

    def person(self, session: dict[str, Any]) -> Person | None:
        if "name" not in session:
            return None
        if self._users is None:
            return Person(session["name"], "owner")
        user = read_users(self._users).get(session["name"])
        if user is None or _digest(user) != session.get("password"):
            return None
        return Person(session["name"], user.role, user.projects)

    def _attempt(self, name: str, address: str) -> None:
        if wait := self._throttle.attempt(name, address):
            raise TooManyRequestsException(
                f"There were too many failed attempts. Try again in {counted(wait, 'second')}.",
                headers={"Retry-After": str(wait)},
            )


def _digest(user: UserEntry) -> str:
    """A session holds this, so that a new password ends it."""
    return hashlib.sha256(user.password.encode()).hexdigest()
