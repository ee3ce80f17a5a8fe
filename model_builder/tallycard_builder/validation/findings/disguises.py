"""Numbers that are not amounts: special codes, identifiers, dates and labels."""

import numpy as np
from scipy.special import chdtri

from tallycard.arrays import Floats, Ints
from tallycard_builder.data.columns import words
from tallycard_builder.stats import trends
from tallycard_builder.stats.woe import log_likelihoods

_MAX_CODES = 3
_MIN_ROWS_PER_CODE = 10
#: Fewer values than this say too little about their spread.
_MIN_VALUES = 200
#: The days from 1980 to 2035, as each system counts them.
_DAY_COUNTS = {"SAS or Unix": (3_652, 27_759), "Excel": (29_221, 49_674)}
_DATE_WORDS = {"date", "dt", "datum", "fecha", "data", "dato", "tarih", "дата", "日期"}
_ID_WORDS = {
    *("id", "no", "nr", "num", "number", "nummer", "numero", "número", "numéro", "номер"),
    *("contract", "contrat", "contrato", "contratto", "vertrag", "vertragsnummer", "договор"),
    *("customer", "client", "cliente", "kunde", "kundennummer", "account", "konto", "cuenta"),
    *("application", "applicant", "member", "编号"),
}
_LABEL_WORDS = {"code", "zip", "zipcode", "postcode", "plz", "cep", "mcc", "sic", "naics", "nace"}
_MIN_LABELS, _MAX_LABELS = 4, 500


def likely_codes(values: Floats, counts: Ints) -> list[float]:
    """A few repeated whole numbers at one end: beyond a wide gap, the only ones under 0, or a heap
    of nines. `values` are finite, distinct and sorted, and `counts` has the rows of each."""
    found: list[float] = []
    for order in (slice(None), slice(None, None, -1)):
        ends, rows = values[order], counts[order]
        for size in range(min(_MAX_CODES, len(values) - 5), 0, -1):
            codes, (inner, other) = ends[:size], ends[[size, -1]].tolist()
            outer = float(codes[-1])
            apart = abs(outer - inner) > abs(other - inner) or (outer < 0 <= inner <= other)
            if size == 1 and _is_nines(outer):
                apart = apart or rows[0] >= 10 * rows[1:6].max()
            repeated = rows[:size].sum() >= _MIN_ROWS_PER_CODE * size
            if apart and repeated and np.all(codes == np.floor(codes)):
                found += codes.tolist()
                break
    return sorted(found)


def _is_nines(value: float) -> bool:
    return abs(value) >= 999 and set(f"{abs(value):.0f}") == {"9"}


def date_form(name: str, values: Floats) -> str | None:
    """The way in which these sorted whole numbers spell dates, if they seem to."""
    if len(values) < _MIN_VALUES or values[0] < _DAY_COUNTS["SAS or Unix"][0]:
        return None
    if len(distinct := np.unique(values)) < 6:
        return None
    if _are_months(distinct):
        return "a year and month, as 201708"
    if _are_months(distinct // 100) and np.all((distinct - 1) % 100 < 31):
        return "a year, month and day, as 20170831"
    low, high = float(values[0]), float(values[-1])
    is_named = bool(_DATE_WORDS.intersection(words(name)))
    # Amounts thin out towards their ends, are often round, and reach down towards 0.
    is_like_days = (
        len(distinct) >= 60
        and high - low < min(low / 2, 20 * 365)
        and _is_even(values)
        and np.mean(values % 5 == 0) < 0.5
    )
    for system, (first, last) in _DAY_COUNTS.items():
        if first <= low and high <= last and (is_named or (is_like_days and low > 10_000)):
            return f"a count of days, as {system} keeps it"
    return None


def _are_months(values: Floats) -> bool:
    return bool(np.all((values > 190000) & (values < 210000) & ((values - 1) % 100 < 12)))


def identifier_sign(name: str, values: Floats, is_file_order: bool) -> str | None:
    """Why these sorted whole numbers seem to be identifiers, if they do.

    Amounts in cents are all different too, so that alone is no sign.
    """
    gaps = np.diff(values)
    repeats = int(np.count_nonzero(gaps == 0))
    if len(values) < _MIN_VALUES or values[0] < 0 or repeats > 0.01 * len(values):
        return None
    # Among amounts, two equal values are about half as common as two that differ by 1.
    if np.count_nonzero(gaps == 1) >= 40 * (repeats + 1):
        return "they lie so close together that amounts would repeat"
    digits = [len(f"{value:.0f}") for value in (values[0], values[-1])]
    if digits[0] == digits[1] >= 9 and (_is_even(values) or digits[0] >= 11):
        return f"all have {digits[0]} digits"
    if is_file_order and _is_even(values):
        return "they rise steadily down the file"
    if (named := words(name)) and _ID_WORDS.issuperset(named):
        return "its name is that of a number given to each"
    return None


def _is_even(values: Floats) -> bool:
    """Whether sorted values have no tails. The ratio is 2 for a flat spread, and 3.4 for a bell."""
    p1, p25, p75, p99 = values[(np.array([0.01, 0.25, 0.75, 0.99]) * len(values)).astype(int)]
    return bool(p99 - p1 < 2.6 * (p75 - p25))


def could_be_labels(distinct: Floats) -> bool:
    """Whether these distinct whole numbers are few enough, and not round as amounts are."""
    return _MIN_LABELS <= len(distinct) <= _MAX_LABELS and np.mean(distinct % 50 == 0) < 0.5


def is_named_as_label(name: str) -> bool:
    return bool(_LABEL_WORDS.intersection(words(name)[-1:]))


def risk_has_no_order(accounts: Floats, bads: Floats, p_value: float) -> bool:
    """Whether risk jumps from one value to the next in a way that no trend can follow.

    Each value's own bad rate is tested against every rising, falling, peak and valley fit. The
    jumps must be beyond chance, and a fair part of all that the column says about risk.
    """
    risk, degrees = bads / accounts, len(accounts) - 2
    saturated = float(log_likelihoods(accounts, bads).sum())

    def deviance(fitted: Floats) -> float:
        fitted = fitted.clip(1e-12, 1 - 1e-12)
        return 2 * (
            saturated - float(bads @ np.log(fitted) + (accounts - bads) @ np.log1p(-fitted))
        )

    total = deviance(np.full(len(risk), bads.sum() / accounts.sum()))
    limit = max(float(chdtri(degrees, p_value)), degrees + 0.2 * (total - degrees))
    for turn in range(len(risk) - 1, 0, -1):
        steps = np.where(np.arange(len(risk) - 1) < turn, 1.0, -1.0)
        if any(deviance(trends.enforce(sign * steps, risk, accounts)) < limit for sign in (1, -1)):
            return False
    return True
