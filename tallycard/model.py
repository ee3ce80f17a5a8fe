"""A loaded model version: the Python API for scoring."""

import datetime as dt
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard import display
from tallycard.artifact import store
from tallycard.errors import AccountError, ArtifactError, DataError, SpecError, quote
from tallycard.improvement.answer import Improvement
from tallycard.improvement.improver import Improver
from tallycard.scoring import probes
from tallycard.scoring.account import AccountScorer
from tallycard.scoring.account_router import AccountRouter
from tallycard.scoring.answers import REASON_COLUMNS, REASON_TEXT_COLUMNS, Job
from tallycard.scoring.column_router import ColumnRouter
from tallycard.scoring.columns import ColumnScorer
from tallycard.scoring.counters import Counters, feeding_fields
from tallycard.scoring.graph import Graph, graph_fields
from tallycard.scoring.plan import Plan
from tallycard.scoring.result import Result
from tallycard.scoring.tables import ScoredBatch, score_batches
from tallycard.scoring.transform import Encoding, encoded, require_woe
from tallycard.tables.frames import FrameTable, PandasFrame
from tallycard.tables.output import Output, as_output, check_output
from tallycard.tables.table import Table

Engine: TypeAlias = Literal["table", "onnx"]
MonthLike: TypeAlias = str | int | dt.date


class Model:
    """One version of a scorecard, as `tallycard.load` returns it.

    Call `score` for one account and `score_table` for many. `name` and `version` identify the
    model, and `path` is its version folder. Other attributes are internal. A model never changes,
    so threads may share it. It can be pickled, for joblib and other pools of processes.
    """

    def __init__(self, stored: store.Version, engine: Engine = "table") -> None:
        self.name, self.version, self.path = stored.model, stored.number, stored.folder
        self.card, self.checksum, self.engine = stored.card, stored.checksum, engine
        self.stored = stored
        self.counters = Counters(self.card)
        card, counters = self.card, self.counters
        graph = None
        if engine == "onnx":
            graph = Graph(card, stored.graph, str(stored.folder / store.GRAPH))
        plans = [Plan(card, segment, counters) for segment in card.segments]
        accounts = [AccountScorer(plan, self.name, self.version, graph) for plan in plans]
        columns = [ColumnScorer(plan, graph) for plan in plans]
        self.accounts: AccountScorer | AccountRouter = accounts[0]
        self._columns: ColumnScorer | ColumnRouter = columns[0]
        has_steps = card.is_segmented or card.derived or card.not_scored or card.panel
        if has_steps or feeding_fields(card):
            self.accounts = AccountRouter(card, counters, accounts, self.name, self.version)
            self._columns = ColumnRouter(card, counters, columns)

    def __repr__(self) -> str:
        return f"<Model {self.name}, version {self.version}, {self.engine} engine>"

    def _repr_html_(self) -> str:
        gini = ", ".join(f"{name} {value:.1f}" for name, value in self.stored.manifest.gini.items())
        summary = [display.paragraph(f"Gini at the build: {gini}.")] if gini else []
        return display.card_html(self.card, f"{self.name}, version {self.version}", summary)

    def __getstate__(self) -> dict[str, Any]:
        return {"stored": self.stored, "engine": self.engine}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The engines are compiled anew, since an ONNX session cannot pass between processes.
        Model.__init__(self, state["stored"], state["engine"])
        self.__dict__.update(state)

    def table(self, name: str | int | None = None, *, output: Output = "polars") -> Any:
        """The points table as a frame: the base points, and then one row a bin.

        Each bin has its `points`, its development figures with its part of the `iv`, and its
        reason. With `name`, only that characteristic's bins. `output` is as for `score_table`.
        Raises `SpecError` if the card has no such characteristic.
        """
        return as_output(display.points_frame(self.card, _column_name(name)), output)

    def score(
        self,
        features: Mapping[str, Any],
        *,
        id: str | int | np.integer[Any] | None = None,
        history: Sequence[Mapping[str, Any]] | None = None,
        as_of: MonthLike | None = None,
    ) -> Result:
        """Score one account, and return its score, PD, decision, points and reasons.

        - `features`: the account's values by field name. Use None for a missing value.
        - `id`: an identifier, which is copied to the result.
        - `history`: for a behavioural card, one mapping a month, with the month and its values.
        - `as_of`: the month of the history as of which to score. By default the latest.

        Raises `AccountError`, which names every field that is absent or cannot be read.
        """
        if not isinstance(features, dict):
            features = dict(features)  # Such as a row of a pandas frame.
        if isinstance(id, np.integer):
            id = int(id)
        return self.accounts.score(features, id, None, history, as_of)

    def improve(
        self,
        features: Mapping[str, Any],
        *,
        id: str | int | None = None,
        history: Sequence[Mapping[str, Any]] | None = None,
        as_of: MonthLike | None = None,
    ) -> Improvement:
        """The fewest and smallest changes to `changeable` fields with which an account would pass.

        The arguments are those of `score`. Each of the answer's `proposals` has been scored by
        this model. Where there is none, its `status` and `message` say why.

        Raises `AccountError`, as `score` does.
        """
        improver = Improver(self.card, self.counters, self.accounts)
        return improver.improve(dict(features), id, history, as_of)

    @overload
    def score_table(
        self,
        frame: pl.DataFrame | PandasFrame,
        *,
        id: str | int | None = None,
        points: bool = False,
        as_of: MonthLike | None = None,
        reason_texts: bool = False,
        output: Literal["polars"] = "polars",
    ) -> pl.DataFrame: ...

    @overload
    def score_table(
        self,
        frame: pl.DataFrame | PandasFrame,
        *,
        id: str | int | None = None,
        points: bool = False,
        as_of: MonthLike | None = None,
        reason_texts: bool = False,
        output: Literal["pandas"],
    ) -> Any: ...

    def score_table(
        self,
        frame: pl.DataFrame | PandasFrame,
        *,
        id: str | int | None = None,
        points: bool = False,
        as_of: MonthLike | None = None,
        reason_texts: bool = False,
        output: Output = "polars",
    ) -> Any:
        """Score a polars or pandas frame, and return a polars frame with one row an account.

        - `frame`: one row an account or, for a behavioural card, one row an account a month.
        - `id`: the column that identifies an account. By default the card's, or one named `id`.
        - `points`: add a `points_<characteristic>` column for each characteristic.
        - `as_of`: for monthly rows, the month to score as of. By default each account's latest.
        - `reason_texts`: add `reason_text_1` to `reason_text_4`, the text of each reason.
        - `output`: `"pandas"` gives a pandas frame, with the index of the rows that were scored.

        Accounts keep their order. One with a bad value gets the status `error`, and the rest are
        scored. Raises `DataError` if a needed column is absent or `as_of` does not apply.
        """
        job = Job(points=points, as_of=as_of, reason_texts=reason_texts)
        check_output(output)
        batches = list(self.score_batches(FrameTable(frame, "The frame"), _column_name(id), job))
        return _answer([batch.scored.frame for batch in batches], output, frame, batches)

    def transform(
        self,
        frame: pl.DataFrame | PandasFrame,
        to: Encoding = "woe",
        *,
        id: str | int | None = None,
        as_of: MonthLike | None = None,
        output: Output = "polars",
    ) -> Any:
        """Each account's WOE, bin or points, in a column for each characteristic.

        `to` is `"woe"`, `"bin"` or `"points"`, and the rest are as for `score_table`. The id comes
        first if `id` is given, or if the rows are monthly. A cell is null where the account is not
        scored, or where its segment does not use the characteristic. A value that development
        never saw has a WOE of 0.

        Raises `DataError` for a value that cannot be read, or for the WOE of a card that has none.
        """
        if to not in ("woe", "bin", "points"):
            raise SpecError(f'`to` must be "woe", "bin" or "points", not {quote(str(to))}.')
        check_output(output)
        if to == "woe":
            require_woe(self.card)
        table, job = FrameTable(frame, "The frame"), Job(points=True, bins=True, as_of=as_of)
        batches = list(self.score_batches(table, _column_name(id), job))
        names, parts = self.card.characteristic_names, []
        for batch in batches:
            if error := next(batch.errors(table, 1), None):
                raise DataError(error)
            columns = dict(zip(names, encoded(self.card, batch.scored.frame, to), strict=True))
            if id is not None or self.card.panel:
                columns = {"id": batch.scored.frame["id"]} | columns
            parts.append(pl.DataFrame(columns))
        return _answer(parts, output, frame, batches)

    def score_batches(self, table: Table, id: str | None, job: Job) -> Iterator[ScoredBatch]:
        return score_batches(self.card, self._columns.score, table, id, job)


def _column_name(name: str | int | None) -> str | None:
    return None if name is None else str(name)


def _answer(
    parts: Sequence[pl.DataFrame], output: Output, given: object, batches: Sequence[ScoredBatch]
) -> Any:
    """The parts as one frame. For pandas, each account has the index of its row in `given`."""
    index = getattr(given, "index", None) if output == "pandas" else None
    if index is not None:
        index = index.take(np.concatenate([batch.batch.rows for batch in batches]) - 1)
    return as_output(pl.concat(parts, rechunk=False), output, index)


def load(path: str | os.PathLike[str], *, engine: Engine = "table") -> Model:
    """Load a scorecard and verify its checksums.

    - `path`: a model folder, for its live version, or a version folder.
    - `engine`: `"table"` scores with the points table, and `"onnx"` with the ONNX graph.

    Raises `ArtifactError` if the version is absent, damaged or of a newer format, and `SpecError`
    for an unknown engine.
    """
    if engine not in ("table", "onnx"):
        raise SpecError(f'The engine must be "table" or "onnx", not {quote(str(engine))}.')
    return open_version(store.read(Path(path)), engine)


def open_version(stored: store.Version, engine: Engine) -> Model:
    """Make a model. The ONNX graph must first agree with the points table on every bin edge."""
    model = Model(stored, engine)
    if engine == "onnx":
        check_engines(stored, per_account=False)
    return model


def check_engines(stored: store.Version, *, per_account: bool) -> int:
    """Raise `ArtifactError` if the engines disagree, or return the number of accounts tried."""
    # All engines share the steps before the graph, so the accounts start after those.
    card = stored.card
    card = replace(card, fields=graph_fields(card), derived=(), panel=None, not_scored=())
    table, graph = (Model(replace(stored, card=card), engine) for engine in ("table", "onnx"))
    frame = probes.accounts(card)
    by_table = table.score_table(frame, points=True, reason_texts=True)
    answers = {"the ONNX graph": graph.score_table(frame, points=True).to_dicts()}
    if per_account:
        answers["a single request"] = [_row(table, account) for account in frame.to_dicts()]
        answers["a single ONNX request"] = [_row(graph, account) for account in frame.to_dicts()]
    for engine, rows in answers.items():
        pairs = zip(rows, by_table.iter_rows(named=True), strict=True)
        for index, (row, expected) in enumerate(pairs):
            if column := next((name for name in row if row[name] != expected[name]), None):
                raise ArtifactError(
                    f"{table.path}: {engine} gives {column} = {row[column]} where the bin table "
                    f"gives {expected[column]}, for the account {frame.row(index, named=True)}."
                )
    return frame.height


def _row(model: Model, account: dict[str, Any]) -> dict[str, object]:
    try:
        result = model.score(account)
    except AccountError:
        return {"status": "error"}
    codes = [reason.code for reason in result.reasons]
    texts = [reason.text for reason in result.reasons]
    named = ("status", "segment", "not_scored", "score", "pd", "bucket", "decision")
    return {
        **{name: getattr(result, name) for name in named},
        **dict.fromkeys(REASON_COLUMNS) | dict(zip(REASON_COLUMNS, codes, strict=False)),
        **dict(zip(REASON_TEXT_COLUMNS, texts, strict=False)),
        **{f"points_{name}": points for name, points in result.points.items()},
    }
