"""`tallycard traffic`: a bounded stream of demo accounts, to watch the metrics move."""

import json
import os
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import quote, urlsplit

import numpy as np
import polars as pl

from tallycard.commands.output import progress
from tallycard.errors import SpecError, TallycardError, counted
from tallycard_builder.demo import DATA

KEY_VARIABLE = "TALLYCARD_API_KEY"
#: In a shifted stream, a late payer is this many times as likely to be drawn.
_DOWNTURN = 6


def traffic(
    url: str,
    /,
    *,
    drift: bool = False,
    accounts: int = 2000,
    rate: float = 500,
    seconds: float = 600,
    model: str = "credit-card",
    seed: int = 1,
) -> None:
    """Send demo accounts to a running service. TALLYCARD_API_KEY holds its key, if it needs one.

    Parameters
    ----------
    url
        The service, such as http://127.0.0.1:8000.
    drift
        Send the accounts of a downturn, with many more late payers.
    accounts
        How many to send.
    rate
        The most to send in a second.
    seconds
        Stop after this long, even if some are left.
    model
        A model that was built on the demo data.
    seed
        Another seed draws other accounts.
    """
    if min(accounts, rate, seconds) <= 0 or seed < 0:
        raise SpecError("--accounts, --rate and --seconds must be positive, and --seed 0 or more.")
    decisions: Counter[str] = Counter()
    start = time.monotonic()
    with closing(_connect(url)) as connection:
        path = f"{urlsplit(url).path.rstrip('/')}/v1/models/{quote(model)}/score"
        for sent, account in enumerate(draw(accounts, drift, seed)):
            if max(sent / rate, time.monotonic() - start) > seconds:
                break
            time.sleep(max(start + sent / rate - time.monotonic(), 0))
            answer = _post(connection, path, {"id": account.pop("account"), "features": account})
            decisions[answer.get("decision") or "no decision"] += 1
    given = ", ".join(f"{name} {count:,}" for name, count in decisions.most_common())
    progress(
        f"Sent {counted(decisions.total(), 'shifted account' if drift else 'account')}: {given}."
    )


def draw(count: int, drift: bool, seed: int) -> Iterator[dict[str, Any]]:
    frame = pl.read_parquet(DATA, glob=False).drop("defaulted", "sex", "marital_status", "age")
    weights = np.where(drift & (frame["months_late_1"].to_numpy() >= 1), _DOWNTURN, 1)
    random = np.random.default_rng(seed)
    for start in range(0, count, 10_000):
        rows = random.choice(frame.height, min(count - start, 10_000), p=weights / weights.sum())
        yield from frame[rows].iter_rows(named=True)


def _connect(url: str) -> HTTPConnection:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname:
            kind = HTTPSConnection if parts.scheme == "https" else HTTPConnection
            return kind(parts.hostname, parts.port, timeout=30)
    except (ValueError, HTTPException):
        pass
    raise SpecError("Give the service's address in the form http://127.0.0.1:8000.")


def _post(connection: HTTPConnection, path: str, body: dict[str, Any]) -> dict[str, Any]:
    headers = {"Content-Type": "application/json"}
    if key := os.environ.get(KEY_VARIABLE):
        headers["Authorization"] = f"Bearer {key.strip()}"
    place = f"{connection.host} port {connection.port}"
    try:
        connection.request("POST", path, json.dumps(body).encode(), headers)
        response = connection.getresponse()
        answer: dict[str, Any] = json.load(response)
    except (OSError, HTTPException) as error:
        raise TallycardError(f"{place} does not answer: {error}. Is the service running?") from None
    except ValueError:
        raise TallycardError(f"{place} does not answer as Tallycard does.") from None
    if response.status != 200:
        hint = f" Set {KEY_VARIABLE}." if response.status == 401 else ""
        raise TallycardError(f"{place} answered {response.status}: {answer.get('detail')}{hint}")
    return answer
