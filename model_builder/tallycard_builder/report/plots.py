"""The report's charts, one at a time and by name, for a notebook."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

from matplotlib.figure import Figure

from tallycard.card import Card, Characteristic
from tallycard.errors import DataError, SpecError, listing, nearest, quote
from tallycard.parsing.text import fold
from tallycard_builder.report import bin_charts, charts
from tallycard_builder.report.drawing.figures import as_figure
from tallycard_builder.report.drawing.text import label
from tallycard_builder.validation.metrics import CharacteristicMetrics
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.sample_metrics import common_cutoff

PlotKind: TypeAlias = Literal[
    "bins", "over_time", "roc", "ks", "cap", "lift", "calibration", "strategy", "scores", "buckets"
]
_KINDS: tuple[PlotKind, ...] = get_args(PlotKind)
#: The kinds that show one characteristic. The others show the whole card.
OF_BINS = _KINDS[:2]


def chosen_kind(name: object, kind: PlotKind | None, names: Sequence[str]) -> PlotKind:
    """The plot that the arguments ask for. A `name` that is not among `names` may be a kind."""
    if kind is not None and kind not in _KINDS:
        raise SpecError(f"There is no plot {quote(str(kind))}. Try {listing(_KINDS, 20)}.")
    if name is None:
        if kind in OF_BINS:
            raise SpecError(f"Name the characteristic to plot, such as {listing(names, 4)}.")
        return kind or "roc"
    if kind is None:
        of_card = _KINDS[len(OF_BINS) :] if name not in names else ()
        return next((candidate for candidate in of_card if candidate == name), "bins")
    if kind not in OF_BINS:
        raise SpecError(f"The plot {quote(kind)} is of the whole card, so it takes no name.")
    return kind


def plot(
    card: Card,
    results: ValidationResults,
    name: str | int | None,
    kind: PlotKind | None,
    segment: str | None,
) -> Figure:
    """One of the charts of a card's report, with every sample that `results` has."""
    kind = chosen_kind(name, kind, card.characteristic_names)
    if kind in OF_BINS:
        return bins_plot(*_characteristic(card, results, str(name), segment), kind)
    if segment is not None:
        raise SpecError(f"The plot {quote(kind)} is of the whole card, so it takes no segment.")
    match kind:
        case "roc" | "ks" | "cap" | "lift":
            return as_figure(charts.curve(kind, results.samples))
        case "calibration":
            return as_figure(charts.calibration(results.samples))
        case "strategy":
            return as_figure(charts.strategy(results.samples))
        case "buckets":
            return as_figure(charts.buckets(results.samples))
        case _:
            sample = results.test_sample
            return as_figure(charts.distribution(sample, common_cutoff(card)), sample.name)


def bins_plot(
    characteristic: Characteristic, metrics: CharacteristicMetrics, kind: PlotKind
) -> Figure:
    if kind == "bins":
        chart = bin_charts.bad_rates(characteristic, metrics)
    elif bin_charts.period_lines(metrics):
        chart = bin_charts.by_period(characteristic, metrics)
    else:
        raise DataError(
            f"A plot over time needs data.date in the spec, and a bin with "
            f"{bin_charts.MIN_ACCOUNTS} accounts in each of two periods."
        )
    return as_figure(chart, f"{label(characteristic.name, 40)}: IV {metrics.iv:.3f}")


def _characteristic(
    card: Card, results: ValidationResults, name: str, segment: str | None
) -> tuple[Characteristic, CharacteristicMetrics]:
    segments = [part.name for part in card.segments if part.name]
    if segment is not None and segment not in segments:
        hint = f" The segments are {listing(segments, 20)}." if segments else " The card has none."
        raise SpecError(f"There is no segment {quote(str(segment))}.{hint}")
    found = {
        part.name or "": pair
        for part, table in zip(card.segments, results.tables, strict=True)
        for pair in zip(part.characteristics, table.characteristics, strict=True)
        if fold(pair[0].name) == fold(name) and segment in (None, part.name)
    }
    if not found:
        where = "The card" if segment is None else f"Segment {quote(segment)}"
        others = [other for other in (*card.characteristic_names, *_KINDS) if other != name]
        raise SpecError(f"{where} has no characteristic {quote(name)}.{nearest(name, others)}")
    if len(found) > 1:
        raise SpecError(f"{quote(name)} is in several segments. Give segment=: {listing(found)}.")
    return next(iter(found.values()))
