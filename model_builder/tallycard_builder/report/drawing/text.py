"""Fitting text into a chart."""

import textwrap
import unicodedata

#: In ems, for the widest of the charts' fonts. Any other character takes that of a digit.
_WIDTHS = dict.fromkeys("ijl.,:;' ", 0.36) | dict.fromkeys("frtI()-/!", 0.46)
_WIDTHS |= dict.fromkeys("<=>+#w", 0.84) | dict.fromkeys("mMW%@…", 1.0)


def label(text: str, width: int, lines: int = 1) -> str:
    """Users' text, cut to fit so many lines of so many characters."""
    text = "".join(character if character.isprintable() else " " for character in text)
    if any(map(_is_wide, text)):
        width = max(width // 2, 2)
    wrapped = textwrap.wrap(text, width)
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [" ".join(wrapped[lines - 1 :])[: width - 1] + "…"]
    return "\n".join(wrapped)


def text_width(text: str, size: float) -> float:
    """An estimate in points, on the wide side, since the reader's browser chooses the font."""
    return size * max(sum(map(_ems, line)) for line in text.split("\n"))


def _ems(character: str) -> float:
    if _is_wide(character):
        return 1.0
    return _WIDTHS.get(character, 0.76 if character.isupper() else 0.64)


def _is_wide(character: str) -> bool:
    return unicodedata.east_asian_width(character) in "WF"
