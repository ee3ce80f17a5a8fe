"""Text inputs, matched to the texts that a card knows.

ONNX cannot normalise text as `fold` does. So the graph works the other way round: each known text
becomes a regular expression (in RE2's syntax) for the spellings that fold to it. That finds every
spelling in a wide alphabet. A text that matches nothing and goes beyond the alphabet is unreadable,
since it could still be a spelling of a known one.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial, reduce
from itertools import groupby
from typing import NamedTuple

from onnx import TensorProto

from tallycard.parsing.text import fold
from tallycard_builder.publish.onnx.writer import GraphWriter

#: Alphabets, punctuation, currency signs and kana. The gap holds Hangul's parts, which combine.
_SCANNED = (range(0x21, 0x1100), range(0x1E00, 0x20C0), range(0x3001, 0x3100))
#: Chinese characters and Hangul syllables, which all fold to themselves.
_UNCHANGED = r"\x{4e00}-\x{9fff}\x{ac00}-\x{d7a3}"
_SPACES = r"\t-\r\x1c- \x{a0}\x{2000}-\x{200a}\x{202f}\x{3000}"
#: RE2 limits the memory of one expression.
_TEXTS_PER_PATTERN = 200


class _Alphabet(NamedTuple):
    #: The characters that fold to each character.
    variants: dict[str, str]
    #: Matches any text that is written in the alphabet.
    pattern: str


def match(graph: GraphWriter, text: str, known: Mapping[str, Sequence[str]]) -> tuple[str, str]:
    """Each text's position among the `known`, from 1 or else 0, and whether it is unreadable.

    `known` has folded texts, each with any of its spellings that must be found.
    """
    patterns = [_pattern(folded, spellings) for folded, spellings in known.items()]
    # One test for each binary digit of the position, since a test for each text would be slow.
    terms = []
    for digit in range(len(patterns).bit_length()):
        having = [pattern for at, pattern in enumerate(patterns, 1) if at >> digit & 1]
        found = graph.node("Cast", _matches_any(graph, text, having), to=TensorProto.INT64)
        terms.append(graph.node("Mul", found, graph.whole(2**digit)))
    position = reduce(partial(graph.node, "Add"), terms)
    in_alphabet = graph.node("RegexFullMatch", text, pattern=_alphabet().pattern)
    is_known = graph.node("Greater", position, graph.whole(0))
    return position, graph.node("Not", graph.node("Or", is_known, in_alphabet))


def is_one_of(graph: GraphWriter, text: str, spellings: Iterable[str]) -> str:
    return _matches_any(graph, text, [_pattern(fold(item), [item]) for item in sorted(spellings)])


def _matches_any(graph: GraphWriter, text: str, patterns: Sequence[str]) -> str:
    tests = []
    for start in range(0, len(patterns), _TEXTS_PER_PATTERN):
        choices = "|".join(patterns[start : start + _TEXTS_PER_PATTERN])
        pattern = f"[{_SPACES}]*(?:{choices})[{_SPACES}]*"
        tests.append(graph.node("RegexFullMatch", text, pattern=pattern))
    return reduce(partial(graph.node, "Or"), tests)


def _pattern(folded: str, spellings: Iterable[str]) -> str:
    pattern = "".join(map(_variants_of, re.findall("ss|.", folded, re.DOTALL)))
    if re.fullmatch(r"-?(0|[1-9][0-9]*)", folded):
        pattern += r"(?:\.0+|,00?)?"
    unusual = {text for text in spellings if not text.isascii()} - {folded}
    return "|".join([pattern, *map(_escaped, sorted(unusual))])


def _variants_of(part: str) -> str:
    if part == " ":
        return f"[{_SPACES}]+"
    if part == "ss":
        return f"(?:{_variants_of('s')}{{2}}|[{_escaped('ßẞ')}])"
    return f"[{_escaped(_alphabet().variants.get(part, part))}]"


def _escaped(text: str) -> str:
    return "".join(c if c.isascii() and c.isalnum() else rf"\x{{{ord(c):x}}}" for c in text)


@cache
def _alphabet() -> _Alphabet:
    """The characters that fold to themselves or to one letter, whatever stands beside them."""
    variants: dict[str, str] = {}
    for character in (chr(point) for block in _SCANNED for point in block):
        if unicodedata.category(character)[0] in "LNPS":
            folded = fold(character)
            is_letter = len(folded) == 1 and folded.isalpha() and fold(folded) == folded
            if folded == character or is_letter:
                variants[folded] = variants.get(folded, "") + character
    points = sorted(map(ord, "".join(variants.values())))
    ranges = []
    for _, pairs in groupby(enumerate(points), lambda pair: pair[1] - pair[0]):
        run = [chr(point) for _, point in pairs]
        ranges.append(f"{_escaped(run[0])}-{_escaped(run[-1])}")
    return _Alphabet(variants, f"[{''.join(ranges)}{_UNCHANGED}{_SPACES}]*")
