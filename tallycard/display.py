"""A card as a notebook shows it: a frame of its points, and HTML in which all text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape

import polars as pl

from tallycard import printed
from tallycard.card import Card, Characteristic, Segment
from tallycard.errors import SpecError, listing, nearest, quote

BASE = "Base points"
#: Colours are inherited or translucent, so that a dark theme stays readable.
_STYLE = """<style>
.tallycard p { margin: .3em 0; max-width: 60em }
.tallycard table { border-collapse: collapse; margin: .6em 0; table-layout: auto }
.tallycard th, .tallycard td { padding: .15em .7em; text-align: right; vertical-align: top }
.tallycard table tbody tr:nth-child(n) { background: none }
.tallycard table tbody { border-top: 1px solid #8886 }
.tallycard .text { text-align: left; overflow-wrap: break-word }
.tallycard .critical { border-left: 3px solid #b3261e; padding-left: .6em }
.tallycard summary { cursor: pointer }
</style>"""


def points_frame(card: Card, name: str | None = None) -> pl.DataFrame:
    """The base points and every bin, or the bins of the characteristic that `name` gives."""
    names = card.characteristic_names
    if name is not None and name not in names:
        hint = nearest(name, names) or f" It has {listing(names, 20)}."
        raise SpecError(f"The card has no characteristic {quote(name)}.{hint}")
    rows: list[dict[str, object]] = []
    for segment in card.segments:
        if name is None:
            base = {"characteristic": BASE, "points": segment.base_points}
            rows.append({"segment": segment.name, **base})
        for characteristic in segment.characteristics:
            if name in (None, characteristic.name):
                rows += [{"segment": segment.name, **row} for row in _bins(card, characteristic)]
    schema = {
        **dict.fromkeys(["segment", "characteristic", "bin"], pl.String),
        "points": pl.Float64 if card.decimals else pl.Int64,
        **dict.fromkeys(["share", "goods", "bads", "bad_rate", "woe", "iv"], pl.Float64),
        "unseen": pl.Boolean,
        **dict.fromkeys(["reason", "reason_text"], pl.String),
    }
    frame = pl.DataFrame(rows, schema=schema)
    return frame if card.is_segmented else frame.drop("segment")


def _bins(card: Card, characteristic: Characteristic) -> Iterable[dict[str, object]]:
    labels, ivs = printed.whole_labels(characteristic), _iv_parts(characteristic)
    parts = zip(characteristic.bins, labels, characteristic.reasons, ivs, strict=True)
    for bin, label, reason, iv in parts:
        is_refused = bin.unseen and card.unseen == "refuse"
        yield {
            "characteristic": characteristic.name,
            "bin": label,
            "points": None if is_refused else bin.points,
            "share": bin.share,
            "goods": bin.goods,
            "bads": bin.bads,
            "bad_rate": bin.bad_rate,
            "woe": bin.woe,
            "iv": iv,
            "unseen": bin.unseen,
            "reason": reason.code,
            "reason_text": reason.text,
        }


def _iv_parts(characteristic: Characteristic) -> list[float | None]:
    """What each bin adds to the information value. None if the card has no counts."""
    bins = characteristic.bins
    goods, bads = sum(bin.goods or 0 for bin in bins), sum(bin.bads or 0 for bin in bins)
    if not (goods and bads):
        return [None for _ in bins]
    return [((b.goods or 0) / goods - (b.bads or 0) / bads) * (b.woe or 0) + 0.0 for b in bins]


def card_html(card: Card, title: str, summary: Iterable[str] = ()) -> str:
    """A heading, then `summary`, which is HTML, and then the points tables and the rules."""
    parts = [f"<p><strong>{escape(title)}</strong></p>", *summary]
    for segment in card.segments:
        if segment.when:
            decision = printed.decision(card, segment)
            parts.append(paragraph(f"Segment {segment.name}: {segment.when.sql}. {decision}"))
        parts.append(_points_html(card, segment))
    if card.derived:
        rows = [[derived.name, printed.definition(derived)] for derived in card.derived]
        parts.append(table_html(["Derived column", "Definition"], [rows], left=2))
    parts.append(paragraph(" ".join(printed.rules(card))))
    return f'<div class="tallycard">{_STYLE}{"".join(parts)}</div>'


def paragraph(text: str, critical: bool = False) -> str:
    # The class keeps MathJax from taking the text between two dollar signs for a formula.
    classes = "tex2jax_ignore mathjax_ignore" + (" critical" if critical else "")
    return f'<p class="{classes}">{escape(text)}</p>'


def table_html(
    headings: Sequence[str], groups: Iterable[Iterable[Sequence[str]]], left: int
) -> str:
    """A table with a line above each group of rows. The first `left` columns hold text."""

    def row_html(cells: Sequence[str], tag: str) -> str:
        written = (
            f'<{tag} class="{"text" if at < left else "number"}">{escape(cell)}</{tag}>'
            for at, cell in enumerate(cells)
        )
        return f"<tr>{''.join(written)}</tr>"

    body = "".join(f"<tbody>{''.join(row_html(r, 'td') for r in rows)}</tbody>" for rows in groups)
    head = f"<thead>{row_html(headings, 'th')}</thead>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{head}{body}</table>'


def _points_html(card: Card, segment: Segment) -> str:
    groups = [[[BASE, "", printed.points(card, segment.base_points), "", "", "", ""]]]
    for characteristic in segment.characteristics:
        rows = []
        for row in printed.rows(card, characteristic, whole=False):
            rates = map(printed.percent, (row.share, row.bad_rate))
            rows.append(["", row.label, row.points, *rates, _fixed(row.woe), ""])
        parts = [part for part in _iv_parts(characteristic) if part is not None]
        rows[0][0], rows[0][-1] = characteristic.name, _fixed(sum(parts) if parts else None)
        groups.append(rows)
    headings = ["Characteristic", "Bin", "Points", "Share", "Bad rate", "WOE", "IV"]
    return table_html(headings, groups, left=2)


def _fixed(value: float | None) -> str:
    return "" if value is None else f"{value:z.3f}"
