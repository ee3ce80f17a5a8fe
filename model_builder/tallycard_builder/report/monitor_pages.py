"""The pages of `monitor`, `compare` and `recalibrate`."""

from tallycard.artifact import store
from tallycard.card import Card
from tallycard_builder.monitoring.compare.comparison import Comparison
from tallycard_builder.monitoring.recalibrate.recalibration import Record
from tallycard_builder.monitoring.tracking.lights import psi_colour
from tallycard_builder.monitoring.tracking.results import CharacteristicShift, Monitoring
from tallycard_builder.report import monitor_charts
from tallycard_builder.report.templating import fill


def monitoring_page(card: Card, figures: Monitoring) -> str:
    def colour(shift: CharacteristicShift) -> str:
        return psi_colour(shift.psi, figures.settings.psi)

    return fill("monitor.html", card=card, figures=figures, charts=monitor_charts, colour=colour)


def comparison_page(figures: Comparison) -> str:
    return fill("compare.html", figures=figures, charts=monitor_charts)


def recalibration_page(frozen: store.Version, model: str, record: Record) -> str:
    return fill(
        "recalibration.html",
        card=frozen.card,
        checksum=frozen.checksum,
        model=model,
        record=record,
        charts=monitor_charts,
    )
