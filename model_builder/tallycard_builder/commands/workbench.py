"""`tallycard workbench`."""

import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from tallycard.artifact import store
from tallycard.artifact.history import current_user
from tallycard.commands.output import progress
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.errors import SpecError, TallycardError
from tallycard_builder.commands.flags import NO_DATA_FLAGS, DataFlags, Source, spec_and_data

if TYPE_CHECKING:
    from tallycard_builder.workbench.projects import Project


def workbench(
    source: Source = None,
    /,
    *,
    out: Path,
    port: int = 8100,
    project: str | None = None,
    files: Path | None = None,
    users: Path | None = None,
    host: str = "127.0.0.1",
    allowed_host: list[str] | None = None,
    tls_cert: Path | None = None,
    tls_key: Path | None = None,
    max_upload_mb: int = 1024,
    open_browser: bool = False,
    data: DataFlags = NO_DATA_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> None:
    """Shape cards by hand in the browser.

    Parameters
    ----------
    source
        The data, or a spec that ends in .toml, to start a project from or to go on with.
    out
        The workbench's folder. It keeps the drafts, and a model's folder for each project.
    port
        0 takes a free one.
    project
        The name of that project. By default its file's.
    files
        A folder of data files and specs, which every user may start a project from.
    users
        The file that `tallycard users` keeps. Without it, the printed token signs you in.
    host
        The address to listen on. Any but loopback needs --users.
    allowed_host
        A further name by which browsers reach it, such as a proxy's. Repeat it for several.
    tls_cert
        A PEM certificate chain, to serve HTTPS.
    tls_key
        Its key, if that is in another file.
    max_upload_mb
        The limit on one upload.
    open_browser
        Open the address in a browser.
    """
    import webbrowser

    from tallycard_builder.workbench import server
    from tallycard_builder.workbench.access import Gate
    from tallycard_builder.workbench.app import create_app
    from tallycard_builder.workbench.files import MEGABYTE, FileShelf
    from tallycard_builder.workbench.projects import Workspace
    from tallycard_builder.workbench.sources import start_from_command

    if users is None and (allowed_host or not server.is_loopback(host)):
        raise SpecError("Any address but loopback needs named sign-ins. Give --users.")
    if any("*" in name for name in allowed_host or ()):
        raise SpecError("--allowed-host takes a whole name, with no *.")
    if max_upload_mb < 1:
        raise SpecError("--max-upload-mb must be at least 1.")
    if out.is_file() or store.is_version(out) or store.version_numbers(out):
        raise SpecError(f"{out} is a file or a model. Give --out a folder that holds models.")
    has_source = bool(source or data.data or reading.query)
    if not has_source and (data != NO_DATA_FLAGS or reading != NO_FLAGS or project):
        raise SpecError("Name the data that those flags are for.")
    server.check_tls(tls_cert, tls_key)
    gate, workspace = Gate(users), Workspace(out)
    shelf = FileShelf(workspace.uploads, files, max_upload_mb * MEGABYTE)
    with server.listen(host, port) as listener:
        name = None
        if has_source:
            spec, path = spec_and_data(source, data, reading, {}, None)
            name = project or _name_of(source or path)
            started, is_new = start_from_command(workspace, current_user(), name, spec, path)
            if not is_new:
                progress(
                    f"Going on with the project {name} as it was saved, whatever the flags say."
                )
            elif spec.data.target or (spec.panel and spec.panel.bad):
                _build_first_card(started)
        hosts = server.host_headers(host, listener.getsockname()[1], allowed_host or ())
        app = create_app(workspace, shelf, gate, hosts, tls_cert is not None, name)
        if not (tls_cert or server.is_loopback(host)):
            progress(
                "WARNING: Without --tls-cert, passwords and data cross the network unencrypted."
            )
        query = f"?token={gate.token}" if gate.token else ""
        address = f"{'https' if tls_cert else 'http'}://{hosts[0]}/{query}"
        progress(f"The workbench is at {address}")
        if open_browser:
            webbrowser.open(address)
        with suppress(KeyboardInterrupt):
            server.serve(app, listener, tls_cert, tls_key)


def _name_of(path: Path | None) -> str:
    stem = path.name.partition(".")[0].lower() if path else "query"
    return re.sub("[^a-z0-9]+", "-", stem).strip("-")[:64] or "project"


def _build_first_card(project: "Project") -> None:
    from tallycard_builder.workbench.open_draft import OpenDraft
    from tallycard_builder.workbench.projects import FIRST_DRAFT
    from tallycard_builder.workbench.tasks import Task

    progress("Building the first card.")
    try:
        OpenDraft(project, FIRST_DRAFT).build(current_user(), Task())
    except TallycardError:
        project.discard()
        raise
