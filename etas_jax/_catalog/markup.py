"""Reading XML from users, piece by piece and without expanding entities."""

import io
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from etas_jax._base.errors import InputError
from etas_jax._catalog.table import NoCatalogue
from etas_jax._catalog.text import quoted

_DEEPEST = 50


def elements(data: bytes, source: str, root: str, depths: dict[str, int]) -> Iterator[tuple[str, Element]]:
    """Each whole element that has one of these names, and at most so many around it. It is emptied after use."""
    path: list[str] = []
    try:
        # Fed text, the parser ignores a declared encoding, which an editor may have left wrong.
        for step, element in iterparse(io.TextIOWrapper(io.BytesIO(data.lstrip()), "utf-8"), ("start", "end")):
            if step == "start":
                path.append(element.tag.rpartition("}")[2])
                if path[0].lower() != root:
                    raise NoCatalogue(f"{source} is XML of the kind {quoted(path[0])}: give QuakeML.")
                if len(path) > _DEEPEST:
                    raise InputError(f"{source} is nested more than {_DEEPEST} deep: give plain QuakeML.")
            elif (name := path.pop()) in depths and len(path) <= depths[name]:
                yield name, element
                element.clear()
    except DefusedXmlException:
        raise InputError(f"{source} declares XML entities, which are not safe to expand: remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"{source} is damaged or unfinished XML ({error}): correct it or download it again.") from None
