"""The one form in which names and categories are compared."""

import codecs
import re
import unicodedata

_INVISIBLE = dict.fromkeys([0x00AD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_WHOLE_NUMBER = re.compile(r"(-?(?:0|[1-9][0-9]*))(?:\.0+|,00?)")

FLAG_SPELLINGS = {
    "yes": ("yes", "y", "true", "t", "1"),
    "no": ("no", "n", "false", "f", "0"),
}
FLAGS = {spelling: flag for flag, spellings in FLAG_SPELLINGS.items() for spelling in spellings}


def tidy(text: str) -> str:
    """Text as a card lists it: no stray spaces, and `3` for `3.0`. `007` stays as it is."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    text = " ".join(text.split())
    whole = _WHOLE_NUMBER.fullmatch(text)
    return whole[1] if whole else text


def fold(text: str) -> str:
    """Normalise case, spaces and Unicode. Two texts match when their folded forms are equal."""
    if text.isascii():
        return tidy(text).lower()
    return tidy(unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold()))


def decode_settings(content: bytes) -> str:
    """A small text file, as Notepad or any other editor saved it."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", content.decode("utf-16" if wide else "utf-8-sig"))
