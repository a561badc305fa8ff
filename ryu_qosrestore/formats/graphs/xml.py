"""XML without entities or namespaces, within limits, with the line of every element."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from io import StringIO
from xml.sax import ContentHandler, InputSource, SAXParseException
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from ryu_qosrestore.formats.values import MAX_NESTING, check_values, too_deep
from ryu_qosrestore.model.errors import InputError


@dataclass(slots=True)
class Element:
    tag: str
    line: int
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    @property
    def place(self) -> str:
        return f"line {self.line}"

    def find(self, *tags: str) -> Iterator["Element"]:
        """The elements that this chain of tags leads to."""
        for child in self.children:
            if child.tag == tags[0]:
                yield from child.find(*tags[1:]) if tags[1:] else (child,)

    def text_of(self, *tags: str) -> str | None:
        return next((element.text for element in self.find(*tags)), None)

    def descendants(self) -> Iterator["Element"]:
        for child in self.children:
            yield child
            yield from child.descendants()


class _Builder(ContentHandler):
    def __init__(self, parser: DefusedExpatParser) -> None:
        super().__init__()
        self._parser = parser
        self.opened = [Element("", 0, {})]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        line = self._parser.getLineNumber() or 0
        if len(self.opened) > MAX_NESTING:
            raise too_deep(line)
        element = Element(name.rpartition(":")[2], line, dict(attrs.items()))
        self.opened[-1].children.append(element)
        self.opened.append(element)

    def endElement(self, name: str) -> None:
        self.opened.pop()

    def characters(self, content: str) -> None:
        self.opened[-1].pieces.append(content)


def parse_xml(text: str) -> Element:
    check_values(text.count("<") - text.count("</"))
    # A DOCTYPE that names a DTD is harmless, as this parser never fetches one.
    parser = DefusedExpatParser(forbid_external=False)
    builder = _Builder(parser)
    parser.setContentHandler(builder)
    source = InputSource()
    source.setCharacterStream(StringIO(text.lstrip()))
    try:
        parser.parse(source)
    except SAXParseException as error:
        place = f"line {error.getLineNumber()}"
        raise InputError(f"{place}: not valid XML: {error.getMessage()}") from None
    except DefusedXmlException:
        raise InputError("the file declares XML entities, which are refused") from None
    return builder.opened[0].children[0]
