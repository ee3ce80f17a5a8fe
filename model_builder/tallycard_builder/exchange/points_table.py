"""Tallycard's own points table: its rows, the CSV that holds them, and reading them back."""

import io
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import polars as pl

from tallycard import labels, printed
from tallycard.card import Card, Number, Segment
from tallycard.errors import BadValueError, DataError, quote
from tallycard.parsing.text import FLAGS, fold, tidy
from tallycard.tables import write
from tallycard_builder.exchange.parsed import bands, bin_text, card_settings, definitions
from tallycard_builder.exchange.parsed.parsed_card import (
    ParsedBin,
    ParsedCard,
    ParsedCharacteristic,
    ParsedSegment,
    Setting,
)
from tallycard_builder.exchange.parsed.rows import TextRow, heading

_Value = TypeVar("_Value")

BASE, REFUSED = "Base points", "refused"
_BASE_NAMES = ("base_points", "basepoints", "base", "intercept")


class PointsRow(NamedTuple):
    """A row of the points table. An import ignores `share`, `bad_rate` and `woe`."""

    segment: str
    characteristic: str
    bin: str
    #: None where such a value gets no score.
    points: Number | None
    unseen: bool = False
    reason: str = ""
    reason_text: str = ""
    baseline: Number | None = None
    share: float | None = None
    bad_rate: float | None = None
    woe: float | None = None


def lines(card: Card, segment: Segment) -> Iterator[PointsRow]:
    """The rows of one segment: its base points, and then every bin."""
    name = segment.name or ""
    yield PointsRow(name, BASE, "", segment.base_points)
    for characteristic in segment.characteristics:
        cells = bin_text.written(characteristic)
        for cell, bin, reason in zip(
            cells, characteristic.bins, characteristic.reasons, strict=True
        ):
            refused = bin.unseen and card.unseen == "refuse"
            yield PointsRow(
                name,
                characteristic.name,
                cell,
                None if refused else bin.points,
                bin.unseen and not refused,
                reason.code,
                reason.text,
                characteristic.baseline,
                bin.share,
                bin.bad_rate,
                bin.woe,
            )


def to_csv(card: Card) -> bytes:
    """The card as CSV: the bins, and under them the settings in three further columns."""
    rows = [_printed(card, line) for segment in card.segments for line in lines(card, segment)]
    for key, value, name, segment, _ in card_settings.of_card(card):
        rows.append({"segment": segment, "setting": key, "name": name, "value": value})
    columns = [*PointsRow._fields, "setting", "name", "value"]
    if not card.is_segmented:
        columns.remove("segment")
    frame = pl.DataFrame(
        [pl.Series(name, [row.get(name) or None for row in rows], pl.String) for name in columns]
    )
    file = io.BytesIO()
    write.write([frame], "csv", file)
    return file.getvalue()


def _printed(card: Card, line: PointsRow) -> dict[str, str]:
    statistics = {"share": line.share, "bad_rate": line.bad_rate, "woe": line.woe}
    return line._asdict() | {
        "points": REFUSED if line.points is None else printed.points(card, line.points),
        "unseen": "yes" if line.unseen else "",
        "baseline": "" if line.baseline is None else labels.number(line.baseline),
        **{name: "" if value is None else f"{value:.4f}" for name, value in statistics.items()},
    }


def read(source: str, rows: Sequence[TextRow], further: Iterable[Setting] = ()) -> ParsedCard:
    """Parse a points table. `further` has the settings from a workbook's other sheets."""
    given = [*settings_in(rows), *further]
    known = definitions.read(given).columns
    segments: dict[str, ParsedSegment] = {}
    grouped: dict[tuple[str, str], list[TextRow]] = {}
    spellings = {fold(column): column for column in known}
    segment = name = ""
    for row in rows:
        if not any(map(row.text, ("characteristic", "bin", "points"))):
            continue
        # A blank name stands for the one above it.
        segment, name = row.text("segment") or segment, row.text("characteristic") or name
        table = segments.setdefault(segment, ParsedSegment(segment))
        if heading(name) in _BASE_NAMES and not row.text("bin"):
            if table.base is not None:
                raise DataError(f"{row.place}: the base points are given twice.")
            table.base = row.number("points")
        elif not (name and row.text("bin")) or name == BASE:
            raise DataError(f"{row.place}: a row of points needs a characteristic and a bin.")
        else:
            grouped.setdefault((segment, spellings.setdefault(fold(name), name)), []).append(row)
    for (segment, name), bin_rows in grouped.items():
        is_number = any(bin_text.has_interval(row.text("bin"), name) for row in bin_rows)
        if any(bands.is_band(row.text("bin")) for row in bin_rows):
            is_number = False
        if name in known:
            is_number = known[name].type == "number"
        segments[segment].characteristics.append(_characteristic(name, is_number, bin_rows))
    return ParsedCard(source, "a points table", list(segments.values()), given)


def settings_in(rows: Iterable[TextRow]) -> Iterator[Setting]:
    for row in rows:
        key, value = heading(row.text("setting")), row.text("value")
        if key or (value and "setting" in row.cells):
            yield Setting(key, value, row.text("name"), row.text("segment"), row.place)


def buckets_in(rows: Iterable[TextRow]) -> Iterator[Setting]:
    for row in rows:
        name = row.text("bucket")
        yield Setting("bucket", row.text("worst_score"), name, place=row.place)
        yield Setting("action", row.text("action"), name, place=row.place)


def _characteristic(name: str, is_number: bool, rows: Sequence[TextRow]) -> ParsedCharacteristic:
    baselines = [(row, row.number("baseline")) for row in rows if row.text("baseline")]
    bins = [_bin(row, is_number, name) for row in rows]
    # A text on the row of missing values or of a special code is for that row alone. So is a
    # code, unless that row comes first, where a characteristic's one code is usually written.
    ordinary = [bin for bin in bins if bin.values.spans or bin.values.categories]
    code = _only_value(bin.reason for bin in (bins[0], *ordinary))
    text = _only_value(bin.reason_text for bin in ordinary)
    baseline = _agreed(name, "baseline", baselines)
    return ParsedCharacteristic(name, is_number, bins, code, text, baseline)


def _only_value(values: Iterable[str | None]) -> str | None:
    """What blank cells take: the value on which all the filled ones agree."""
    given = {tidy(value): value for value in values if value}
    return next(iter(given.values())) if len(given) == 1 else None


def _bin(row: TextRow, is_number: bool, name: str) -> ParsedBin:
    try:
        values = bin_text.read(row.text("bin"), is_number, name)
    except BadValueError as error:
        raise DataError(f'{row.place}, column "bin": {error}') from None
    unseen = FLAGS.get(fold(row.text("unseen") or "no"))
    if unseen is None:
        raise DataError(f'{row.place}, column "unseen": write yes, or leave it blank.')
    points = None if fold(row.text("points")) == REFUSED else row.number("points")
    code, text = row.text("reason") or None, row.text("reason_text") or None
    return ParsedBin(row.place, values, points, unseen == "yes", code, text)


def _agreed(name: str, column: str, given: Sequence[tuple[TextRow, _Value]]) -> _Value | None:
    """The one value that a characteristic's rows give in a column, or None if all are blank."""
    for row, value in given:
        if tidy(str(value)) != tidy(str(given[0][1])):
            raise DataError(
                f"{row.place}: the rows of {quote(name)} differ in their {column}. A "
                "characteristic has one: give it in every row, or in only one."
            )
    return given[0][1] if given else None
