"""An infer request, from its body to its answer. A small one is scored in a thread of the worker,
and a large one as a job."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np
import polars as pl

from tallycard.arrays import Ints
from tallycard.artifact import store
from tallycard.errors import AbsentColumnsError, AccountError, DataError, listing, quote
from tallycard.model import Model
from tallycard.scoring.answers import Job
from tallycard.scoring.counters import Key
from tallycard.scoring.tables import ScoredBatch
from tallycard.tables.frames import FrameTable
from tallycard_service import logs
from tallycard_service.http import bodies, tensors
from tallycard_service.http.problems import HTTPProblem
from tallycard_service.http.tensors import InferRequest, InferResponse
from tallycard_service.runtime import decision_log
from tallycard_service.runtime.jobs import ANSWER, UPLOAD, JobResult, JobSpec, log_writer

_JOB = Job(points=True, counted=True, threads=1)
_PARAMETERS = ("as_of", "binary_data_output")


class InferJobSpec(JobSpec, kw_only=True):
    """`stated_length` is the request's Inference-Header-Content-Length, which may be empty."""

    stated_length: str
    shadow: store.Version | None


class Inferred(NamedTuple):
    """A request that has been scored."""

    frame: pl.DataFrame
    as_of: str | None
    batches: list[ScoredBatch]
    #: The answer's JSON, and then its binary tensors if it has any.
    parts: list[bytes]

    def counts(self) -> Ints:
        return _counts(self.batches)

    def head_length(self) -> int | None:
        """None if the answer is all JSON."""
        return len(self.parts[0]) if len(self.parts) > 1 else None

    def lines(self, model: Model, request_id: str) -> Iterator[bytes]:
        """For the decision log."""
        for batch in self.batches:
            yield from decision_log.lines(model, request_id, "online", batch, self.as_of)

    def in_shadow(self, shadow: Model) -> tuple[Ints, dict[str, object]]:
        """The shadow version's counts and, if it met something unforeseen, where."""
        try:
            return _counts(_score(shadow, self.frame, self.as_of)), {}
        except Exception as error:
            counts = shadow.counters.zeros()
            accounts = sum(batch.scored.frame.height for batch in self.batches)
            counts[shadow.counters.position[Key("status", "error")]] = accounts
            return counts, {} if isinstance(error, DataError) else logs.where(error)


def run(spec: InferJobSpec, model: Model) -> JobResult:
    """Score the spooled request into the spooled answer."""
    done = infer((spec.spool / UPLOAD).read_bytes(), spec.stated_length, model, spec.max_rows)
    with (spec.spool / ANSWER).open("wb") as file:
        file.writelines(done.parts)
    result = JobResult(counts=done.counts().tolist(), head_length=done.head_length())
    done.parts.clear()
    with log_writer(spec) as log:
        if log:
            log(done.lines(model, spec.request_id))
    if spec.shadow:
        counts, result.failure = done.in_shadow(Model(spec.shadow, spec.engine))
        result.shadow_counts = counts.tolist()
    return result


def infer(body: bytes, stated_length: str, model: Model, max_rows: int) -> Inferred:
    """Decode, score and encode. Raises `HTTPProblem` for a bad request."""
    stated = stated_length or str(len(body))
    if not (
        stated.isascii() and stated.isdigit() and len(stated) < 12 and int(stated) <= len(body)
    ):
        raise HTTPProblem(400, "Inference-Header-Content-Length must be a length within the body.")
    request = _request(body[: int(stated)])
    frame = tensors.to_frame(request.inputs, body[int(stated) :], max_rows)
    request.inputs.clear()  # As Python values, they take many times what the frame does.
    asked = (request.parameters or {}).get("as_of")
    as_of = None if asked is None else str(asked)
    try:
        batches = _score(model, frame, as_of)
    except DataError as error:
        absent = error.columns if isinstance(error, AbsentColumnsError) else ()
        errors = [(name, "No input has this name.") for name in absent]
        raise HTTPProblem(400, str(error), errors) from None
    answer = pl.concat([batch.scored.frame for batch in batches], rechunk=False)
    return Inferred(frame, as_of, batches, _encoded(request, model, answer))


def _request(text: bytes) -> InferRequest:
    document = bodies.decode(text)
    try:
        request = msgspec.convert(document, InferRequest)
    except msgspec.ValidationError as error:
        raise HTTPProblem(400, f"This is not an inference request: {error}.") from None
    problems = bodies.misspelled(document, InferRequest.__struct_fields__)
    problems += bodies.misspelled(request.parameters or {}, _PARAMETERS)
    if problems:
        raise HTTPProblem(422, str(AccountError(problems)), problems)
    return request


def _encoded(request: InferRequest, model: Model, answer: pl.DataFrame) -> list[bytes]:
    usual = (request.parameters or {}).get("binary_data_output") is True
    wanted = {
        output.name: (output.parameters or {}).get("binary_data", usual) is True
        for output in request.outputs or ()
    }
    if (unknown := next((n for n in wanted if n not in answer.columns), None)) is not None:
        known = listing(answer.columns, 14)
        raise HTTPProblem(400, f"There is no output {quote(unknown)}. Try {known}.")
    outputs, binary_parts = [], []
    for name, binary in (wanted or dict.fromkeys(answer.columns, usual)).items():
        tensor, content = tensors.from_column(answer.get_column(name), binary)
        # Encoded at once, so that only one column at a time is held as Python values.
        outputs.append(msgspec.Raw(msgspec.json.encode(tensor)))
        if binary:
            binary_parts.append(content)
    response = InferResponse(model.name, str(model.version), outputs, request.id)  # type: ignore[arg-type]
    return [msgspec.json.encode(response), *binary_parts]


def _score(model: Model, frame: pl.DataFrame, as_of: str | None) -> list[ScoredBatch]:
    table = FrameTable(frame, "The request")
    return list(model.score_batches(table, None, _JOB._replace(as_of=as_of)))


def _counts(batches: list[ScoredBatch]) -> Ints:
    counts: Ints = np.sum([batch.scored.counts for batch in batches], axis=0)
    return counts
