"""The standalone ONNX graph's inputs, and the check of that graph against the points table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from tallycard.card import MAX_REASONS, Card
from tallycard.derive.account import compiled
from tallycard.derive.inputs import read_value
from tallycard.derive.operators import Value
from tallycard.errors import AccountError, ArtifactError
from tallycard.scoring.account import AccountScorer
from tallycard.scoring.account_router import AccountRouter
from tallycard.scoring.graph import open_session
from tallycard.scoring.raw_probes import RawAccount, raw_accounts

InputKind: TypeAlias = Literal["field", "period", "derived", "rule"]
Scorer: TypeAlias = AccountScorer | AccountRouter


class GraphInput(msgspec.Struct, frozen=True, omit_defaults=True):
    """One input of a standalone graph, as the metadata key `inputs` lists it."""

    name: str
    kind: InputKind
    #: The column or the not-scored rule whose value it takes.
    source: str
    #: For a derived column or a rule: why the graph does not work it out.
    why: str | None = None


def check_standalone(card: Card, scorer: Scorer, content: bytes, place: str) -> int:
    """Raise `ArtifactError` unless the graph answers as the points table's `scorer` does.

    Returns the number of accounts tried.
    """
    session, accounts = open_session(content, place), raw_accounts(card)
    try:
        listed = session.get_modelmeta().custom_metadata_map["inputs"]
        inputs = msgspec.json.decode(listed, type=list[GraphInput])
        names = [port.name for port in session.get_outputs()]
        feed = _feed(card, scorer, inputs, session.get_inputs(), accounts)
        outputs = session.run(names, feed)
    except Exception as error:  # The errors of onnxruntime share no narrower base.
        raise ArtifactError(f"{place} does not have the inputs of its card: {error}") from None
    columns = {name: output.tolist() for name, output in zip(names, outputs, strict=True)}
    for at, account in enumerate(accounts):
        if "status" in columns and columns["status"][at] == "error" and _may_refuse(feed, at):
            continue
        for name, expected in _answer(card, scorer, account).items():
            found = columns[name][at] if name in columns else None
            if not _agrees(name, found, expected):
                raise ArtifactError(
                    f"{place} gives {name} = {found} where the bin table gives {expected}, for "
                    f"the account {account}."
                )
    return len(accounts)


def _feed(
    card: Card,
    scorer: Scorer,
    inputs: Sequence[GraphInput],
    ports: Sequence[Any],
    accounts: Sequence[RawAccount],
) -> dict[str, NDArray[Any]]:
    raw = [[account.features | month for month in account.history or [{}]] for account in accounts]
    derived = []
    if isinstance(scorer, AccountRouter) and any(given.why for given in inputs):
        derived = [_with_derived(card, scorer, months) for months in raw]
    monthly = [name for name, column in card.columns.items() if column.monthly]
    rules = {rule.name: rule.expression for rule in card.not_scored}
    feed = {}
    for given, port in zip(inputs, ports, strict=True):
        if given.kind == "rule":
            meets = compiled(rules[given.source], monthly)
            feed[given.name] = np.array([meets(months[::-1], 0) for months in derived])
            continue
        source = derived if given.kind == "derived" else raw
        cells = [[month.get(given.source) for month in months] for months in source]
        if port.type == "tensor(string)":
            table = np.array([[cell or "" for cell in row] for row in cells], object)
        else:
            table = np.array(cells, np.float64)
        feed[given.name] = table if len(port.shape) == 2 else table[:, -1]
    return feed


def _with_derived(
    card: Card, router: AccountRouter, raw: Sequence[Mapping[str, Value]]
) -> list[dict[str, Value]]:
    """An account's months, the oldest first, with every column as expressions read it."""
    months = [{f.name: read_value(m[f.name], f, card.date_order) for f in card.fields} for m in raw]
    router.derive(months[::-1])
    return months


def _may_refuse(feed: Mapping[str, NDArray[Any]], at: int) -> bool:
    """Whether an account has text beyond printable ASCII, not all of which the graph can read."""
    texts = (text for cells in feed.values() if cells.dtype == object for text in cells[[at]].flat)
    return not all(text.isascii() and text.isprintable() for text in texts)


def _answer(card: Card, scorer: Scorer, account: RawAccount) -> dict[str, object]:
    """What the points table gives, as the graph's outputs would hold it."""
    try:
        result = scorer.score(account.features, None, history=account.history)
    except AccountError:
        return {"status": "error", "score": math.nan, "decision": ""}
    texts = ("status", "not_scored", "segment", "bucket", "action", "decision")
    unused = [""] * (MAX_REASONS - len(result.reasons))
    return {
        **{name: getattr(result, name) or "" for name in texts},
        "score": math.nan if result.score is None else result.score,
        "pd": math.nan if result.pd is None else result.pd,
        "points": [result.points.get(name, math.nan) for name in card.characteristic_names],
        "reasons": [*(reason.code for reason in result.reasons), *unused],
        "reason_texts": [*(reason.text for reason in result.reasons), *unused],
    }


def _agrees(name: str, found: Any, expected: Any) -> bool:
    if isinstance(found, list) and len(found) == len(expected):
        return all(_agrees(name, *pair) for pair in zip(found, expected, strict=True))
    if isinstance(found, float) and math.isnan(found):
        return bool(expected != expected)
    if name == "pd" and isinstance(found, float):
        # The runtime has an exponential function of its own.
        return math.isclose(found, expected, rel_tol=1e-12, abs_tol=1e-300)
    return bool(found == expected)
