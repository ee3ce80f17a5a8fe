"""The names of history windows, such as `balance_avg3`, and those that a panel offers."""

import re
from typing import cast

from tallycard.card import Transform, Window

_SIDE = r"[1-9][0-9]?to[1-9][0-9]?|[1-9][0-9]*"
_NAME = re.compile(
    r"(?P<column>.+)_(?:last|months_(?P<arrears>in|since)_arrears|"
    rf"(?P<kind>avg|min|max|sum|trimmed)(?P<months>[1-9][0-9]?)|ratio(?P<early>{_SIDE})_(?P<late>{_SIDE}))",
    re.IGNORECASE | re.DOTALL,
)


def candidates(column: str, history: int, is_number: bool, is_delinquency: bool) -> list[str]:
    suffixes = ["last"]
    if is_number and history > 1:
        if history > 3:
            suffixes.append("avg3")
        for months in sorted({min(6, history), history}):
            kinds = ["avg", "min", "max", "sum"]
            if months > 3:
                kinds.append("trimmed")
            suffixes += [f"{kind}{months}" for kind in kinds]
        half = history // 2
        sides = [((1, 1), (history, history)), ((half, half), (history, history))]
        sides += [((1, n), (history - n + 1, history)) for n in (min(2, half), half)]
        suffixes += [f"ratio{_written(*a, history)}_{_written(*b, history)}" for a, b in sides]
    if is_delinquency:
        suffixes += ["months_in_arrears", "months_since_arrears"]
    return [f"{column}_{suffix}" for suffix in dict.fromkeys(suffixes)]


def named(name: str, history: int) -> Window | None:
    """The window that a name stands for, with its column as the name spells it."""
    if (found := _NAME.fullmatch(name.strip())) is None:
        return None
    column = found["column"]
    if found["early"]:
        early, late = (_months(found[side].lower(), history) for side in ("early", "late"))
        return Window(column=column, transform="ratio", months=history, early=early, late=late)
    if found["arrears"]:
        transform = cast("Transform", f"{found['arrears'].lower()}_arrears")
        return Window(column=column, transform=transform, months=history)
    transform = cast("Transform", (found["kind"] or "last").lower())
    return Window(column=column, transform=transform, months=int(found["months"] or 1))


def _written(first: int, last: int, history: int) -> str:
    """`123` is months 1, 2 and 3. Where a month can have two digits, it is `1to3`."""
    if history < 10:
        return "".join(map(str, range(first, last + 1)))
    return str(first) if first == last else f"{first}to{last}"


def _months(side: str, history: int) -> tuple[int, ...]:
    if "to" in side:
        first, last = side.split("to")
        return tuple(range(int(first), int(last) + 1))
    return tuple(map(int, side)) if history < 10 else (int(side[:4]),)
