"""The `tallycard` command. Each subcommand is imported only when it runs."""

import errno
import io
import keyword
import os
import signal
import sys
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from tallycard import __version__, system
from tallycard.errors import TallycardError

REFUSED = 2

_COMMANDS = {
    "demo": (
        "tallycard_builder.commands.demo",
        "Build a card from the embedded data, then serve it.",
    ),
    "build": ("tallycard_builder.commands.build", "Build a scorecard from a data file or a spec."),
    "workbench": ("tallycard_builder.commands.workbench", "Shape cards by hand in the browser."),
    "users": ("tallycard_builder.commands.users", "List, add or change the workbench's users."),
    "show": ("tallycard.commands.show", "Print a model's points table."),
    "score": ("tallycard.commands.score", "Score a file of accounts."),
    "verify": ("tallycard.commands.verify", "Check a model's files, and that its engines agree."),
    "explore": ("tallycard_builder.commands.explore", "Describe the data before building on it."),
    "alternatives": (
        "tallycard_builder.commands.alternatives",
        "Search for a fairer card that ranks as well.",
    ),
    "monitor": ("tallycard_builder.commands.monitor", "Check a live card on recent accounts."),
    "compare": ("tallycard_builder.commands.compare", "Compare two models on the same accounts."),
    "recalibrate": (
        "tallycard_builder.commands.recalibrate",
        "Refit a card's odds, in the same bins.",
    ),
    "export": ("tallycard_builder.commands.export", "Write a card as a table, SQL, PMML or ONNX."),
    "import": ("tallycard_builder.commands.importing", "Publish a card that was built elsewhere."),
    "promote": ("tallycard.commands.promote", "Make a version live, or try it on live traffic."),
    "rollback": ("tallycard.commands.rollback", "Undo the last change to what callers get."),
    "versions": ("tallycard.commands.versions", "List a model's versions, roles and history."),
    "serve": ("tallycard_service.command", "Serve models over HTTP."),
    "replay": ("tallycard_service.replay", "Score a decision log again, and report differences."),
    "decisions": ("tallycard.commands.decisions", "Find an account's past decisions in the log."),
    "traffic": ("tallycard_builder.commands.traffic", "Send demo accounts to a running service."),
}

app = App(
    name="tallycard",
    help="Credit scorecards, from raw account data to a live scoring service.",
    version=__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for _order, (_name, (_module, _help)) in enumerate(_COMMANDS.items()):
    _function = _name + "_" * keyword.iskeyword(_name)
    app.command(f"{_module}:{_function}", name=_name, help=_help, sort_key=_order)


def run(arguments: Sequence[str]) -> int:
    """The exit status: 0 for done, 1 for done with some rows in error, 2 for refused, and 3 for a
    red light or a widespread warning, where a flag asked to fail on one."""
    try:
        status = app(list(arguments), exit_on_error=False, print_error=False)
    except (TallycardError, CycloptsError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return REFUSED
    return status if isinstance(status, int) else 0


def _is_closed_pipe(error: OSError) -> bool:
    on_windows = system.WINDOWS and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError) or str(error).startswith("Broken pipe")


def main() -> None:
    # As an exception, SIGTERM lets each `finally` remove its half-written files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would write a pipe or a file in a code page, which lacks most letters.
            encoding = "utf-8" if system.WINDOWS else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        status = run(sys.argv[1:])
        sys.stdout.flush()
    except OSError as error:
        status = REFUSED
        if _is_closed_pipe(error):
            # The reader has left, as `head` does. Python would complain again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            status = 141
        else:
            print(f"Error: {error}", file=sys.stderr)
    sys.exit(status)
