"""The program of a job process."""

import os
import sys
import tempfile
import threading
from queue import SimpleQueue

import msgspec

from tallycard.model import Model
from tallycard_service.runtime import bulk_job, infer_job
from tallycard_service.runtime.bulk_job import BulkJobSpec
from tallycard_service.runtime.infer_job import InferJobSpec
from tallycard_service.runtime.jobs import JobResult, outcome
from tallycard_service.runtime.registry import as_path

_decode = msgspec.json.Decoder(BulkJobSpec | InferJobSpec, dec_hook=as_path).decode


def main() -> None:
    results, sys.stdout = sys.stdout.buffer, sys.stderr  # No library may print among the results.
    lines: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_read_jobs, args=[lines], daemon=True).start()
    while True:
        results.write(msgspec.json.encode(_run(_decode(lines.get()))) + b"\n")
        results.flush()


def _read_jobs(lines: SimpleQueue[bytes]) -> None:
    for line in sys.stdin.buffer:
        lines.put(line)
    os._exit(0)  # The worker has gone, so nobody waits for the job that is running.


def _run(spec: BulkJobSpec | InferJobSpec) -> JobResult:
    tempfile.tempdir = str(spec.spool)  # Whatever a stopped job leaves goes with its spool.
    model = Model(spec.version, spec.engine)
    if isinstance(spec, BulkJobSpec):
        return outcome(lambda: bulk_job.run(spec, model))
    return outcome(lambda: infer_job.run(spec, model))
