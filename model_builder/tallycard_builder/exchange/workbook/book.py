"""The workbook's sheets. An import reads Card, Buckets and Settings. The rest are locked."""

import datetime as dt
import io
import math
from collections.abc import Iterator, Sequence
from itertools import chain

import msgspec
import xlsxwriter

from tallycard import printed
from tallycard.artifact import store
from tallycard.card import Card
from tallycard.errors import ArtifactError, listing
from tallycard_builder.exchange import points_table
from tallycard_builder.exchange.parsed import card_settings
from tallycard_builder.exchange.workbook.calculator import Calculator, typed_in
from tallycard_builder.exchange.workbook.sheets import Cell, Column, Sheet
from tallycard_builder.exchange.workbook.workings import CellAddresses, Workings
from tallycard_builder.validation.metrics import StrategyRow

_TITLES = ("Summary", "Card", "Buckets", "Strategy", "Calculator", "Settings", "Workings")
_SUMMARY_WIDTH = 110


class _ReportedSample(msgspec.Struct):
    name: str
    rows: int
    strategy: list[StrategyRow] = []
    at_cutoff: StrategyRow | None = None


class _ReportedSamples(msgspec.Struct):
    """The part of `report.json` that the workbook shows."""

    samples: list[_ReportedSample] = []


def to_workbook(version: store.Version) -> bytes:
    """The version as an Excel workbook. One version always gives the same bytes."""
    card, file = version.card, io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        # With a fixed date, a version always gives the same bytes.
        book.set_properties({"created": dt.datetime(2000, 1, 1)})
        summary, points, buckets, strategy, scoring, rest, workings = (
            Sheet(book, title) for title in _TITLES
        )
        places = CellAddresses()
        _summary(summary, version)
        _card(points, card, places)
        _buckets(buckets, card, places)
        _strategy(strategy, version)
        _settings(rest, card, places)
        Calculator(card, scoring, Workings(card, places, workings)).write()
        for sheet in (summary, strategy, scoring, workings):
            sheet.page.protect(options={"format_columns": True, "format_rows": True})
        for sheet in (summary, points, strategy):
            sheet.page.set_landscape()
    return file.getvalue()


def notes(card: Card) -> Iterator[str]:
    """Notes on where the calculator sheet's answers can differ from Tallycard's."""
    if any(field.type == "text" for field in card.columns.values()):
        yield (
            "The calculator matches categories in any case and with stray spaces, but unlike "
            "Tallycard it tells 3.0 from 3, and one Unicode form from another."
        )
    if card.derived:
        yield (
            "A spreadsheet compares numbers to 15 digits, so a derived value that is all but on a "
            "cut can fall on its other side in the calculator."
        )
    if typed := typed_in(card):
        yield f"The calculator has no formula for {listing(typed)}, which must be typed in."


def _summary(sheet: Sheet, version: store.Version) -> None:
    card = version.card
    sheet.page.set_column(0, 0, _SUMMARY_WIDTH)
    sheet.put(0, 0, f"{version.model}, version {version.number}", "title")
    sheet.put(1, 0, f"SHA-256 {version.checksum}", "soft")
    sections = {
        "How it scores": printed.rules(card),
        "Gini": [f"{name}: {gini:.1f}" for name, gini in version.manifest.gini.items()],
        "Segments": [
            f"{at}. {segment.name}, where {segment.when.sql}. {printed.decision(card, segment)}"
            for at, segment in enumerate(card.segments, 1)
            if segment.when
        ],
        "Derived columns": [
            f"{column.name}: {printed.definition(column)}" for column in card.derived
        ],
        "This workbook": [
            "Card has the points, Buckets the buckets, and Strategy what each cutoff would do.",
            "Calculator scores an account that you type in.",
            "To change the card, edit Card, Buckets or Settings, and give the file to tallycard "
            "import. This sheet, Strategy and the shares and rates do not follow an edit.",
        ],
    }
    row = 3
    for heading, lines in sections.items():
        if lines:
            sheet.put(row, 0, heading, "heading")
            for at, line in enumerate(lines, row + 1):
                sheet.put(at, 0, line, "wrap")
                sheet.page.set_row(at, min(15 * math.ceil(1.1 * len(line) / _SUMMARY_WIDTH), 400))
            row += len(lines) + 2


def _card(sheet: Sheet, card: Card, places: CellAddresses) -> None:
    longest = max(map(len, card.characteristic_names))
    skipped = 0 if card.is_segmented else 1
    columns = [
        Column("Segment", 16, "text"),
        Column("Characteristic", min(max(longest + 2, 16), 40), "text"),
        Column("Bin", 40, "text wrap"),
        Column("Points", 9 + card.decimals, "right bold"),
        Column("Unseen", 10, "inset"),
        Column("Share", 9, "right percent"),
        Column("Bad rate", 10, "right percent"),
        Column("WOE", 9, "right ratio"),
        Column("Baseline", 10 + card.decimals, "right"),
        Column("Reason", min(max(longest + 3, 12), 30), "text inset"),
        Column("Reason text", 60, "text"),
    ][skipped:]
    sheet.head(0, columns)
    row, last = 0, None
    above: Sequence[Cell] = ()
    for line in chain.from_iterable(points_table.lines(card, s) for s in card.segments):
        row, owner = row + 1, (line.segment, line.characteristic)
        values: Sequence[Cell] = [
            *(*owner, line.bin, points_table.REFUSED if line.points is None else line.points),
            *("yes" if line.unseen else "", line.share, line.bad_rate, line.woe),
            *(line.baseline, line.reason, line.reason_text),
        ][skipped:]
        style = "marked" if not line.bin else "line" if owner != last else ""
        cells = dict(zip([c.heading for c in columns], sheet.row(row, values, style), strict=True))
        for at, column in enumerate(columns):
            repeats = owner == last and values[at] == above[at]
            if repeats and column.heading.startswith(("Seg", "Char", "Base", "Reason")):
                sheet.put(row, at, values[at], f"{column.style} soft")
        places.points[(*owner, line.bin)] = cells["Points"]
        places.bins[(*owner, line.bin)] = cells["Bin"]
        places.reasons[(*owner, line.bin)] = cells["Reason"], cells["Reason text"]
        places.baselines.setdefault(owner, cells["Baseline"])
        places.fixed += [(cells["Characteristic"], line.characteristic), (cells["Bin"], line.bin)]
        if line.segment:
            places.fixed.append((cells["Segment"], line.segment))
        last, above = owner, values
    letter = "D" if card.is_segmented else "C"
    places.fixed.append((f"COUNTA({sheet.title}!${letter}:${letter})", str(row + 1)))


def _buckets(sheet: Sheet, card: Card, places: CellAddresses) -> None:
    sheet.head(
        0,
        [
            Column("Bucket", 14, "text"),
            Column("Worst score", 14, "right bold"),
            Column("Share", 10, "right percent"),
            Column("Bad rate", 10, "right percent"),
            Column("Action", 40, "text inset"),
        ],
    )
    for row, bucket in enumerate(card.buckets, 1):
        values = [bucket.name, bucket.worst_score, bucket.share, bucket.bad_rate, bucket.action]
        sheet.row(row, values)
    if count := len(card.buckets):
        places.buckets = sheet.cell_range(1, count, 0), sheet.cell_range(1, count, 1)
    places.fixed.append((f"COUNTA({sheet.title}!$A:$A)", str(count + 1)))


def _strategy(sheet: Sheet, version: store.Version) -> None:
    samples = _read_report(version).samples
    sample = samples[min(1, len(samples) - 1)] if samples else None
    if sample is None or not sample.strategy:
        sheet.page.set_column(0, 0, 100)
        sheet.put(0, 0, "This version has no report, so there is no strategy table.")
        return
    sheet.put(0, 0, "What each cutoff would do", "title")
    about = f"On the {sample.name} sample of {sample.rows:,} accounts."
    sheet.put(1, 0, f"{about} A bad that is not approved counts as a true positive.", "soft")
    rates = ("Approved", "Their bad rate", "Sensitivity", "Specificity", "Precision", "Accuracy")
    counts = ("Goods approved", "Bads approved", "Goods declined", "Bads declined")
    sheet.head(
        3,
        [
            Column("Cutoff", 10, "right"),
            *(Column(heading, 14, "right rate") for heading in rates),
            Column("F1", 8, "right ratio"),
            *(Column(heading, 16, "right count") for heading in counts),
        ],
    )
    sheet.page.freeze_panes(4, 0)
    sheet.page.repeat_rows(3)
    every = [*sample.strategy, *([sample.at_cutoff] if sample.at_cutoff else [])]
    rows = sorted({r.cutoff: r for r in every}.values(), key=lambda r: r.approval_rate or 0)
    for at, step in enumerate(rows, 4):
        values = [
            "as set" if step.cutoff is None else step.cutoff,
            *(step.approval_rate, step.bad_rate, step.sensitivity, step.specificity),
            *(step.precision, step.accuracy, step.f1, step.approved_goods, step.approved_bads),
            *(step.declined_goods, step.declined_bads),
        ]
        sheet.row(at, values, "marked" if step is sample.at_cutoff else "")


def _read_report(version: store.Version) -> _ReportedSamples:
    if store.FIGURES not in version.manifest.files:
        return _ReportedSamples()
    path = version.folder / store.FIGURES
    try:
        content = path.read_bytes()
        if store.sha256(content) != version.manifest.files[store.FIGURES]:
            raise ArtifactError(f"{path} does not match its checksum in {store.MANIFEST}.")
        return msgspec.json.decode(content, type=_ReportedSamples)
    except (OSError, msgspec.DecodeError) as error:
        raise ArtifactError(f"{path} cannot be read: {error}.") from None


def _settings(sheet: Sheet, card: Card, places: CellAddresses) -> None:
    skipped = 0 if card.is_segmented else 1
    columns = [Column("Segment", 16, "text"), Column("Setting", 14), Column("Name", 28, "text")]
    sheet.head(0, [*columns[skipped:], Column("Value", 80, "left")])
    settings = [s for s in card_settings.of_card(card) if s.key not in ("bucket", "action")]
    for row, setting in enumerate(settings, 1):
        is_number = setting.value and setting.key in card_settings.NUMBERS
        value = float(setting.value) if is_number else setting.value
        values: list[Cell] = [setting.segment, setting.key, setting.name, value]
        address = sheet.row(row, values[skipped:], "soft" if setting.value.startswith("{") else "")[
            -1
        ]
        places.settings[setting.key, setting.segment] = address
        if setting.key not in (*card_settings.NUMBERS, "decimals", "id", "development"):
            places.fixed.append((address, setting.value))
        # A cell beside a long value keeps it from running across the page.
        sheet.put(row, len(values) - skipped, " ")
