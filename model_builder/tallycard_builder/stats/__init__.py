"""Statistics, as pure functions of arrays. They take weights, and know no spec."""

from tallycard.card import Frozen


class Metrics(Frozen, frozen=True, kw_only=True, omit_defaults=False):
    """The base of the results that write every key to JSON, defaults included."""
