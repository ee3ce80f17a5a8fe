"""XML elements: making, comparing and safely parsing them."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, indent, tostring
from xml.sax.saxutils import unescape

from defusedxml import DefusedXmlException, ElementTree

from tallycard import labels
from tallycard.errors import DataError, quote

EXTENDER = "tallycard"
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf(?:inity)?)", re.I)
_DECLARATION = re.compile(r"""\A\s*<\?xml[^>]*?(?:encoding\s*=\s*["']([\w.-]+)[^>]*)?\?>""")
_BROKEN_CONSTANT = re.compile(r'(?<=<Constant dataType="string">)(?=[^<]*[&\]\n])[^<]*')
_DEEPEST = 200


def element(
    tag: str, /, *children: Element, text: str | None = None, **attributes: str | float | None
) -> Element:
    made = Element(tag, {key: _text(v) for key, v in attributes.items() if v is not None})
    made.extend(children)
    made.text = None if text is None else _text(text)
    return made


def extension(name: str, value: str, *children: Element) -> Element:
    return element("Extension", *children, extender=EXTENDER, name=name, value=value)


def _text(value: str | float) -> str:
    if not isinstance(value, str):
        return labels.number(value).replace("inf", "INF")
    if _FORBIDDEN.search(value):
        raise DataError(f"XML cannot hold the control character in {quote(value)}.")
    return value


def serialized(root: Element) -> bytes:
    def in_one_piece(found: re.Match[str]) -> str:
        """pypmml keeps only what follows a constant's last entity, bracket or line end."""
        text = unescape(found[0])
        return found[0] if "]]>" in text else f"<![CDATA[{text}]]>"

    indent(root)
    body = _BROKEN_CONSTANT.sub(in_one_piece, tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{body}\n'.encode()


def extensions(parent: Element, name: str | None = None) -> list[Element]:
    """The `Extension` children that Tallycard wrote, or only those with this name."""
    found = parent.findall(f"Extension[@extender='{EXTENDER}']")
    return [node for node in found if name in (None, node.get("name"))]


def content(parent: Element) -> list[Element]:
    return [node for node in parent if node.tag != "Extension"]


def meaning(node: Element | None) -> object:
    """A value that is equal for elements that differ only in whitespace and extensions."""
    if node is None:
        return None
    parts = content(node)
    return node.tag, node.attrib, "" if parts else node.text or "", list(map(meaning, parts))


def number(text: str | None, what: str, finite: bool = False) -> float:
    if text is None:
        raise DataError(f"{what} is absent.")
    if not _NUMBER.fullmatch(text.strip()) or (finite and math.isinf(float(text))):
        wanted = "a finite number" if finite else "a number"
        raise DataError(f"{what} is {quote(text)}, which is not {wanted}.")
    return float(text) + 0.0


def is_xml(head: bytes) -> bool:
    return head.translate(None, b"\0\xef\xbb\xbf\xff\xfe").lstrip().startswith(b"<")


def parse(path: Path, name: str) -> Element:
    """The document's root, with no namespace on any tag."""
    try:
        root: Element = ElementTree.fromstring(_decoded(path.read_bytes()), forbid_dtd=True)
    except DefusedXmlException:
        raise DataError(
            f"{name} has a DTD or entities, which PMML does not use and Tallycard does not read."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise DataError(f"{name} is not well-formed XML: {error}.") from None
    level = [root]
    for _ in range(_DEEPEST):
        for parent in level:
            parent.tag = parent.tag.rpartition("}")[2]
        level = [child for node in level for child in node]
    if level:
        raise DataError(f"{name} is nested more than {_DEEPEST} deep.")
    return root


def _decoded(data: bytes) -> str:
    """Decode XML. A byte-order mark overrides the declaration, which editors leave stale."""
    declared = _DECLARATION.match(data[:200].decode("latin-1"))
    encoding = (declared and declared[1]) or "utf-8"
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    elif data.startswith(b"\xef\xbb\xbf") or encoding.lower() == "utf-16":
        encoding = "utf-8-sig"
    return _DECLARATION.sub("", data.decode(encoding), count=1)
