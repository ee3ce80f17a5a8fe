"""Findings about protected columns and groups."""

from collections.abc import Iterator

from tallycard.card import Card
from tallycard.errors import listing, quote
from tallycard_builder.data.accounts import Accounts
from tallycard_builder.data.ages import age_columns
from tallycard_builder.data.columns import words
from tallycard_builder.spec import Spec
from tallycard_builder.validation.findings.of_age import age_findings
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults

_PROTECTED_WORDS = {
    *("sex", "gender", "male", "female", "transgender", "sexuality", "maiden", "salutation"),
    *("race", "racial", "ethnicity", "ethnic", "hispanic", "latino", "caste", "tribe", "tribal"),
    *("religion", "religious", "faith", "creed", "marital", "marriage", "married", "divorced"),
    *("widow", "widowed", "spouse", "nationality", "foreign", "foreigner", "citizen"),
    *("citizenship", "immigrant", "immigration", "ancestry", "birthplace", "birth", "dob"),
    *("disability", "disabled", "handicap", "handicapped", "pregnancy", "pregnant", "maternity"),
    *("welfare", "medicaid", "tanf", "veteran"),
}
#: Matched with no regard to where words part, as in `NATIONALORIGIN`.
_PROTECTED_PHRASES = (
    *("nationalorigin", "countryoforigin", "origincountry", "nativecountry", "nativelanguage"),
    *("publicassistance", "socialassistance", "foodstamp", "sexualorientation", "skincolo"),
    *("maritalstatus", "familystatus", "familialstatus", "civilstatus", "personalstatus"),
    *("foreignworker", "nationality", "ethnicity", "disability", "pregnan", "religio"),
)
#: Beside one of these, "foreign" is said of money.
_OF_MONEY = {"currency", "exchange", "transaction", "transactions", "spend", "fee", "fees", "atm"}


def looks_protected(name: str) -> bool:
    named = words(name)
    if "foreign" in named and _OF_MONEY.intersection(named):
        named.remove("foreign")
    joined = "".join(named)
    return bool(_PROTECTED_WORDS.intersection(named)) or any(
        p in joined for p in _PROTECTED_PHRASES
    )


def fairness_findings(
    card: Card, results: ValidationResults, spec: Spec, accounts: Accounts
) -> Iterator[Finding]:
    yield from age_findings(card, spec, accounts)
    if spec.fairness.elderly_from is not None and not age_columns(accounts, spec.fairness):
        yield Finding(
            code="no_age_column",
            text="fairness.elderly_from found no column with the applicant's age in years, so it "
            "raised no points. If there is one, name it in fairness.age.",
            setting="fairness.age",
        )
    # The fields too, since an expression, a rule or a segment may read one under another name.
    if looks := [name for name in card.columns if looks_protected(name)]:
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
