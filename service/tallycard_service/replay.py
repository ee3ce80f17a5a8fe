"""`tallycard replay`: score a decision log again."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from tallycard import disputes, promotion
from tallycard.artifact import decisions, store
from tallycard.artifact.decisions import AnsweredLine
from tallycard.commands.output import printable, progress
from tallycard.errors import AccountError, ArtifactError, DataError, counted, listing, quote
from tallycard.model import Model

DIFFERENCES = 1


def replay(dir: Path, model: Path, /) -> int:
    """Score a decision log again, and report differences. The exit status is 1 if there are any.

    Parameters
    ----------
    dir
        The log's folder, or one of its files. Files may be gzipped.
    model
        A model folder, to score each line with the version that scored it then. Or a version
        folder, to see what that version would have answered.
    """
    versions = _Versions(model)
    tally: Counter[str] = Counter()
    others: Counter[str] = Counter()
    for place, line in decisions.lines(dir, AnsweredLine):
        if isinstance(line, str):
            found = [line]
        elif versions.covers(line):
            found = list(_differences(line, versions))
            place += f", request {line.request_id}"
            if line.answer.id is not None:
                place += f", account {quote(str(line.answer.id))}"
        else:
            others[line.model] += 1
            continue
        tally["different" if found else "same"] += 1
        if found:
            print(printable(f"{place}: {'; '.join(found)}"))
    if not (replayed := tally["same"] + tally["different"]):
        held = f" It has decisions of {listing(sorted(others))}." if others else ""
        raise DataError(f"{dir} has no decision of the model {quote(versions.name)}.{held}")
    progress(
        f"Replayed {counted(replayed, 'decision')}: {counted(tally['different'], 'difference')}."
    )
    if others:
        progress(f"Passed over {counted(others.total(), 'line')} of {listing(sorted(others))}.")
    return DIFFERENCES if tally["different"] else 0


class _Versions:
    def __init__(self, path: Path) -> None:
        # Each line names its version, so it does not matter which is live, or whether any is.
        newest = None if store.is_version(path) else promotion.live_number(path, store.Serving())
        given = Model(store.read(path / str(newest) if newest else path))
        self.name = given.name
        self._path, self._fixed = path, given if given.path == path else None
        self._loaded = {given.version: given}
        self._checksums = {given.checksum}
        for number in store.version_numbers(path):
            with suppress(ArtifactError):
                self._checksums.add(store.read(path / str(number)).checksum)

    def covers(self, line: AnsweredLine) -> bool:
        """A model that has been copied under another name is known by its checksum."""
        return line.model == self.name or line.checksum in self._checksums

    def of(self, line: AnsweredLine) -> Model | str:
        if self._fixed:
            return self._fixed
        if line.version not in self._loaded:
            if not (self._path / str(line.version)).is_dir():
                return f"version {line.version} is no longer in {self._path}"
            self._loaded[line.version] = Model(store.read(self._path / str(line.version)))
        return self._loaded[line.version]

    def is_another_card(self, line: AnsweredLine, model: Model) -> bool:
        return self._fixed is None and model.checksum != line.checksum


def _differences(line: AnsweredLine, versions: _Versions) -> Iterator[str]:
    model = versions.of(line)
    if isinstance(model, str):
        yield model
        return
    if versions.is_another_card(line, model):
        yield f"version {line.version} is not the card that was served: its checksum differs"
    try:
        now = model.score(line.inputs, history=line.history, as_of=line.as_of)
    except AccountError as error:
        yield f"it cannot be scored now. {error}"
        return
    yield from disputes.differences(line.answer, now)
