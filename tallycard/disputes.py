"""Finding past decisions in the decision log, and completing those that a batch logged in brief."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from tallycard.artifact import decisions, store
from tallycard.artifact.decisions import LoggedAnswer, LogLine
from tallycard.errors import AccountError, ArtifactError
from tallycard.model import Model
from tallycard.parsing.text import fold, tidy
from tallycard.scoring.result import Result

_COMPARED = ("status", "not_scored", "segment", "score", "pd", "bucket", "decision")
#: Text that JSON writes as it is, so that a line without it need not be decoded.
_UNESCAPED = re.compile(r"[\w.:+=@-]+", re.ASCII)
_WholeLine = LogLine[str, dict[str, Any]]


class PastDecision(NamedTuple):
    """A line of the log, its place, and its answer's fields that every line has."""

    place: str
    line: _WholeLine
    answer: LoggedAnswer
    #: Why the line's answer lacks its reasons' texts, where it does.
    note: str | None = None


class Cards:
    """Finds the very card that scored a line, by its checksum."""

    def __init__(self, given: Path | None) -> None:
        """`given` is a version's folder, a model's, or the folder above that."""
        self._given = given
        self._found: dict[str, Model | None] = {}

    def of(self, line: _WholeLine) -> Model | None:
        if line.checksum not in self._found:
            self._found[line.checksum] = self._search(line)
        return self._found[line.checksum]

    def _search(self, line: _WholeLine) -> Model | None:
        places, number = [], str(line.version)
        if self._given:
            places += [self._given / line.model / number, self._given / number, self._given]
        if line.folder:
            places.append(Path(line.folder))
        for place in places:
            with suppress(ArtifactError, OSError):
                if (stored := store.read(place)).checksum == line.checksum:
                    return Model(stored)
        return None


def find(
    log: Path, id: str | None, request_id: str | None, cards: Cards
) -> Iterator[PastDecision | str]:
    """The decisions that match, in the log's order, and a sentence on each damaged place."""
    id = None if id is None else tidy(id)
    sought = request_id or id or ""
    containing = sought.encode() if _UNESCAPED.fullmatch(sought) else b""
    for place, line in decisions.lines(log, _WholeLine, containing):
        if isinstance(line, str):
            yield f"{place}: {line}."
        elif request_id in (None, line.request_id) and id in (None, _account(line, cards)):
            try:
                answer = msgspec.convert(line.answer, LoggedAnswer)
            except msgspec.ValidationError as error:
                yield f"{place}: the line is damaged ({error})."
            else:
                yield _completed(PastDecision(place, line, answer), cards)


def differences(then: LoggedAnswer, now: Result) -> Iterator[str]:
    """A phrase for each way in which a logged answer differs from a fresh one."""
    pairs = [(name, getattr(then, name), getattr(now, name)) for name in _COMPARED]
    pairs.append(("reasons", [r.code for r in then.reasons], [r.code for r in now.reasons]))
    pairs += [
        (f"points of {name}", then.points.get(name), now.points.get(name))
        for name in then.points | now.points
    ]
    for name, was, current in pairs:
        # The last digits of an exponential may differ between machines.
        close = name == "pd" and was and current and math.isclose(was, current, rel_tol=1e-12)
        if was != current and not close:
            yield f"{name} was {was} and is now {current}"


def _account(line: _WholeLine, cards: Cards) -> str | None:
    """The request's id or, with none, the id that it sent among its features."""
    id = line.answer.get("id")
    if id is None:
        model = cards.of(line)
        column = fold((model and model.card.id) or "id")
        id = next((value for key, value in line.inputs.items() if fold(key) == column), None)
    return None if id is None else tidy(str(id))


def _completed(past: PastDecision, cards: Cards) -> PastDecision:
    """What was logged stands. The card adds the rest, if it gives that same answer again."""
    line = past.line
    if "base_points" in line.answer:
        return past
    if (model := cards.of(line)) is None:
        note = "The card that scored this was not found. Name its folder with --model."
        return past._replace(note=note)
    try:
        now = model.score(line.inputs, history=line.history, as_of=line.as_of)
    except AccountError as error:
        return past._replace(note=f"The card does not take these inputs. {error}")
    if found := list(differences(past.answer, now)):
        return past._replace(note=f"The card does not give this answer: {'; '.join(found)}.")
    answer = now.to_dict() | {"id": past.answer.id, "pd": past.answer.pd}
    answer |= {"model": line.model, "version": line.version}
    return past._replace(line=msgspec.structs.replace(line, answer=answer))
