"""The one form in which names and categories are compared."""

import codecs
import re
import unicodedata
from typing import Literal

_INVISIBLE = dict.fromkeys([0x00AD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_WHOLE_NUMBER = re.compile(r"(-?(?:0|[1-9][0-9]*))(?:\.0+|,00?)")
#: No name or category is longer. Normalised, one character can become eighteen.
_LONGEST_NORMALIZED = 2000
#: The limit of Unicode's stream-safe text. To put a run of marks in order takes quadratic time.
MAX_COMBINING_MARKS = 30
#: These are not combining marks themselves, and normalise to some.
_BECOME_MARKS = re.compile("[\u0f73\u0f75\u0f81\uff9e\uff9f]")

FLAG_SPELLINGS = {
    "yes": ("yes", "y", "true", "t", "1"),
    "no": ("no", "n", "false", "f", "0"),
}
FLAGS = {spelling: flag for flag, spellings in FLAG_SPELLINGS.items() for spelling in spellings}


def has_too_many_marks(text: str) -> bool:
    """Whether more combining marks follow one another than any language needs."""
    if len(text) <= MAX_COMBINING_MARKS or text.isascii():
        return False
    is_mark = bytes(map(bool, map(unicodedata.combining, _BECOME_MARKS.sub("\u0301", text))))
    return b"\1" * (MAX_COMBINING_MARKS + 1) in is_mark


def normalize(form: Literal["NFC", "NFKC"], text: str) -> str:
    """Unicode normalisation in linear time. Text that no card could list stays as it is."""
    if len(text) > _LONGEST_NORMALIZED or has_too_many_marks(text):
        return text
    return unicodedata.normalize(form, text)


def tidy(text: str) -> str:
    """Text as a card lists it: no stray spaces, and `3` for `3.0`. `007` stays as it is."""
    if not text.isascii():
        text = normalize("NFC", text.translate(_INVISIBLE))
    text = " ".join(text.split())
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def fold(text: str) -> str:
    """Normalise case, spaces and Unicode. Two texts match when their folded forms are equal."""
    if text.isascii():
        return tidy(text).lower()
    return tidy(normalize("NFKC", normalize("NFKC", text).casefold()))


def loose_name(name: str) -> str:
    """A name without its separators, so `Credit Score` is `credit_score`. `a_1_2` is not `a_12`."""
    return re.sub(r"(?<![0-9])_|_(?![0-9])", "", re.sub(r"[ _.-]+", "_", fold(name)))


def decode_settings(content: bytes) -> str:
    """A small text file, as Notepad or any other editor saved it."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
