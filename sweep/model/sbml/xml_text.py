"""The text of an SBML file, once it is known to be safe for libsbml, which recurses without a limit of its own.

Python's own XML parser goes through it first. That also finds what libsbml would pass over or misread in silence.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from sweep.base import limits
from sweep.base.errors import InputError, place
from sweep.base.files import decode, read_bytes
from sweep.base.mixups import COPASI, SED_ML, UNPACK
from sweep.base.names import quoted

_BY_FIRST_BYTES = {
    b"\x1f\x8b": f"is compressed with gzip. {UNPACK}",
    b"BZh": f"is compressed with bzip2. {UNPACK}",
    b"\xfd7zXZ": f"is compressed with xz. {UNPACK}",
    b"PK\x03\x04": f"is a zip file, as a COMBINE archive is. {UNPACK}",
}
_WEB_PAGE = "is a web page, not SBML. A download may have failed: fetch the model's file again."
_BY_ROOT = {
    "html": _WEB_PAGE,
    "sedml": SED_ML,
    "copasi": COPASI,
    "omexmanifest": "is the list of contents of a COMBINE archive. Name the SBML file that it lists.",
    "model": "is not SBML, and may be CellML. Convert it to SBML, as Antimony can.",
}
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*\?>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_PACKAGE_SYMBOL = re.compile(r"http://www\.sbml\.org/sbml/symbols/(\w+)/\w+")
# These only draw or group a model's parts, but for the last, which is Version 2's mathematics in a Version 1 file.
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")
_COMMENTARY = ("annotation", "notes", "message", "annotation-xml")

_WHOLE = r"\s*[+-]?[0-9]+\s*"
_REAL = r"\s*[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?)\s*"
_SEPARATOR = "<sep/>"
_INTEGER_TYPE = re.compile(r"""(?<=\s)type=["']integer["']""")
# By the type of a <cn>. Of "1,5", libsbml would read the 1.
_NUMBERS = {
    "real": _REAL,
    "integer": _WHOLE,
    "e-notation": _REAL + _SEPARATOR + _WHOLE,
    "rational": _WHOLE + _SEPARATOR + _WHOLE,
}


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding."""
    data = read_bytes(path, limits.SBML_FILE_BYTES)
    for first_bytes, advice in _BY_FIRST_BYTES.items():
        if data.startswith(first_bytes):
            raise InputError(advice)
    return decode(data)


def checked_xml(text: str) -> str:
    """The text as libsbml is to get it, with each line where it was."""
    if not text.strip():
        raise InputError("is empty. Fetch or export the model again.")
    declaration = _DECLARATION.match(text)
    if declaration:  # which may name an encoding that the text no longer has
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    if not text.lstrip().startswith("<"):
        raise InputError("is not XML, as SBML is. Export the model as SBML from the program that it was written in.")
    text = '<?xml version="1.0" encoding="UTF-8"?>' + text
    _Inspection().run(text)
    return _INTEGER_TYPE.sub('type="real"', text)  # libsbml's integers have 32 bits, too few for the world's people


@dataclass
class _Element:
    """One that has begun and not yet ended.

    links: the length of the longest chain that libsbml makes of its children: it nests a sum, one level to a term.
    """

    name: str
    is_commentary: bool
    children: int = 0
    links: int = 0


class _Inspection:
    def __init__(self) -> None:
        self._open: list[_Element] = []
        self._number_type = ""
        self._number_text: list[str] = []
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._number_text.append

    def run(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            raise InputError(
                f"line {error.lineno}: is not well-formed XML: {expat.ErrorString(error.code)}. The file may be cut"
                " short or damaged: fetch or export it again."
            ) from None

    @property
    def _line(self) -> str:
        return f"line {self._parser.CurrentLineNumber}:"

    def _refuse(self, message: str) -> NoReturn:
        raise InputError(f"{self._line} {message}")

    def _doctype(self, name: str, *_: object) -> None:
        if name.casefold() == "html":
            raise InputError(_WEB_PAGE)
        self._refuse("has a DOCTYPE, whose entities could read other files or fill the memory. Remove it.")

    def _start(self, full_name: str, attributes: dict[str, str]) -> None:
        name = full_name.rpartition(" ")[2]
        if not self._open:
            _check_root(name, attributes)
            self._open.append(_Element(name, is_commentary=False))
            return

        parent = self._open[-1]
        parent.children += 1
        element = _Element(name, parent.is_commentary or name in _COMMENTARY)
        self._open.append(element)
        with place(self._line):
            limits.check(len(self._open), limits.XML_NESTING, "levels of nested elements", "Nest them less deeply.")
        if element.is_commentary:
            return
        for used in (full_name, *attributes):
            self._check_package(_PACKAGE.match(used))
        self._check_package(_PACKAGE_SYMBOL.match(attributes.get("definitionURL", "")))
        if name in ("degree", "logbase") and parent.children != 2:  # libsbml goes by the position alone
            self._refuse(f"has a <{name}> in the wrong place. Put it straight after the operator.")
        if name == "cn":
            if attributes.get("base", "10") != "10":
                self._refuse("has a number in another base than 10. Write it in decimals.")
            self._number_type = attributes.get("type", "real")
            self._number_text.clear()
        elif name == "sep":
            self._number_text.append(_SEPARATOR)

    def _end(self, _: str) -> None:
        element = self._open.pop()
        if element.name == "cn" and not element.is_commentary:
            self._check_number()
        if element.name in ("apply", "piecewise"):
            element.links += max(element.children - 2, 0)  # the operator and the first term make no link
            with place(self._line):
                limits.check(element.links, limits.FORMULA_OPERANDS, "terms in a row", "Split them into several rules.")
        if self._open:
            self._open[-1].links = max(self._open[-1].links, element.links)

    def _check_package(self, package: re.Match[str] | None) -> None:
        if package is None or package[1] in _HARMLESS_PACKAGES:
            return
        remedy = "Only models that are equations in SBML's core can be solved."
        if package[1] in ("comp", "arrays"):
            remedy = "Flatten the model first, as libsbml's converters can."
        self._refuse(f"uses the SBML package {quoted(package[1])}, which is not supported. {remedy}")

    def _check_number(self) -> None:
        text = "".join(self._number_text)
        if not re.fullmatch(_NUMBERS.get(self._number_type, _REAL), text):
            self._refuse(f"{quoted(text.strip())} is no number of the type {quoted(self._number_type)}. Correct it.")


def _check_root(name: str, attributes: dict[str, str]) -> None:
    if name != "sbml":
        otherwise = f"is XML that begins with {quoted(name)}, and not SBML. Export the model as SBML."
        raise InputError(_BY_ROOT.get(name.casefold(), otherwise))
    if attributes.get("level", "").strip() == "1":
        raise InputError("is SBML Level 1, which is not supported. Convert it to Level 2 or 3, as COPASI can.")
