"""Which encoding a text file is in, and a UTF-8 copy of it."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import numpy as np

from tallycard.errors import DataError, quote
from tallycard.parallel import parallel_map
from tallycard.parsing.text import fold
from tallycard.tables.options import Expected

_BLOCK = 2**20
_PART = 2**25
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850", "koi8_r", "iso8859_15"),
]
#: Some of these take quadratic time, and some give text that is not Unicode.
_NOT_FOR_FILES = ("punycode", "idna", "utf-7", "unicode-escape", "raw-unicode-escape")
#: How well the letters must fit a known language, from 0 to 1, for a guess to be taken.
_MIN_COHERENCE = 0.3
_ADVICE = "Name the file's encoding with --encoding, such as --encoding cp1252."


def to_utf8(
    path: Path, name: str, scratch: Path, given: str | None, expected: Expected
) -> tuple[Path, str]:
    """The file as UTF-8, which may be the file itself, and a phrase for its encoding."""
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = _from_bom(head) or (codec_name(given) if given else _utf16_without_bom(head))
    phrase = (encoding or "utf-8").upper()
    if encoding in (None, "utf-8") and _is_binary(head):
        raise DataError(f"{name} is not text, nor any kind of table that Tallycard reads.")
    if encoding is None and not _is_utf8(path):
        encoding = _code_page(path, name, expected)
        phrase = f"code page {encoding} (a guess: --encoding names another)"
    if encoding is None or (encoding == "utf-8" and _is_utf8(path)):
        return path, phrase
    copy = scratch / "utf-8"
    with copy.open("wb") as file:
        for text in _decoded(path, name, encoding):
            file.write(text.encode())
    return copy, phrase


def _is_binary(head: bytes) -> bool:
    """A few NUL bytes in what is otherwise text are damage, and the reader names their row."""
    has_controls = re.search(rb"[\x01-\x08\x0e-\x1a]", head.rstrip(b"\x1a")) is not None
    return b"\0" in head and (has_controls or head.partition(b"\n")[0].count(0) > 1)


def _from_bom(head: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def codec_name(given: str) -> str:
    try:
        b"x".decode(given, errors="ignore")
    except (LookupError, ValueError):
        raise DataError(f"{quote(given)} is not a known encoding. {_ADVICE}") from None
    if (name := codecs.lookup(given).name) in _NOT_FOR_FILES:
        raise DataError(f"{quote(given)} is not an encoding of files. {_ADVICE}")
    return name


def _utf16_without_bom(head: bytes) -> str | None:
    """UTF-16 with no mark: its digits and separators leave every second byte zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            yield block


def _is_ascii(path: Path) -> bool:
    """Check on several threads, since no parsing can start until this pass is over."""

    def part(start: int) -> bool:
        block = np.empty(2**18, np.uint8)
        with path.open("rb", buffering=0) as file:
            file.seek(start)
            sizes = (file.readinto(block.data) for _ in range(_PART // len(block)))
            return all(block[:size].max() < 128 for size in takewhile(bool, sizes))

    return all(parallel_map(part, range(0, path.stat().st_size, _PART)))


def _is_utf8(path: Path) -> bool:
    if _is_ascii(path):
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _decoded(path: Path, name: str, encoding: str) -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in _blocks(path):
            text = decoder.decode(block)
            line += text.count("\n")
            yield text
        yield decoder.decode(b"", final=True)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        raise DataError(f"{name}, line {line}: this is not valid {encoding}. {_ADVICE}") from None


def _code_page(path: Path, name: str, expected: Expected) -> str:
    """The code page under which the text holds the expected words, or reads as a language."""
    lines: list[bytes] = []
    for block in _blocks(path):
        if not block.isascii():
            lines += [line for line in block.splitlines()[:-1] or [block] if not line.isascii()]
        if len(lines) > 2000 or sum(map(len, lines)) > 4 * _BLOCK:
            break
    sample = b"\n".join(lines[:2000])
    as_utf8 = sample.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > as_utf8.count("\ufffd"):
        return "utf-8"  # UTF-8 with damage, whose line the decoder will name.
    texts = {}
    for page in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            texts[page] = sample.decode(page)
    words = [fold(w) for w in (*expected.columns, *expected.categories) if not w.isascii()][:200]
    folded = {page: " ".join(map(fold, text.split("\n"))) for page, text in texts.items() if words}
    hits = {page: sum(word in text for word in words) for page, text in folded.items()}
    if any(hits.values()):
        return max(hits, key=lambda page: hits[page])
    if "cp1252" in texts and _reads_as_western(texts["cp1252"]):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=list(texts)).best()
    if best and best.coherence > _MIN_COHERENCE:
        return best.encoding
    raise DataError(f"{name} is not UTF-8, and its code page is unclear. {_ADVICE}")


def _reads_as_western(text: str) -> bool:
    """Other scripts, misread as Western, give runs of accents, or symbols inside words."""
    if re.search(r"[^\x00-\x7f\xa0]{4}|[a-z][À-ÞŽŠŒŸ]", text):
        return False
    inside = re.findall(r"(?<=[A-Za-z])[^\x00-\x7f](?=[A-Za-z])", text)
    return all(unicodedata.category(char)[0] in "LZ" or char in "’–—\xb4" for char in inside)
