"""`import_card`: a card that was built elsewhere, or edited, as a model."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import polars as pl

from tallycard.artifact import store
from tallycard.card import Direction
from tallycard.errors import SpecError, quote
from tallycard.model import Model
from tallycard.parsing.values import as_text
from tallycard.tables.columns import from_cells
from tallycard.tables.frames import FrameTable
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Table
from tallycard_builder.data.dataset import DataLike
from tallycard_builder.exchange import formats
from tallycard_builder.exchange.parsed import assembly, baselines
from tallycard_builder.exchange.parsed.card_settings import CardSettings
from tallycard_builder.exchange.parsed.parsed_card import ParsedCard, WarningNote
from tallycard_builder.exchange.parsed.reference import Rule, with_reference
from tallycard_builder.publish import versions
from tallycard_builder.scorecard.scale import odds_scale
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.spec.spec_file import builtin
from tallycard_builder.tasks.arguments import Reading, read_options, source_of

#: One list of codes for every variable, or a list by the name of a variable or of a bin.
SpecialCodes: TypeAlias = Sequence[float | str] | Mapping[str, Sequence[float | str]]


class ImportedCardWarning(UserWarning):
    """An imported card may score otherwise than its source did."""


class Imported(Model):
    """An imported card, which scores as a loaded model does.

    `notes` say what the import assumed, and what the card lacks. `source` says what was read.
    """

    def __init__(self, stored: store.Version, source: str, notes: list[str]) -> None:
        super().__init__(stored)
        self.source, self.notes = source, notes

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"source": self.source, "notes": self.notes}


def import_card(
    source: DataLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    reference: DataLike | None = None,
    join: DataLike | None = None,
    baseline: Rule | None = None,
    score: float | None = None,
    odds: float | None = None,
    pdo: float | None = None,
    higher_is: Direction | None = None,
    cutoff: float | None = None,
    refer_from: float | None = None,
    id: str | None = None,
    unseen: Literal["worst", "refuse"] | None = None,
    missing: Sequence[str] | None = None,
    special: SpecialCodes | None = None,
    base_points: float | None = None,
    intervals: Sequence[str] | None = None,
    own_reasons: bool = False,
    hold: bool = False,
    reading: Reading = None,
) -> Imported:
    """Make a model of a card that was built elsewhere, or edited.

    Parameters
    ----------
    source
        A file that `tallycard import` takes, or a points table as a frame. That may be optbinning's
        `Scorecard.table()`, or the mapping of frames that scorecardpy's `scorecard` gives.
    out
        The model's folder, which gains a version. Without it nothing is published.
    reference, join
        Accounts that give the shares for drift and the reason baselines, as frames or files.
    special
        optbinning's special codes: a list, or a list by the name of a variable or of a bin.
    reading
        Options such as `encoding`, for the reference if there is one and else for the card.

    The rest are as the flags of `tallycard import`. Raises `DataError` if the source holds no sound
    card, and `SpecError` for a wrong argument. Warns where scores may differ from the source's.
    """
    if reference is None and (baseline or join is not None):
        given = "baseline" if join is None else "join"
        raise SpecError(f"--{given} needs the accounts of --reference.")
    if baseline not in (None, "cutoff", "mean", "max", "keep"):
        raise SpecError(f"baseline must be cutoff, mean, max or keep, not {quote(str(baseline))}.")
    if out is not None:
        versions.check_destination(Path(out), hold)
    options = read_options(reading)
    card_options = options if reference is None else ReadOptions()
    banded = [intervals] if isinstance(intervals, str) else intervals or ()
    if isinstance(source, str | os.PathLike):
        parsed = formats.read(Path(source), card_options, _codes(special), own_reasons, banded)
    else:
        parsed = formats.read_table(_as_table(source), _codes(special), banded)
    limits = {"cutoff": _number(cutoff), "refer_from": _number(refer_from)}
    parsed.override({"higher_is": higher_is, **limits, "id": id, "unseen": unseen})
    parsed.override(_scale(parsed, score, odds, pdo))
    parsed.set_base_points(_number(base_points))
    card, unset, notes = assembly.assemble(parsed, _texts(missing), worst=unseen == "worst")
    if reference is None or baseline == "keep":
        notes += baselines.notes(card, unset)
    if accounts := source_of(reference, "The reference"):
        second = source_of(join, "The frame to join")
        card, found = with_reference(card, accounts, second, options, baseline)
        notes += found
    version = versions.freeze(card)
    # Before publishing, so that a caller who makes these warnings errors publishes nothing.
    for note in notes:
        if isinstance(note, WarningNote):
            warnings.warn(str(note), ImportedCardWarning, stacklevel=2)
    if out is not None:
        version = versions.publish(version, Path(out), hold=hold)
    notes += _limitation_notes(version)
    return Imported(version, f"{parsed.source} as {parsed.kind}", notes)


def _as_table(source: Any) -> Table:
    """A frame, or a mapping of frames end to end. A bin that is a list is written as it prints."""
    rows: list[dict[str, object]] = []
    for frame in source.values() if isinstance(source, Mapping) else [source]:
        table = FrameTable(frame, "The frame")
        rows += table.read(table.columns).frame.to_dicts()
    columns = []
    for name in dict.fromkeys(name for row in rows for name in row):
        cells = [builtin(row.get(name)) for row in rows]
        columns.append(from_cells(name, [str(c) if isinstance(c, list) else c for c in cells]))
    return FrameTable(pl.DataFrame(columns), "The frame")


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _texts(given: object) -> list[str]:
    values = builtin([] if given is None else given)
    return [as_text(value) for value in (values if isinstance(values, list) else [values])]


def _codes(special: SpecialCodes | None) -> dict[str, list[str]]:
    if isinstance(special, Mapping):
        return {str(name): _texts(codes) for name, codes in special.items()}
    return {} if special is None else {"": _texts(special)}


def _scale(
    parsed: ParsedCard, score: float | None, odds: float | None, pdo: float | None
) -> dict[str, str | float | None]:

    if score is None and odds is None and pdo is None:
        return {}
    if score is None or odds is None or pdo is None:
        raise SpecError("A scale needs all three of --score, --odds and --pdo.")
    if not (math.isfinite(score) and 0 < odds < math.inf and 0 < pdo < math.inf):
        raise SpecError("--score must be a finite number, and --odds and --pdo must be above 0.")
    settings = CardSettings(parsed.settings, [segment.name for segment in parsed.segments])
    scale = odds_scale(score, odds, pdo, settings.higher_is)
    return {"offset": scale.offset, "factor": scale.factor}


def _limitation_notes(version: store.Version) -> Iterator[str]:
    card = version.card
    if card.scale is None:
        yield "The card has no scale, so pd is null. --score, --odds and --pdo give it one."
    if any(segment.bands is None for segment in card.segments):
        shares = [c.bins[0].share for segment in card.segments for c in segment.characteristics]
        what = " for the score" if any(share is not None for share in shares) else ""
        yield f"Drift has no reference{what}. --reference DATA gives it one, and reason baselines."
