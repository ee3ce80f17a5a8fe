"""JSON request bodies, read so that nothing in them is lost or taken for something else."""

import json
import math
from collections import Counter
from collections.abc import Iterable
from itertools import islice
from typing import Any

import msgspec

from tallycard.errors import Problem, quote
from tallycard.tables.options import MAX_NESTING
from tallycard.tables.records import depth
from tallycard_service.http.context import RequestContext
from tallycard_service.http.problems import HTTPProblem

#: No answer lists more faults than this, so that it stays short.
_MAX_PROBLEMS = 100
#: To read or write a whole number takes quadratic time. No float has as many digits.
_MAX_DIGITS = 500


def require_json(context: RequestContext) -> None:
    given = context.media_type()
    if given not in ("application/json", "") and not given.endswith("+json"):
        raise HTTPProblem(415, f"Send Content-Type: application/json, not {quote(given)}.")


def require_uncompressed(context: RequestContext) -> None:
    if context.header(b"content-encoding").lower() not in ("", "identity"):
        detail = "Send the request without compression."
        raise HTTPProblem(415, detail, headers=[(b"accept-encoding", b"identity")])


def misspelled(given: Iterable[str], known: Iterable[str]) -> list[Problem]:
    """The keys that differ from a known one only in case, `_` or `-`.

    Other keys are ignored. To ignore `asOf` too would score another month than the caller meant.
    """
    by_letters = {_letters(name): name for name in known}
    meant = ((key, by_letters.get(_letters(key), key)) for key in given)
    problems = (Problem(key, f"Spell it {quote(name)}.") for key, name in meant if name != key)
    return list(islice(problems, _MAX_PROBLEMS))


def _letters(key: str) -> str:
    return key.lower().replace("_", "").replace("-", "")


def decode(body: bytes) -> Any:
    """Slower than msgspec, but this sees a repeated key, and takes what Python and Windows write:
    NaN, Infinity, a byte-order mark and UTF-16."""
    if body.startswith(b"\x1f\x8b"):
        raise HTTPProblem(415, "The body is gzipped. Send it without compression.")
    try:
        value = json.loads(
            body,
            object_pairs_hook=_object,
            parse_constant=_float,
            parse_float=_float,
            parse_int=_int,
        )
        if body.count(b"{") + body.count(b"[") > MAX_NESTING and depth(value) > MAX_NESTING:
            raise RecursionError
        msgspec.json.encode(value)  # Refuses half of a surrogate pair.
    except RecursionError:
        raise HTTPProblem(400, f"The body is nested more than {MAX_NESTING} deep.") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, character {error.colno}"
        raise HTTPProblem(400, f"The body is not JSON: {error.msg}, at {place}.") from None
    except UnicodeError:
        raise HTTPProblem(400, "The body is not valid Unicode. Send it as UTF-8.") from None
    except ValueError:
        raise HTTPProblem(400, "The body has a number with too many digits.") from None
    return value


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        counts = Counter(key.encode(errors="replace").decode() for key, _ in pairs)
        errors = [(key, "It is given more than once.") for key, n in counts.items() if n > 1]
        raise HTTPProblem(
            422, f"The key {quote(errors[0][0])} is given more than once.", errors[:_MAX_PROBLEMS]
        )
    return found


def _int(text: str) -> int:
    if len(text) > _MAX_DIGITS:
        raise ValueError
    return int(text)


def _float(text: str) -> float | str | None:
    """In forms that JSON can hold, so that the decision log keeps their meaning."""
    value = float(text)
    return value if math.isfinite(value) else None if math.isnan(value) else str(value)
