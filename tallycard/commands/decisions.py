"""`tallycard decisions`."""

import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import msgspec
from cyclopts import Parameter

from tallycard import disputes
from tallycard.commands.output import print_table, printable, progress
from tallycard.disputes import PastDecision
from tallycard.errors import DataError, SpecError, counted, quote

DOUBTFUL = 1
_Id = Annotated[str | None, Parameter(allow_leading_hyphen=True)]


def decisions(
    dir: Path,
    /,
    *,
    id: _Id = None,
    request_id: _Id = None,
    model: Path | None = None,
    json: bool = False,
) -> int:
    """Print an account's or a request's past decisions, with their inputs, points and reasons.

    The exit status is 1 if a part of the log that may hold another is damaged.

    Parameters
    ----------
    dir
        The decision log's folder, or one of its files. Files may be gzipped.
    id
        The account's id.
    request_id
        The X-Request-Id of the answer.
    model
        The model's folder or the one above it, for the reason texts that a bulk line lacks. By
        default TALLYCARD_DIR, and the folder that the line names.
    json
        Print each decision as one line of JSON.
    """
    if not (id or request_id):
        raise SpecError("Say which decisions to find, with --id or --request-id.")
    if model and not model.is_dir():
        raise SpecError(f"--model {model} is not a folder.")
    served = os.environ.get("TALLYCARD_DIR")
    cards = disputes.Cards(model or (Path(served) if served else None))
    damaged: list[str] = []
    found = _readable(disputes.find(dir, id or None, request_id or None, cards), damaged)
    # Each worker has files of its own. A request's lines share one time, and may be millions.
    ordered = sorted(found, key=lambda past: past.line.time.removesuffix("Z")) if id else found
    count = 0
    for past in ordered:
        count += 1
        if json:
            sys.stdout.buffer.write(msgspec.json.encode(past.line) + b"\n")
        else:
            _print_decision(past)
        if past.note:
            progress(f"WARNING: {past.place} has no reason texts. {past.note}")
    if not count:
        asked = {"account": id, "request": request_id}
        wanted = " and ".join(f"{kind} {quote(value)}" for kind, value in asked.items() if value)
        doubt = " It may be in the damaged parts that are named above." if damaged else ""
        raise DataError(f"{dir} has no decision for {wanted}.{doubt}")
    sys.stdout.flush()
    progress(f"Found {counted(count, 'decision')}.")
    return DOUBTFUL if damaged else 0


def _readable(found: Iterable[PastDecision | str], damaged: list[str]) -> Iterator[PastDecision]:
    for past in found:
        if isinstance(past, str):
            progress(f"WARNING: {past}")
            damaged.append(past)
        else:
            yield past


def _print_decision(past: PastDecision) -> None:
    line, answer, whole = past.line, past.answer, past.line.answer
    version = f"{line.model}, version {line.version}" + (f", as {line.role}" if line.role else "")
    facts = {
        "Account": answer.id,
        "Time": line.time,
        "Request": f"{line.request_id} ({line.source})",
        "Key": line.key_name,
        "Trace": line.trace_id,
        "Model": f"{version}, card {line.checksum[:12]}",
        "Logged in": past.place,
        "As of": line.as_of,
        "Not scored": answer.not_scored,
        "Segment": answer.segment,
        "Decision": answer.decision,
        "Score": answer.score,
        "PD": None if answer.pd is None else f"{answer.pd:.2%}",
        "Bucket": answer.bucket,
        "Action": whole.get("action"),
    }
    lines = [f"{name:<12}{value}" for name, value in facts.items() if value is not None]
    for number, reason in enumerate(whole["reasons"], 1):
        text = f"{f'Reason {number}':<12}{reason['code']}"
        if "text" in reason:
            text += f": {reason['text']} ({reason.get('points_lost')} points lost)"
        lines.append(text)
    for warning in whole.get("warnings", ()):
        lines.append(f"{'Warning':<12}{warning['characteristic']}: {warning['kind']}")
    print("\n".join(map(printable, lines)), end="\n\n")
    _print_points(past)
    if line.history:
        columns = list(dict.fromkeys(key for month in line.history for key in month))
        rows = [[_shown(month.get(key)) for key in columns] for month in line.history]
        print_table(list(map(printable, columns)), [rows], left=len(columns))
        print()


def _print_points(past: PastDecision) -> None:
    """The inputs and the points, on one row where a characteristic is itself an input."""
    inputs = past.line.inputs
    points = {name: value for name, value in past.answer.points.items() if value is not None}
    rows = [
        [name, _shown(inputs[name]) if name in inputs else "", str(points.get(name, ""))]
        for name in inputs | points
    ]
    base = past.line.answer.get("base_points")
    total = [] if base is None else [["Base points", "", str(base)]]
    if past.answer.score is not None:
        total.append(["Score", "", str(past.answer.score)])
    print_table(["Field or characteristic", "Input", "Points"], [rows, total], left=2)
    print()


def _shown(value: object) -> str:
    if value is None:
        return "missing"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
