"""Findings about how the build itself went: its samples, and a stored spec's older method."""

from collections.abc import Iterator

import numpy as np

from tallycard_builder.binning.ordering import in_order
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.data.split import Samples, repeats_development
from tallycard_builder.spec import Spec
from tallycard_builder.validation.metrics import Finding


def method_findings(accounts: Accounts, samples: Samples, spec: Spec) -> Iterator[Finding]:
    development, later = samples.development, samples.known[1:]
    shared = [s.name for s in later if repeats_development(accounts, development, s).any()]
    if spec.split.column and shared:
        yield Finding(
            code="sample_repeats_development",
            text=f"The {' and the '.join(shared)} sample can hold the same defaults of the same "
            "accounts as development, so its figures are no evidence. Keep each account on one "
            "side.",
            setting="split.column",
            critical=True,
        )
    if spec.split.out_of_time_from is not None and "out of time" not in (s.name for s in later):
        yield Finding(
            code="no_out_of_time",
            text="There is no out-of-time sample, since each of its rows could repeat a default of "
            "development. Keep a holdout, or leave a whole horizon before split.out_of_time_from.",
            setting="split.out_of_time_from",
        )
    if causes := _corrections_to_inference(accounts, samples, spec):
        yield Finding(
            code="inference_corrected",
            text="This spec's points may differ from those that it gave in the first release. "
            f"Reject inference bins and selects anew, and it now {' and '.join(causes)}.",
            setting="fit.weighting",
        )


def _corrections_to_inference(accounts: Accounts, samples: Samples, spec: Spec) -> list[str]:
    # A filled-in spec of the first release states the ridge, and has no key for the weighting.
    is_filled_in = bool(spec.selection.only or spec.segment) and spec.fit.ridge is not None
    if not (spec.rejects and is_filled_in and spec.fit.weighting is None):
        return []
    causes = []
    if np.ptp(samples.development.weight) or samples.development.clusters is not None:
        causes.append("counts weighted or repeated accounts by the evidence that they hold")
    texts = (column for column in accounts.candidates.columns if isinstance(column, TextColumn))
    if any(in_order(column, None).ordered for column in texts):
        causes.append("keeps text with an order in that order")
    return causes
