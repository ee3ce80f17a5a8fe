"""`tallycard users`."""

import getpass
import sys
from pathlib import Path
from typing import Literal

from tallycard.commands.output import print_table
from tallycard.errors import SpecError, nearest, quote


def users(
    file: Path,
    name: str | None = None,
    /,
    *,
    role: Literal["analyst", "approver"] | None = None,
    projects: str | None = None,
    new_password: bool = False,
    remove: bool = False,
) -> None:
    """List, add, change or remove the workbench's users.

    A password is asked for at the terminal, or read from standard input.

    Parameters
    ----------
    file
        The file of users, for `tallycard workbench --users`. The first user makes it.
    name
        The user to add or change. Without one, the users are listed.
    role
        An analyst edits and publishes. An approver promotes what someone else published.
    projects
        The projects that the user may open besides their own, as A,B, or * for all.
    new_password
        Change the user's password, which signs them out.
    remove
        Remove the user.
    """
    from tallycard_builder.workbench.storage import check_name
    from tallycard_builder.workbench.users import UserEntry, hash_password, read_users, write_users

    if name is None and (role or projects is not None or new_password or remove):
        raise SpecError("Name the user to add or change, after the file.")
    team = read_users(file) if file.exists() or name is None else {}
    if name is not None:
        known = team.get(check_name(name, "a user"))
        if known is None and (remove or role is None):
            hint = nearest(name, team) or ("" if remove else " To add one, give a --role.")
            raise SpecError(f"{file} has no user {quote(name)}.{hint}")
        if remove:
            del team[name]
        else:
            allowed = known.projects if known and projects is None else _projects(projects or "")
            keeps_password = known is not None and not new_password
            team[name] = UserEntry(
                role=role or team[name].role,
                projects=allowed,
                password=team[name].password if keeps_password else hash_password(_password(name)),
            )
        write_users(file, team)
    rows = [[name, user.role, ", ".join(user.projects)] for name, user in team.items()]
    print_table(["User", "Role", "Projects"], [rows], left=3)


def _projects(text: str) -> tuple[str, ...]:
    from tallycard_builder.workbench.storage import check_name
    from tallycard_builder.workbench.users import EVERY_PROJECT

    names = filter(None, map(str.strip, text.split(",")))
    return tuple(name if name == EVERY_PROJECT else check_name(name, "a project") for name in names)


def _password(name: str) -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass(f"Password for {name}: ")
    if password != getpass.getpass("Again: "):
        raise SpecError("The two passwords differ.")
    return password
