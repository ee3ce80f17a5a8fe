"""A project's versions: listing them, publishing one, and scoring accounts with one."""

import tempfile
import tomllib
import uuid
from collections.abc import Iterator
from pathlib import Path

import msgspec
import polars as pl

from tallycard.artifact import history, store
from tallycard.commands.versions import change_in_words, version_roles
from tallycard.errors import ArtifactError, DataError
from tallycard.model import Model
from tallycard.scoring.answers import Job
from tallycard.scoring.misreads import widespread_warnings
from tallycard.scoring.tables import open_accounts
from tallycard.tables import write
from tallycard.tables.options import ReadOptions
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.publish import versions
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.workbench.access import Person
from tallycard_builder.workbench.open_draft import OpenDraft
from tallycard_builder.workbench.projects import Project
from tallycard_builder.workbench.tasks import Task

_ACCOUNTS_SHOWN, _ERRORS_SHOWN, _SCORE_FILES_KEPT = 100, 3, 10
_SHOWN_COLUMNS = ("id", "score", "pd", "decision")


def publishing_of(project: Project, number: int) -> history.RoleChange | None:
    """Who published a version, if it was held."""
    changes, _ = history.read(project.model_folder)
    return next((c for c in changes if c.action == "hold" and c.version == number), None)


def version_entries(project: Project, person: Person) -> list[Document]:
    """The newest first."""
    folder = project.model_folder
    numbers, (changes, _) = store.version_numbers(folder), history.read(folder)
    roles = version_roles(folder, store.parse_serving_config(folder), numbers, changes)
    holds = {change.version: change for change in changes if change.action == "hold"}
    entries = []
    for number in reversed(numbers):
        hold = holds.get(number)
        entry: Document = {
            "number": number,
            "role": roles.get(number, ""),
            "gini": {},
            "published_by": hold and hold.who,
            "published": hold and hold.time,
            "why": hold and hold.why,
            "why_not_promote": person.why_not_promote(hold.who if hold else None),
        }
        try:
            version = store.read(folder / str(number))
            entry["gini"] = version.manifest.gini
            entry["has_report"] = store.REPORT in version.manifest.files
            entry["is_monthly"] = version.card.panel is not None
        except ArtifactError as error:
            entry["fault"] = str(error)
        entries.append(entry)
    return entries


def history_entries(project: Project) -> list[Document]:
    return [
        {
            "time": change.time,
            "who": change.who,
            "what": change_in_words(change),
            "why": change.why,
            "warnings": change.warnings,
        }
        for change in reversed(history.read(project.model_folder)[0])
    ]


def make_report(opened: OpenDraft, who: str, task: Task) -> None:
    def drawn(draft: Draft) -> str:
        return draft.report(opened.project.name)

    opened.report = opened.change(who, "Validating, and drawing the report", task, drawn)


def publish(opened: OpenDraft, who: str, why: str | None, task: Task) -> tuple[int, bool]:
    """The version's number, and whether it is new. It is made aside, so that cancelling is safe."""
    folder = opened.project.model_folder

    def staged(draft: Draft) -> tuple[store.Version, dict[str, bytes]]:
        with tempfile.TemporaryDirectory() as scratch:
            version = store.read(draft.publish(Path(scratch, folder.name), why=why))
            return version, {n: store.read_document(version, n) for n in version.manifest.files}

    version, files = opened.change(who, "Validating, and drawing the report", task, staged)
    last = store.last_number(folder)
    number = versions.publish(version, folder, lambda: files, hold=True, who=who, why=why).number
    return number, number > last


def score_file(
    project: Project, version: store.Version, file: Path | None, as_of: str | None, task: Task
) -> Document:
    """Score a file, or else the project's data. The scores are kept to be downloaded."""
    model, files, id = Model(version), project.files(), uuid.uuid4().hex
    data, join, options = file, None, ReadOptions()
    if file is None:
        data, join, options = files.get("data"), files.get("join"), _options(project, version)
    groups: dict[str, Document] = {
        bucket.name: {"name": bucket.name, "action": bucket.action, "expected": bucket.share}
        for bucket in version.card.buckets
    }
    for group in groups.values():
        group |= {"accounts": 0, "rows": []}
    source = data.name if data else "the query"
    errors: list[str] = []
    counts, job = model.counters.zeros(), Job(as_of=as_of, reason_texts=True, counted=True)

    def frames() -> Iterator[pl.DataFrame]:
        with open_accounts(version.card, data, join, None, options) as table:
            for batch in model.score_batches(table, None, job):
                counts[:] += batch.scored.counts
                errors.extend(batch.errors(table, _ERRORS_SHOWN - len(errors)))
                _count(batch.scored.frame, groups)
                task.progress(f"Scored {sum(g['accounts'] for g in groups.values()):,} accounts")
                yield batch.scored.frame
        if not any(group["accounts"] for group in groups.values()):
            raise DataError(f"There is no account to score in {source}.")

    path = scores_path(project, id)
    path.parent.mkdir(exist_ok=True)
    with write.whole_file(path) as stream:
        write.write(frames(), "csv", stream)
    by_age = sorted(path.parent.glob("*.csv"), key=lambda kept: kept.stat().st_mtime_ns)
    for old in by_age[:-_SCORE_FILES_KEPT]:
        old.unlink(missing_ok=True)
    return {
        "id": id,
        "source": source,
        "version": version.number,
        "as_of": as_of,
        "accounts": sum(group["accounts"] for group in groups.values()),
        "errors": [error.replace(str(data), data.name) if data else error for error in errors],
        "widespread": list(map(str, widespread_warnings(model.counters, counts))),
        "warnings": [
            {"column": key.characteristic, "kind": key.value, "accounts": count}
            for key, count in model.counters.of("warning", counts)
            if count
        ],
        "groups": list(groups.values()),
    }


def scores_path(project: Project, id: str) -> Path:
    return project.folder / "scores" / f"{id}.csv"


def _options(project: Project, version: store.Version) -> ReadOptions:
    """How the version read the project's data."""
    spec = project.read().spec
    if store.SPEC in version.manifest.files:
        spec = tomllib.loads(store.read_document(version, store.SPEC).decode())
    given = {k: v for k, v in spec.get("data", {}).items() if k in ReadOptions.__struct_fields__}
    return msgspec.convert(given, ReadOptions)


def _count(frame: pl.DataFrame, groups: dict[str, Document]) -> None:
    """Add accounts to their buckets. One that has no score goes by its status."""
    status = "(" + pl.col("status").cast(pl.String).str.replace("_", " ") + ")"
    remark = pl.coalesce(pl.col("error", "not_scored", "reason_text_1").cast(pl.String))
    shown = frame.select(
        *_SHOWN_COLUMNS, remark=remark, group=pl.coalesce(pl.col("bucket").cast(pl.String), status)
    )
    for (name,), part in shown.partition_by("group", as_dict=True, include_key=False).items():
        group = groups.setdefault(name, {"name": name, "accounts": 0, "rows": []})
        group["accounts"] += part.height
        group["rows"] += part.head(_ACCOUNTS_SHOWN - len(group["rows"])).to_dicts()
