"""A whole build, from a spec and its data to a model that scores and can be published."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import replace

from tallycard import display
from tallycard.artifact import store
from tallycard.errors import FindingWarning, counted, listing
from tallycard.model import Model
from tallycard_builder.data.accounts import Accounts, read_accounts
from tallycard_builder.data.columns import TextColumn
from tallycard_builder.data.dataset import Dataset, fingerprint, open_dataset
from tallycard_builder.pipeline.inheritance import parent_of, record_of
from tallycard_builder.pipeline.provenance import with_provenance
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.publish import versions
from tallycard_builder.publish.record import RECORD, DevelopmentRecord
from tallycard_builder.report.summary import summary_html
from tallycard_builder.scorecard.resolved_spec import resolved_spec
from tallycard_builder.spec import Spec, paths, spec_file
from tallycard_builder.validation.metrics import Finding
from tallycard_builder.validation.results import ValidationResults
from tallycard_builder.validation.validate import CHECKS, REPORT, Scorecard, validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tallycard_builder.report.plots import PlotKind

_PICKLED = (
    *("spec", "gini", "checks", "results"),
    *("_data", "_report", "_record", "_spellings", "_unpublished"),
)


class Built(Model):
    """A card that has just been built. It scores as a loaded model does.

    `gini` holds its Gini, out of 100, by the name of each sample. Its version is 0 until it is
    published. A pickle of it holds the card and its figures, and none of the accounts.
    """

    def __init__(
        self,
        scorecard: Scorecard,
        data: Path | None,
        report: bool,
        *,
        source: Path | None = None,
        record: DevelopmentRecord | None = None,
        read: store.Fingerprint | None = None,
    ) -> None:
        """`source` is the spec's file. A draft gives its own `record`, and what it `read`."""
        card, accounts = scorecard.card, scorecard.accounts
        self._scorecard, self._data, self._report = scorecard, data, report
        self._fingerprint = read or fingerprint(data, accounts, scorecard.samples)
        self._source, self._given_record = source, record
        self._record = record or self._inherited_record(None, None, None)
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

    def _repr_html_(self) -> str:
        title = f"{self.name}, version {self.version}" if self.version else "An unpublished card"
        return display.card_html(self.card, title, summary_html(self.checks))

    def __getstate__(self) -> dict[str, Any]:
        # All that publishing takes from the accounts is worked out now. With its record given,
        # the copy does not look for a version to inherit one from.
        state = {name: getattr(self, name) for name in _PICKLED}
        return super().__getstate__() | state | {"_given_record": self._record}

    @cached_property
    def results(self) -> ValidationResults:
        """`checks`, and with a report also the slow sections that only it shows."""
        if not self._report:
            return self.checks
        return with_provenance(self._validated, self._scorecard, self._record.provenance, True)

    @cached_property
    def _validated(self) -> ValidationResults:
        return validate(self._scorecard, self._fingerprint, REPORT, self.checks)

    @property
    def findings(self) -> list[Finding]:
        """All that needs attention, with the critical findings first.

        Each has a `code`, a `text`, its `columns` and the `setting` that answers it, and says
        whether it is `critical` and whether the spec has `acknowledged` it, with what `note`.
        """
        return self.results.findings

    def plot(
        self,
        name: str | int | None = None,
        *,
        kind: "PlotKind | None" = None,
        segment: str | None = None,
    ) -> "Figure":
        """One of the report's charts, as a matplotlib figure.

        With a characteristic's `name`, `kind` is `bins`, the default, or `over_time`. For the whole
        card it is `roc`, `ks`, `cap`, `lift`, `calibration`, `strategy`, `scores` or `buckets`,
        which may also stand in place of the name. Raises `SpecError` for an unknown name.
        """
        from tallycard_builder.report import plots

        return plots.plot(self.card, self.checks, name, kind, segment)

    def publish(
        self,
        model_folder: str | os.PathLike[str],
        *,
        hold: bool = False,
        who: str | None = None,
        why: str | None = None,
    ) -> Path:
        """Add a version to a model's folder, and give the path of that version.

        It goes live unless another is pinned. With `hold`, the live one is pinned first, and this
        one waits for `tallycard.promote`. If the newest version has this very card, none is added.
        The model's history has `who` held it and `why`. Raises `ArtifactError` if the folder
        cannot be written.
        """
        folder = Path(model_folder)
        if self._given_record is None:
            self._record = self._inherited_record(folder, who, why)
            self.__dict__.pop("results", None)
        frozen = versions.with_graph(self._unpublished, self._spellings)
        super().__init__(
            versions.publish(
                frozen, folder, partial(self._documents, folder), hold=hold, who=who, why=why
            )
        )
        return self.path

    def _inherited_record(
        self, folder: Path | None, who: str | None, why: str | None
    ) -> DevelopmentRecord:
        parent = parent_of(self._scorecard.spec, self._source, folder)
        return record_of(self._scorecard, parent, self._fingerprint, who, why)

    @cached_property
    def _spellings(self) -> dict[str, Sequence[str]]:
        """Every way in which the data spells each text field's categories."""
        population = self._scorecard.accounts.population
        columns = [population.typed(field.name) for field in self.card.fields]
        return {c.name: c.spellings for c in columns if isinstance(c, TextColumn)}

    def _documents(self, folder: Path) -> dict[str, bytes]:
        data = replace(self.spec.data, path=self._data and str(self._data))
        text = spec_file.to_toml(paths.relative_to(replace(self.spec, data=data), folder / "1"))
        record = msgspec.json.encode(replace(self._record, spec=text), order="deterministic")
        files = {store.SPEC: text.encode(), RECORD: record + b"\n"}
        if self._report:
            files[store.FIGURES] = msgspec.json.encode(self.results, enc_hook=float) + b"\n"
            files[store.REPORT] = self.page(store.identity(folder / "1")[0], text).encode()
        return files

    def page(self, name: str, spec_text: str) -> str:
        """The report as HTML, under this name of the model."""
        from tallycard_builder.report.page import render

        return render(self._unpublished, name, self.results, self.spec, spec_text, self._record)


def build_from(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    data: Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None,
    report: bool,
    hold: bool = False,
) -> Built:
    parsed, given, source = spec_and_dataset(spec, data, out)
    built = run(parsed, given, report, lambda _: None, source)
    # Before publishing, so that a caller who makes these warnings errors publishes nothing.
    for finding in built.checks.findings:
        if finding.is_blocking:
            warnings.warn(f"[{finding.code}] {finding.text}", FindingWarning, stacklevel=3)
    if out is not None:
        built.publish(out, hold=hold)
    return built


def spec_and_dataset(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    data: Dataset | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
) -> tuple[Spec, Dataset, Path | None]:
    """The checked spec, its data, and the spec's file if it has one."""
    source = Path(spec) if isinstance(spec, str | os.PathLike) else None
    if source and store.is_version(source):
        spec = source = source / store.SPEC
    document = spec_file.read(Path(spec)) if isinstance(spec, str | os.PathLike) else spec
    parsed = spec_file.parse(document, str(source or "The spec"))
    parsed = paths.located(parsed, source, Path(out) if out else None)
    given = Path(data) if isinstance(data, str | os.PathLike) else data
    if given is None and parsed.data.path is not None:
        given = Path(parsed.data.path)
    return parsed, given, source


def run(
    spec: Spec,
    data: Dataset,
    report: bool,
    progress: Callable[[str], None],
    source: Path | None = None,
) -> Built:
    with open_dataset(data, spec) as table:
        accounts = read_accounts(table, spec.for_reading(), keep_cells=False)
    progress(f"Read {table.name}: {'; '.join(accounts.reading) or 'a frame'}.")
    _describe_candidates(accounts, progress)
    scorecard = build_card(accounts, spec)
    for step in scorecard.samples.flow:
        rate = "" if step.bad_rate is None else f", {step.bad_rate:.1%} bad"
        progress(f"  {step.rows:>11,}  {step.name}{rate}")
    size = counted(len(scorecard.card.characteristic_names), "characteristic")
    progress(f"Validating a card of {size}.")
    return Built(scorecard, data if isinstance(data, Path) else None, report, source=source)


def _describe_candidates(accounts: Accounts, progress: Callable[[str], None]) -> None:
    by_reason: dict[str, list[str]] = {}
    for name, reason in accounts.candidates.set_aside:
        by_reason.setdefault(reason, []).append(name)
    for reason, names in by_reason.items():
        progress(f"Set aside, as it {reason}: {listing(names, 6)}")
    candidates = counted(len(accounts.candidates.columns), "candidate")
    progress(f"Binning {candidates}, selecting and fitting.")
