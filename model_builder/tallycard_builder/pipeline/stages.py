"""The method, from accounts to a card.

Each stage is a function from its own part of the spec to a frozen value. `read_accounts` comes
before these, and `validate` after them. `fit/develop.py` has the stages of one points table.
"""

from threadpoolctl import threadpool_limits

from tallycard.errors import DataError, SpecError, quote
from tallycard_builder.binning.ordering import names_in_order
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.overrides import read_overrides
from tallycard_builder.data.samples import Sample
from tallycard_builder.data.split import split_accounts
from tallycard_builder.fit.cache import NO_CACHE, StageCache
from tallycard_builder.fit.develop import develop
from tallycard_builder.rejects.inference import infer
from tallycard_builder.scorecard.assemble import scale
from tallycard_builder.scorecard.changeable import with_changeable
from tallycard_builder.scorecard.reason_keys import check_reason_keys
from tallycard_builder.scorecard.reasons import with_reasons
from tallycard_builder.spec import Spec
from tallycard_builder.validation.validate import Scorecard


def build_card(accounts: Accounts, spec: Spec, run: StageCache = NO_CACHE) -> Scorecard:
    """Given the cache of an earlier build, repeat only the stages whose inputs have changed."""
    run.next_build()
    # Our own threads share out the rows. Those of BLAS would only get in their way.
    with threadpool_limits(1):
        overrides = read_overrides(accounts, spec)
        samples = run(split_accounts, accounts, spec.split, spec.data.population_bad_rate)

        development = applicants = samples.development
        if inference := infer(accounts, samples, overrides[0], spec, run):
            development, applicants = inference.sample, inference.applicants[0]

        models = []
        for segment, settings in zip(accounts.segments, overrides, strict=True):
            sample = run(Sample.within, development, segment.members)
            try:
                models.append(develop(accounts.candidates.columns, settings, sample, spec, run))
            except (DataError, SpecError) as error:
                if segment.name is None:
                    raise
                raise type(error)(f"In segment {quote(segment.name)}: {error}") from None

        card = run(scale, models, accounts, applicants, spec.scale, spec.policies(), run)
        card = with_changeable(card, accounts, spec, applicants.rows)
        ordered = names_in_order(binned.bins for model in models for binned in model.chosen)
        check_reason_keys(card, spec, accounts.candidates.columns, ordered)
        card = with_reasons(card, spec)
    return Scorecard(card, models, overrides, accounts, samples, inference, spec)
