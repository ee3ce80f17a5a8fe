"""From booked accounts and rejects to one sample with an outcome for every applicant."""

from dataclasses import dataclass

import numpy as np

from tallycard.arrays import Floats, Ints
from tallycard.errors import DataError
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.samples import Sample
from tallycard_builder.fit.segment_model import SegmentModel, fit_segment, without_overrides
from tallycard_builder.rejects import methods
from tallycard_builder.spec import Rejects, Spec


@dataclass(frozen=True)
class Inference:
    #: The known good/bad model, and the accept/reject one. That is None if nothing explains the
    #: old decision.
    known: SegmentModel
    accepting: SegmentModel | None
    #: Booked accounts and inferred ones, for the all good/bad model.
    sample: Sample
    #: For each sample, everyone who applied, with `bad` marking the rejects.
    applicants: list[Sample]


def infer(accounts: Accounts, spec: Spec, settings: Rejects) -> Inference:
    wishes, booked, unknown = (
        without_overrides(accounts.wishes[0]),
        accounts.development,
        accounts.unknown[0],
    )
    applicants = [_applicants(each, accounts.unknown) for each in accounts.samples]
    known = fit_segment(accounts.columns, wishes, booked, spec)
    try:
        accepting = fit_segment(accounts.columns, wishes, applicants[0], spec)
    except DataError:
        accepting = None
    model = accepting if settings.method == "reweight" else known

    def scored(rows: Ints, weight: Floats) -> methods.Applicants:
        return methods.Applicants(
            rows, weight, model.log_odds(rows) if model else np.zeros(len(rows))
        )

    rejects = scored(unknown.rows[unknown.bad], unknown.weight[unknown.bad])
    accepts, severity = scored(booked.rows, booked.weight), settings.severity
    added = {
        "fuzzy": lambda: methods.fuzzy(rejects, severity),
        "cutoff": lambda: methods.cutoff(rejects, severity),
        "parcel": lambda: methods.parcel(rejects, accepts, booked.bad, severity, spec.split.seed),
        "reweight": lambda: methods.reweight(rejects, accepts, booked.bad, severity),
    }[settings.method]()
    return Inference(known, accepting, _with_inferred(booked, added, applicants[0]), applicants)


def _applicants(booked: Sample, unknown: list[Sample]) -> Sample:
    parts = [booked, *(each for each in unknown if each.name == booked.name)]
    days = [each.dates for each in parts if each.dates is not None]
    return Sample(
        booked.name,
        np.concatenate([each.rows for each in parts]),
        np.concatenate([np.zeros_like(booked.bad), *(each.bad for each in parts[1:])]),
        np.concatenate([each.weight for each in parts]),
        np.concatenate(days) if days else None,
    )


def _with_inferred(booked: Sample, added: methods.Added, applicants: Sample) -> Sample:
    kept = added.weight > 0
    rows = np.concatenate([booked.rows, added.rows[kept]])
    order = np.argsort(applicants.rows)
    among = order[np.searchsorted(applicants.rows[order], rows)]
    return Sample(
        "development",
        rows,
        np.concatenate([booked.bad, added.bad[kept]]),
        # Rounded, so that the last bits of a fit cannot make two builds differ.
        np.concatenate([booked.weight, added.weight[kept].astype(np.float32)]),
        None if applicants.dates is None else applicants.dates[among],
        inferred=np.arange(len(rows)) >= len(booked.rows),
    )
