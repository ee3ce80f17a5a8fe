"""From booked accounts and rejects to one sample with an outcome for every applicant."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tallycard.arrays import Floats, Ints
from tallycard.errors import DataError
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.overrides import CharacteristicOverrides
from tallycard_builder.data.samples import Sample
from tallycard_builder.data.split import Samples
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.fit.develop import develop
from tallycard_builder.fit.segment_model import SegmentModel
from tallycard_builder.rejects import methods
from tallycard_builder.spec import Rejects, Spec


@dataclass(frozen=True)
class Inference:
    """The development sample with inferred outcomes, and the models that inferred them."""

    #: The known good/bad model, and the accept/reject one. That is None if nothing explains the
    #: old decision.
    known: SegmentModel
    accepting: SegmentModel | None
    #: Booked accounts and inferred ones, for the all good/bad model.
    sample: Sample
    #: For each sample, everyone who applied, with `bad` marking the rejects.
    applicants: list[Sample]


def infer(
    accounts: Accounts,
    samples: Samples,
    overrides: CharacteristicOverrides,
    spec: Spec,
    run: StageCache,
) -> Inference | None:
    """None if the spec has no rejects."""
    if spec.rejects is None:
        return None
    # The resolved spec must infer the same outcomes, so the analyst's choices are left out here.
    columns, overrides = accounts.candidates.columns, overrides.for_side_model()
    spec_of_all = replace(spec, selection=replace(spec.selection, keep=(), only=()))
    applicants = run(_all_applicants, samples)
    known = develop(columns, overrides, samples.development, spec_of_all, run)
    try:
        accepting = develop(columns, overrides, applicants[0], spec_of_all, run)
    except DataError:
        accepting = None
    return run(_inference, samples, applicants, known, accepting, spec.rejects, spec.split.seed)


def _inference(
    samples: Samples,
    applicants: list[Sample],
    known: SegmentModel,
    accepting: SegmentModel | None,
    settings: Rejects,
    seed: int,
) -> Inference:
    booked, unknown = samples.development, samples.unknown[0]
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
        "parcel": lambda: methods.parcel(rejects, accepts, booked.bad, severity, seed),
        "reweight": lambda: methods.reweight(rejects, accepts, booked.bad, severity),
    }[settings.method]()
    return Inference(known, accepting, _with_inferred(booked, added, applicants[0]), applicants)


def _all_applicants(samples: Samples) -> list[Sample]:
    return [_applicants(booked, samples.unknown) for booked in samples.known]


def _applicants(booked: Sample, unknown: list[Sample]) -> Sample:
    parts = [booked, *(sample for sample in unknown if sample.name == booked.name)]
    days = [part.dates for part in parts if part.dates is not None]
    return Sample(
        booked.name,
        np.concatenate([part.rows for part in parts]),
        np.concatenate([np.zeros_like(booked.bad), *(part.bad for part in parts[1:])]),
        np.concatenate([part.weight for part in parts]),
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
