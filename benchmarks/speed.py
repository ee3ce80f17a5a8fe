"""Speed and memory, each beside its peer in one run. It needs Linux and wrk, and Java for Spark.

python -m benchmarks.speed --peers PYTHON [PART ...]
"""

import argparse
import compileall
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

#: Each part's module. A part whose name ends in 10 runs at ten times the usual size.
PARTS = {
    **dict.fromkeys(("http", "http10", "options", "latency", "bulk"), "serving"),
    **dict.fromkeys(("table", "table10", "csv", "csv10", "read", "stream"), "tables"),
    **dict.fromkeys(("start", "build", "build10", "small", "edit", "panel"), "building"),
    **{"monitor": "monitor", "spark": "spark", "worst": "worst", "soak": "serving"},
    "workbench": "workbench",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python of the peers' environment")
    parser.add_argument("only", nargs="*", help=", ".join(PARTS))
    options = parser.parse_args()
    if unknown := set(options.only) - set(PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    if not shutil.which("wrk"):
        raise SystemExit("The benchmark needs wrk. On Debian: apt-get install wrk")
    # pip did this for the peers. Without it, PYTHONDONTWRITEBYTECODE would slow only our starts.
    for package in ("tallycard", "model_builder", "service"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    print("| Work | Tallycard | Beside | Ratio |\n|---|---|---|---|")
    for name in options.only or PARTS:
        part = getattr(import_module(f"benchmarks.{PARTS[name]}"), name.removesuffix("10"))
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder), options.peers, *([10] if name.endswith("10") else []))


if __name__ == "__main__":
    main()
