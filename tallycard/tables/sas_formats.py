"""What a SAS format says about the numbers in its column: days, or seconds.

The names are those of the category "Date and Time" in SAS 9.4's references of formats, the
national ones included. Days and datetimes count from the start of 1960.
"""

import datetime as dt
import re
from collections.abc import Callable

_EPOCH = dt.datetime(1960, 1, 1)
#: The prefixes of the international formats, such as EURDFDE and DEUDFDE.
_LANGUAGE = "(?:EUR|AFR|CAT|CRO|CSY|DAN|DES|DEU|ENG|ESP|FIN|FRA|FRS|HUN|ITA|MAC|NLD|NOR|POL|PTG|RUS|SLO|SVE)"  # noqa: E501
_ISO = "(?:B|E|IS|ND)8601"
_DATES = [
    *(
        "DATE",
        "DAY",
        "DOWNAME",
        "JUL(?:DATE|DAY|IAN)",
        "MONNAME",
        "MONTH",
        "MONYY",
        "YEAR",
        "YYMON",
    ),
    *("(?:DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?", "(?:MMYY|YYMM|YYQ|YYQR)[CDNPS]?", "YYQZ", "QTRR?"),
    *("PDJUL[GI]", "WEEKDAT[EX]", "WEEKDAY", "(?:YY)?WEEK[UVW]", "WORDDAT[EX]", "NLDATE[A-Z]*"),
    *("HDATE", "HEBDATE", "MINGUO", "NENGO", "J(?:DATE|NENGO)[A-Z]*", "XYYMMDD"),
    *(f"{_ISO}DA", f"{_LANGUAGE}DF(?:DD|DE|DN|DWN|MN|MY|WDX|WKX)"),
]
#: Several of these print only a date, and still count seconds.
_DATETIMES = [
    *("DATETIME", "DATEAMPM", "MDYAMPM", "DT(?:DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)"),
    *("NLDATM[A-Z]*", "JDATEYTW?", "JNENGOTW?", "TWMDY"),
    *(f"{_ISO}(?:D[NTXZ]|LX)", f"{_LANGUAGE}DFDT"),
]
_TIMES = ["TIMEAMPM", "TOD", "NLTIME", "NLTIMAP", "JTIME[A-Z]*", f"{_ISO}(?:T[MXZ]|LZ)"]
#: These may be negative, or pass 24 hours.
_DURATIONS = ["TIME", "HHMM", "HOUR", "MMSS"]


def _date(days: float) -> str:
    return str((_EPOCH + dt.timedelta(days=days)).date())


def _datetime(seconds: float) -> str:
    return str(_EPOCH + dt.timedelta(seconds=seconds))


def _time(seconds: float) -> str:
    return str((_EPOCH + dt.timedelta(seconds=seconds)).time())


def _duration(seconds: float) -> str:
    hours, rest = divmod(dt.timedelta(seconds=abs(seconds)), dt.timedelta(hours=1))
    sign = "-" if seconds < 0 else ""
    return f"{sign}{hours:02}{_time(rest.total_seconds())[2:]}"


def printer(format: str | None) -> Callable[[float], str] | None:
    """What writes a value in ISO form. None unless the format is of a date or a time."""
    name = re.sub(r"[0-9]*\.?[0-9]*$", "", (format or "").strip().upper())
    kinds = (_DATETIMES, _datetime), (_DATES, _date), (_TIMES, _time), (_DURATIONS, _duration)
    for names, write in kinds:
        if re.fullmatch("|".join(names), name):
            return write
    return None
