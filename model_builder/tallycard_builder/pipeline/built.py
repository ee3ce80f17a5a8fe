"""A whole build, from a spec and its data to a model that scores and can be published."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from tallycard.artifact import store
from tallycard.errors import FindingWarning, counted, listing
from tallycard.model import Model
from tallycard_builder.data.accounts import Accounts, read_accounts
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.data.dataset import Dataset, fingerprint, open_dataset
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.publish import versions
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec, paths, spec_file
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import CHECKS, REPORT, Scorecard, validate


class Built(Model):
    """A card that has just been built. It scores as a loaded model does.

    `gini` holds its Gini, out of 100, by the name of each sample. Its version is 0 until `publish`
    gives it a place.
    """

    def __init__(self, scorecard: Scorecard, data: Path | None, report: bool) -> None:
        card, accounts = scorecard.card, scorecard.accounts
        self._scorecard, self._data, self._report = scorecard, data, report
        self._fingerprint = fingerprint(data, accounts, scorecard.samples)
        #: With every choice filled in.
        self.spec = resolved_spec(scorecard.spec, card, scorecard.models, accounts)
        self.checks = validate(scorecard, self._fingerprint, CHECKS)
        self.gini = {
            sample.name: round(sample.discrimination.gini, 4)
            for sample in self.checks.samples
            if sample.discrimination
        }
        self._unpublished = versions.unpublished(card, self._fingerprint, self.gini)
        super().__init__(self._unpublished)

    @cached_property
    def results(self) -> ValidationResults:
        """`checks`, and with a report also the slow sections that only it shows."""
        if not self._report:
            return self.checks
        return validate(self._scorecard, self._fingerprint, REPORT, self.checks)

    @property
    def findings(self) -> list[Finding]:
        """All that needs attention, with the critical findings first.

        Each has a `code`, a `text`, its `columns` and the `setting` that answers it, and says
        whether it is `critical` and whether the spec has `acknowledged` it, with what `note`.
        """
        return self.results.findings

    def publish(self, model_folder: str | os.PathLike[str], *, hold: bool = False) -> Path:
        """Add a version to a model's folder, and give the path of that version.

        It goes live unless another is pinned. With `hold`, the live one is pinned first, and this
        one waits for `tallycard.promote`. If the newest version has this very card, none is added.
        Raises `ArtifactError` if the folder cannot be written.
        """
        folder, population = Path(model_folder), self._scorecard.accounts.population
        columns = [population.typed(field.name) for field in self.card.fields]
        spellings = {c.name: c.spellings for c in columns if isinstance(c, TextColumn)}
        frozen = versions.with_graph(self._unpublished, spellings)
        super().__init__(
            versions.publish(frozen, folder, partial(self._documents, folder), hold=hold)
        )
        return self.path

    def _documents(self, folder: Path) -> dict[str, bytes]:
        data = replace(self.spec.data, path=self._data and str(self._data))
        text = spec_file.to_toml(paths.relative_to(replace(self.spec, data=data), folder / "1"))
        files = {store.SPEC: text.encode()}
        if self._report:
            from tallycard_builder.report.page import render

            name = store.identity(folder / "1")[0]
            page = render(self._unpublished, name, self.results, self.spec, text)
            files[store.FIGURES] = msgspec.json.encode(self.results, enc_hook=float) + b"\n"
            files[store.REPORT] = page.encode()
        return files


def build_from(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    data: Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    report: bool,
    hold: bool = False,
) -> Built:
    source = Path(spec) if isinstance(spec, str | os.PathLike) else None
    document = spec_file.read(Path(spec)) if isinstance(spec, str | os.PathLike) else spec
    parsed = spec_file.parse(document, str(source or "The spec"))
    parsed = paths.located(parsed, source, Path(out) if out else None)
    given = Path(data) if isinstance(data, str | os.PathLike) else data
    if given is None and parsed.data.path is not None:
        given = Path(parsed.data.path)
    built = run(parsed, given, report, lambda _: None)
    # Before publishing, so that a caller who makes these warnings errors publishes nothing.
    for finding in built.checks.findings:
        if finding.is_blocking:
            warnings.warn(f"[{finding.code}] {finding.text}", FindingWarning, stacklevel=3)
    if out is not None:
        built.publish(out, hold=hold)
    return built


def run(spec: Spec, data: Dataset, report: bool, progress: Callable[[str], None]) -> Built:
    with open_dataset(data, spec) as table:
        accounts = read_accounts(table, spec.for_reading())
    progress(f"Read {table.name}: {'; '.join(accounts.reading) or 'a frame'}.")
    _describe_candidates(accounts, progress)
    scorecard = build_card(accounts, spec)
    for step in scorecard.samples.flow:
        rate = "" if step.bad_rate is None else f", {step.bad_rate:.1%} bad"
        progress(f"  {step.rows:>11,}  {step.name}{rate}")
    size = counted(len(scorecard.card.characteristic_names), "characteristic")
    progress(f"Validating a card of {size}.")
    return Built(scorecard, data if isinstance(data, Path) else None, report)


def _describe_candidates(accounts: Accounts, progress: Callable[[str], None]) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, reason in accounts.candidates.set_aside:
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        progress(f"Set aside, as it {reason}: {listing(names, 6)}")
    candidates = counted(len(accounts.candidates.columns), "candidate")
    progress(f"Binning {candidates}, selecting and fitting.")
