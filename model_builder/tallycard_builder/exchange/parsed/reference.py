"""Measure an imported card's drift shares and reason baselines on a sample of accounts."""

from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard.arrays import Floats, Ints
from tallycard.card import Card, Segment
from tallycard.errors import DataError, counted, quote
from tallycard.model import Model
from tallycard.scoring.answers import Job
from tallycard.scoring.tables import open_accounts
from tallycard.tables.options import ReadOptions
from tallycard.tables.table import Table
from tallycard_builder.exchange.parsed.baselines import highest_points, mean_points
from tallycard_builder.exchange.parsed.parsed_card import WarningNote
from tallycard_builder.publish.versions import freeze
from tallycard_builder.scorecard.assemble import baseline_weights
from tallycard_builder.scorecard.policy import score_bands
from tallycard_builder.stats.score_distribution import score_distribution

Rule: TypeAlias = Literal["cutoff", "mean", "max", "keep"]


def with_reference(
    card: Card,
    data: Path | Table,
    join: Path | Table | None,
    options: ReadOptions,
    rule: Rule | None,
) -> tuple[Card, list[str]]:
    """Return the card with shares and baselines measured on `data`, and notes for the user.

    Goods, bads and WOE are dropped, since they came from other accounts than the new shares.
    """
    if rule == "cutoff" and any(segment.cutoff is None for segment in card.segments):
        raise DataError("--baseline cutoff needs a cutoff. Give one with --cutoff.")
    scored, notes = _scored(card, data, join, options)
    segments, total = [], scored.height
    for segment in card.segments:
        accounts = scored.filter(scored["segment"] == segment.name) if segment.name else scored
        if accounts.is_empty():
            name = data.name if isinstance(data, Table) else data
            raise DataError(f"{name} has no account in segment {quote(segment.name or '')}.")
        share = round(accounts.height / total, 8) if segment.name else None
        segments.append(replace(_measured(card, segment, accounts, rule), share=share))
    buckets = []
    for bucket in card.buckets:
        share = round(scored.filter(bucket=bucket.name).height / total, 8)
        buckets.append(replace(bucket, share=share, bad_rate=None))
    return replace(card, segments=tuple(segments), buckets=tuple(buckets)), notes


def _scored(
    card: Card, data: Path | Table, join: Path | Table | None, options: ReadOptions
) -> tuple[pl.DataFrame, list[str]]:
    model = Model(freeze(card))
    wanted = ["score", "segment", "bucket", *(f"bin_{name}" for name in card.characteristic_names)]
    parts, errors, first = [], 0, ""
    with open_accounts(card, data, join, None, options) as table:
        for batch in model.score_batches(table, None, Job(bins=True)):
            frame = batch.scored.frame
            parts.append(frame.filter(frame["status"] == "scored")[wanted])
            first = first or next(batch.errors(table, 1), "")
            errors += frame["error"].count()
    scored = pl.concat(parts)
    if scored.is_empty():
        raise DataError(f"{table.name} has no account that the card can score. {first}".strip())
    notes = [f"The reference is {counted(scored.height, 'account')} of {table.name}."]
    if errors:
        text = f"It leaves out {counted(errors, 'row')} in error. The first is {first}"
        notes.append(WarningNote(text))
    return scored, notes


def _measured(card: Card, segment: Segment, accounts: pl.DataFrame, rule: Rule | None) -> Segment:
    count = accounts.height
    units = np.rint(accounts["score"].to_numpy() * 10**card.decimals)
    scores: Ints = card.sign * units.astype(np.int64)
    cutoff = None if segment.cutoff is None else card.sign * card.units(segment.cutoff)
    weights: Floats | None = None
    if rule != "keep":
        weights = baseline_weights(rule or "cutoff", scores, np.ones(count), cutoff)
    characteristics = []
    for characteristic in segment.characteristics:
        bins, size = accounts[f"bin_{characteristic.name}"].to_numpy(), len(characteristic.bins)
        baseline = (
            characteristic.baseline if rule == "keep" else highest_points(card, characteristic)
        )
        if weights is not None:
            baseline = mean_points(card, characteristic, np.bincount(bins, weights, size).tolist())
        shares = (np.bincount(bins, minlength=size) / count).round(8).tolist()
        counted_bins = (
            replace(bin, share=share, goods=None, bads=None, woe=None)
            for bin, share in zip(characteristic.bins, shares, strict=True)
        )
        characteristics.append(replace(characteristic, bins=tuple(counted_bins), baseline=baseline))
    bands = score_bands(card, score_distribution(scores, np.zeros(count, np.bool_), np.ones(count)))
    return replace(segment, characteristics=tuple(characteristics), bands=bands, accounts=count)
