"""XML from outside: within limits, with no entities, and whatever its namespaces."""

from collections.abc import Iterator
from io import StringIO
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from controller.errors import InputError
from controller.formats.native import MAX_LINKS

MAX_DEPTH = 100
MAX_ELEMENTS = 10 * MAX_LINKS


def parse_xml(text: str) -> Element:
    depth = 0
    try:
        for count, (event, element) in enumerate(iterparse(StringIO(text), ("start", "end"))):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"is nested more than the limit of {MAX_DEPTH} levels deep")
            if count > 2 * MAX_ELEMENTS:
                raise InputError(f"has more than the limit of {MAX_ELEMENTS:,} elements")
            root: Element = element
    except DefusedXmlException:
        raise InputError("declares XML entities, which wr3 does not expand") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return root


def tag_of(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def within(parent: Element, tag: str) -> Iterator[Element]:
    return (element for element in parent.iter() if tag_of(element) == tag)
