"""What a team would assemble. It runs in the peers' own environment.

python peer.py fit DATA JOBS [TARGET]    prints the seconds that optbinning's fit takes
python peer.py plot DATA FOLDER          fits a CSV file, and saves a plot of each characteristic
python peer.py table FIELDS DATA ROWS    prints the seconds that its scoring of ROWS takes
python peer.py serve FIELDS DATA PORT    serves it behind FastAPI
python peer.py onnx FIELDS GRAPH PORT    serves a plain onnxruntime session behind FastAPI
"""

import json
import os
import sys
import time
from collections.abc import Callable

os.environ["ORT_DISABLE_TELEMETRY"] = "1"


def fitted(frame, target: str, names: list[str], jobs: int | None = None):
    from optbinning import BinningProcess, Scorecard
    from sklearn.linear_model import LogisticRegression

    texts = [name for name in names if frame[name].dtype == object]
    card = Scorecard(
        BinningProcess(names, categorical_variables=texts, n_jobs=jobs),
        LogisticRegression(),
        scaling_method="pdo_odds",
        scaling_method_params={"pdo": 20, "odds": 50, "scorecard_points": 600},
    )
    start = time.perf_counter()
    card.fit(frame[names], frame[target])
    return card, time.perf_counter() - start


def read(path: str):
    import pandas as pd

    frame = pd.read_parquet(path) if path.endswith(".parquet") else pd.read_csv(path)
    return frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))


def listen(score: Callable[[dict], float], fields: dict[str, str], port: str) -> None:
    import uvicorn
    from fastapi import FastAPI
    from pydantic import create_model

    types = {name: (str if kind == "text" else float, ...) for name, kind in fields.items()}
    Request = create_model(
        "Request", id=(str, ...), features=(create_model("Features", **types), ...)
    )
    app = FastAPI()

    # `async` spares the peer a hop to a thread, which is its faster form on one core.
    @app.post("/score")
    async def answer(request: Request) -> dict:
        return {"id": request.id, "score": score(request.features.model_dump())}

    uvicorn.run(app, port=int(port), access_log=False, log_level="warning")


def fit(data: str, jobs: str, target: str = "bad") -> None:
    frame = read(data)
    print(fitted(frame, target, [name for name in frame if name != target], int(jobs))[1])


def plot(data: str, folder: str) -> None:
    frame = read(data)
    names = [name for name in frame if name != "bad"]
    card, _ = fitted(frame, "bad", names)
    for at, name in enumerate(names):
        table = card.binning_process_.get_binned_variable(name).binning_table
        table.build()
        table.plot(savefig=f"{folder}/{at}.png")


def table(listed: str, data: str, rows: str) -> None:
    import pandas as pd

    frame, names = read(data), list(json.loads(listed))
    card, _ = fitted(frame, "defaulted", names)
    many = pd.concat([frame[names]] * (int(rows) // len(frame)), ignore_index=True)
    times = []
    for _ in range(3 if int(rows) < 10**7 else 1):
        start = time.perf_counter()
        card.score(many)
        times.append(time.perf_counter() - start)
    print(min(times))


def serve(listed: str, data: str, port: str) -> None:
    import pandas as pd

    fields = json.loads(listed)
    card, _ = fitted(read(data), "defaulted", list(fields))
    listen(lambda row: float(card.score(pd.DataFrame([row]))[0]), fields, port)


def onnx(listed: str, graph: str, port: str) -> None:
    import numpy as np
    import onnxruntime

    fields, options = json.loads(listed), onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])

    def score(row: dict) -> float:
        inputs = {
            n: np.array([v], object if fields[n] == "text" else float) for n, v in row.items()
        }
        return float(session.run(["score"], inputs)[0][0])

    listen(score, fields, port)


if __name__ == "__main__":
    {each.__name__: each for each in (fit, plot, table, serve, onnx)}[sys.argv[1]](*sys.argv[2:])
