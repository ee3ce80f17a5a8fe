"""`tallycard import`."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter
from msgspec import structs

from tallycard.card import Direction
from tallycard.commands.output import printable, progress
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.show import print_card
from tallycard_builder.exchange.parsed.parsed_card import WarningNote
from tallycard_builder.publish.changes import published

Signed = Annotated[float | None, Parameter(allow_leading_hyphen=True)]
Texts = Annotated[list[str] | None, Parameter(allow_leading_hyphen=True)]


def import_(
    file: Annotated[Path, Parameter(allow_leading_hyphen=True)],
    /,
    *,
    out: Path,
    reference: Path | None = None,
    join: Path | None = None,
    baseline: Literal["cutoff", "mean", "max", "keep"] | None = None,
    score: Signed = None,
    odds: float | None = None,
    pdo: float | None = None,
    higher_is: Direction | None = None,
    cutoff: Signed = None,
    refer_from: Signed = None,
    id: str | None = None,
    unseen: Literal["worst", "refuse"] | None = None,
    missing: Texts = None,
    special: Texts = None,
    base_points: Signed = None,
    intervals: Texts = None,
    own_reasons: bool = False,
    hold: bool = False,
    reading: ReadFlags = NO_FLAGS,
) -> None:
    """Publish a card that was built elsewhere, or edited. A flag overrides what the file says.

    Parameters
    ----------
    file
        Tallycard's CSV or workbook, a PMML scorecard, or the table of scorecardpy, optbinning,
        toad or SAS.
    out
        The model's folder, which gains a version.
    reference
        Accounts that give the shares for drift, and the reason baselines.
    join
        A second table for the reference, with one row an account.
    baseline
        What reasons are measured against in the reference. By default those who only just pass
        the cutoff, or with no cutoff the mean. keep leaves the file's baselines.
    score
        With --odds and --pdo, the scale: the score that stands for those odds.
    odds
        The good accounts for each bad one at --score, such as 50.
    pdo
        The points that double the odds.
    higher_is
        Whether a higher score is better or worse. By default better.
    cutoff
        The score to approve from.
    refer_from
        The score to refer from, short of the cutoff.
    id
        The column that identifies an account.
    unseen
        What a value gets that the card has no bin for: the worst points, or no score.
    missing
        A further spelling of a missing value. Repeat it for several.
    special
        optbinning's special codes, as --special=-7,-8. For one variable or one named bin, as
        --special NAME=-7,-8. Repeat it for several.
    base_points
        For a table that has none, such as optbinning's intercept_.
    intervals
        A characteristic whose bands, such as 18-25 and 41+, stand for numbers. Repeat it for
        several.
    own_reasons
        For PMML: give each characteristic one reason code, and drop those of its bins.
    hold
        Pin the live version, so that the new one waits for `tallycard promote`.
    """
    from tallycard_builder.commands import release
    from tallycard_builder.publish import versions
    from tallycard_builder.tasks.importing import ImportedCardWarning, import_card

    versions.check_destination(out, hold)
    last, live = versions.newest_version(out), versions.live_version(out)
    # The warnings are among the notes, which are printed after the card.
    with warnings.catch_warnings(action="ignore", category=ImportedCardWarning):
        imported = import_card(
            file,
            out,
            reference=reference,
            join=join,
            baseline=baseline,
            score=score,
            odds=odds,
            pdo=pdo,
            higher_is=higher_is,
            cutoff=cutoff,
            refer_from=refer_from,
            id=id,
            unseen=unseen,
            missing=missing,
            base_points=base_points,
            intervals=intervals,
            own_reasons=own_reasons,
            hold=hold,
            special=_special_codes(special),
            reading=structs.asdict(reading.options()),
        )
    version, notes = imported.stored, imported.notes
    progress(f"Read {imported.source}.")
    print_card(version)
    print(flush=True)
    for note in sorted(notes, key=lambda note: isinstance(note, WarningNote)):
        progress(f"WARNING: {note}" if isinstance(note, WarningNote) else f"Note: {note}")
    print("\n".join(map(printable, published(version, last))), flush=True)
    release.print_role(version, live, out)


def _special_codes(flags: Sequence[str] | None) -> dict[str, list[str]]:
    codes: dict[str, list[str]] = {}
    for flag in flags or ():
        name, _, text = flag.rpartition("=")
        codes.setdefault(name, []).extend(filter(None, map(str.strip, text.split(","))))
    return codes
