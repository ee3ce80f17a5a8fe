"""`tallycard recalibrate`."""

from pathlib import Path
from typing import Literal

from tallycard.artifact import store
from tallycard.commands.reading import NO_FLAGS, ReadFlags
from tallycard.commands.score import SOME_ROWS_IN_ERROR
from tallycard.errors import SpecError
from tallycard.model import load
from tallycard_builder.commands.account_flags import NO_ACCOUNT_FLAGS, AccountFlags, Data, settings


def recalibrate(
    model: Path,
    data: Data = None,
    /,
    *,
    out: Path | None = None,
    keep: Literal["points", "scale"] = "points",
    intercept_only: bool = False,
    by_segment: bool = False,
    move_cutoff: bool = False,
    hold: bool = False,
    dry_run: bool = False,
    accounts: AccountFlags = NO_ACCOUNT_FLAGS,
    reading: ReadFlags = NO_FLAGS,
) -> int:
    """Refit a card's intercept and slope on recent outcomes, and publish it with the same bins.

    Parameters
    ----------
    model
        A model folder, for its live version, or a version folder.
    data
        Recent accounts, or the service's decision log. Leave it out for a --query.
    out
        The model folder that gains the version. By default the model's own.
    keep
        Keep the points, so that no score changes and the scale does. Or keep the scale, so that
        a score means the odds that it did, and the points change.
    intercept_only
        Hold the slope, for a sample with few bads.
    by_segment
        Refit each segment on its own. It needs --keep scale.
    move_cutoff
        Let the cutoff keep its PD, which changes decisions. By default it keeps its accounts.
    hold
        Pin the live version, so that the new one waits for `tallycard promote`.
    dry_run
        Say what would change, and publish nothing.
    """
    from tallycard_builder.commands import monitor_output, release
    from tallycard_builder.publish import versions
    from tallycard_builder.tasks import recalibrating

    source = load(model)
    folder = out or _model_folder(source.stored)
    versions.check_destination(folder, hold)
    numbers, live = store.version_numbers(folder), versions.live_version(folder)
    done = recalibrating.recalibrate(
        source,
        data,
        out=folder,
        keep=keep,
        intercept_only=intercept_only,
        by_segment=by_segment,
        move_cutoff=move_cutoff,
        hold=hold,
        dry_run=dry_run,
        **settings(accounts, reading),
    )
    record, new = done.results, done.model.stored
    if not done.is_changed:
        ending = ["The card is as these outcomes would have it, so no version was added."]
    elif dry_run:
        ending = ["This was a dry run, so nothing was published."]
    else:
        ending = [f"Published {new.folder}. Its record is {new.folder / store.REPORT}."]
        if new.number in numbers:
            ending = [f"The card equals {new.folder}, so no version was added."]
    monitor_output.print_recalibration(record)
    monitor_output.print_lines(ending)
    if new.number:
        release.print_role(new, live, folder)
    return SOME_ROWS_IN_ERROR if record.data.rows_in_error else 0


def _model_folder(version: store.Version) -> Path:
    place = version.folder if version.folder.name else version.folder.absolute()
    if place.name != str(version.number):
        raise SpecError(f"{version.folder} is in no model folder. Name one with --out.")
    return place.parent
