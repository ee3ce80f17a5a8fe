"""Recent accounts and decision logs, for a card that has been built."""

import numpy as np
import polars as pl
from msgspec.structs import replace

import tallycard
from tallycard.card import ScoreBands
from tallycard.scoring.answers import Job
from tallycard.tables.frames import FrameTable
from tallycard_builder import build
from tallycard_service.runtime import decision_log
from tests.support.data import accounts, outcomes


def recent(rows=6000, seed=7):
    """The population of development, with a date in 2025 and a region."""
    random = np.random.default_rng(seed)
    return accounts(rows, seed).with_columns(
        opened=np.datetime64("2025-01-01") + random.integers(181, size=rows),
        region=random.choice(["north", "south", "west"], rows),
    )


def model_at(folder, frame=None, data=(), **sections):
    """The folder of a model that is built on every row, with no report."""
    spec = {"split": {"holdout": 0}, "data": {"target": "bad", "id": "account", **dict(data)}}
    build(spec | sections, accounts() if frame is None else frame, out=folder, report=False)
    return folder


def with_odds(frame, model, intercept, slope, seed=3):
    """Outcomes whose log of the good odds is `intercept + slope ×` the card's."""
    pd = tallycard.load(model).score_table(frame)["pd"].to_numpy()
    risk = -(intercept + slope * np.log((1 - pd) / pd))
    return frame.with_columns(bad=outcomes(risk, np.random.default_rng(seed)))


def bulk_lines(model, frame, id=None, as_of=None):
    """What the service logs for a bulk job."""
    batches = model.score_batches(FrameTable(frame, "upload"), id, Job(points=True, as_of=as_of))
    return b"".join(
        block for each in batches for block in decision_log.lines(model, "r", "bulk", each, as_of)
    )


def with_reference(card, random):
    """A random card, with random shares of development."""

    def shares(count):
        parts = [random.random() for _ in range(count)]
        return [part / sum(parts) for part in parts]

    def shared(items):
        return tuple(replace(e, share=s) for e, s in zip(items, shares(len(items)), strict=True))

    segments = [
        replace(
            segment,
            characteristics=tuple(replace(c, bins=shared(c.bins)) for c in segment.characteristics),
            bands=ScoreBands(cuts=(480, 500, 520), shares=tuple(shares(4))),
            accounts=1000,
        )
        for segment in card.segments
    ]
    return replace(card, segments=shared(segments) if card.is_segmented else tuple(segments))


def answers(model, frame):
    """The frame with the card's answers beside it."""
    scored = tallycard.load(model).score_table(frame, points=True).drop("id")
    return pl.concat([frame, scored], how="horizontal")
