"""Fuzz each parser with atheris for a bounded time: python -m tests.fuzz.run SECONDS [TARGET ...]

An input that finds a fault is saved in `.run/fuzz`. Add it to `test_finds.py`.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

TARGETS = ("requests", "tensors", "numbers", "dates", "csv_shape")
FINDS = Path(".run", "fuzz")
_OURS = ["tallycard", "tallycard_service"]


def fuzz(name, seconds):
    with atheris.instrument_imports(include=_OURS):
        from tests.fuzz import targets
    target = getattr(targets, name)
    FINDS.mkdir(parents=True, exist_ok=True)
    # libFuzzer ends the process itself, so nothing after it could remove a folder.
    corpus = Path(tempfile.mkdtemp(prefix=f"{name}-corpus-", dir=FINDS))
    for number, seed in enumerate(targets.seeds()[target]):
        (corpus / str(number)).write_bytes(seed)
    flags = [f"-max_total_time={seconds}", "-timeout=20", "-verbosity=0", "-print_final_stats=1"]
    atheris.Setup([name, *flags, f"-artifact_prefix={FINDS}/{name}-", str(corpus)], target)
    atheris.Fuzz()


def main(seconds, *names):
    if len(names) == 1:
        fuzz(names[0], seconds)
    command = [sys.executable, "-m", "tests.fuzz.run", seconds]
    failed = [name for name in names or TARGETS if subprocess.run([*command, name]).returncode]
    sys.exit(f"Faults were found in: {', '.join(failed)}." if failed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
