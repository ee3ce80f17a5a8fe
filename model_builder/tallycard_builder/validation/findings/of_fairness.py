"""Findings about protected columns and groups."""

from collections.abc import Iterator

from tallycard.card import Card
from tallycard.errors import listing, quote
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.columns import words
from tallycard_builder.spec import Spec
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults

_PROTECTED_WORDS = {
    *("sex", "gender", "race", "ethnicity", "ethnic", "religion", "religious"),
    *("marital", "marriage", "married", "nationality", "disability", "disabled"),
}


def fairness_findings(
    card: Card, results: ValidationResults, spec: Spec, accounts: Accounts
) -> Iterator[Finding]:
    names = card.characteristic_names
    if looks := [name for name in names if _PROTECTED_WORDS.intersection(words(name))]:
        yield Finding(
            code="protected_name",
            text=f"The card uses {listing(looks)}, which may be protected by law. "
            "To keep a column out, name it with --protected.",
            columns=looks,
            setting="data.protected",
        )
    for column in results.fairness:
        if column.under_ratio:
            yield Finding(
                code="approval_ratio",
                text=f"By {quote(column.name)}, the approval rate of {listing(column.under_ratio)} "
                f"is under {column.min_ratio:g} of that of {quote(str(column.reference))}.",
                columns=[column.name],
                setting="data.exclude",
            )
