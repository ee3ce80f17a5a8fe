"""`recalibrate`: refit a card's intercept and slope on recent outcomes."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal

import onnx

from tallycard.artifact import store
from tallycard.card import Card
from tallycard.errors import SpecError, quote
from tallycard.model import Model
from tallycard_builder.data.dataset import DataLike
from tallycard_builder.monitoring.portfolio import origin
from tallycard_builder.monitoring.portfolio.recent import read_portfolio
from tallycard_builder.monitoring.recalibrate import recalibration
from tallycard_builder.monitoring.recalibrate.recalibration import RecalibrationRecord
from tallycard_builder.publish import versions
from tallycard_builder.report.files import as_json
from tallycard_builder.spec.paths import PathLike
from tallycard_builder.tasks.arguments import ModelLike, version_of
from tallycard_builder.tasks.page import Report, monitoring_page
from tallycard_builder.tasks.recent_accounts import request


class Recalibrated(Report[RecalibrationRecord]):
    """The record of a recalibration, with the `model` that it gives.

    `is_changed` is false where the card already fits the outcomes. The model's version is 0 where
    nothing was published.
    """

    def __init__(
        self, record: RecalibrationRecord, render: Callable[[], str], model: Model, is_changed: bool
    ) -> None:
        super().__init__(record, render)
        self.model, self.is_changed = model, is_changed


def recalibrate(
    model: ModelLike,
    data: DataLike | None = None,
    *,
    out: PathLike | None = None,
    keep: Literal["points", "scale"] = "points",
    intercept_only: bool = False,
    by_segment: bool = False,
    move_cutoff: bool = False,
    hold: bool = False,
    dry_run: bool = False,
    **settings: Any,
) -> Recalibrated:
    """Refit a published card's intercept and slope on recent outcomes, with the same bins.

    Parameters
    ----------
    out
        The model's folder that gains the version. Without it nothing is published.
    keep
        Keep the points, so that no score changes and the scale does. Or keep the scale, so that
        a score means the odds that it did, and the points change.
    intercept_only
        Hold the slope, for a sample with few bads.
    by_segment
        Refit each segment on its own. It needs `keep="scale"`.
    move_cutoff
        Let the cutoff keep its PD, which changes decisions.
    hold
        Pin the live version first, so that the new one waits for `tallycard.promote`.
    dry_run
        Publish nothing, even with `out`.

    The other arguments, and the errors, are as for `monitor`.
    """
    source = version_of(model)
    if not source.number:
        raise SpecError("Only a published card can be recalibrated. Publish this one first.")
    if keep not in ("points", "scale"):
        raise SpecError(f'keep must be "points" or "scale", not {quote(str(keep))}.')
    if out is not None:
        versions.check_destination(Path(out), hold)
    choices = recalibration.Choices(
        keep=keep, intercept_only=intercept_only, by_segment=by_segment, move_cutoff=move_cutoff
    )
    recalibration.check_choices(source.card, choices)
    asked = request(source, data, settings, needs_target=True)
    portfolio = read_portfolio([source], asked, bins=True)
    card, record = recalibration.recalibrated(source, portfolio, choices, asked.settings)
    new, is_changed = _frozen(source, card), card != source.card
    name = source.model if out is None else store.identity(Path(out) / "1")[0]
    values = {"record": record, "card": new.card, "checksum": new.checksum, "model": name}
    page = cache(partial(monitoring_page, "recalibration.html", **values))
    if out is not None and is_changed and not dry_run:
        new = versions.publish(new, Path(out), partial(_documents, source, record, page), hold=hold)
    return Recalibrated(record, page, Model(new), is_changed)


def _frozen(source: store.Version, card: Card) -> store.Version:
    """The new card as a version, whose ONNX graph accepts every spelling that the old one did."""
    texts = {
        key.decode()
        for node in onnx.load_from_string(source.graph).graph.node
        for attribute in node.attribute
        if attribute.name == "keys_strings"
        for key in attribute.strings
    }
    spellings, manifest = dict.fromkeys(card.columns, sorted(texts)), source.manifest
    return versions.freeze(card, spellings=spellings, data=manifest.data, gini=manifest.gini)


def _documents(
    source: store.Version, record: RecalibrationRecord, page: Callable[[], str]
) -> dict[str, bytes]:
    files = {origin.RECORD: as_json(record), store.REPORT: page().encode()}
    # Under its own name, the spec would claim to rebuild this card.
    if spec := origin.spec_path(source):
        files[origin.DEVELOPMENT_SPEC] = spec.read_bytes()
    return files
