"""Reading an SBML document safely, and refusing what is in no system of differential equations."""

import re
from typing import Any, NoReturn
from xml.parsers import expat

from fracocp.dynamics.validation import InputError
from fracocp.scenarios.reading import decode

MAX_SBML_BYTES = 20_000_000
MAX_DEPTH = 250
_DRAWINGS = {"layout", "render", "groups"}
"""The packages that have no bearing on the dynamics."""
_HARMLESS = {10101, *range(10307, 10310), *range(10401, 10405), *range(10801, 10806), 99108}
"""libSBML's complaints about the declaration, metadata, notes and optional packages."""


def refuse(what: str, cause: str, advice: str = "Change it in the SBML file.") -> NoReturn:
    raise InputError(what, f"{cause}. {advice}")


def libsbml() -> Any:
    try:
        import libsbml
    except ImportError:
        raise InputError(
            "", 'Reading SBML needs the extra "sbml". Install it with: pip install python-libsbml'
        ) from None
    return libsbml


def _text(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise InputError("", "The file is an archive. Unpack it, and give the SBML file that is in it.")
    try:
        text = decode(content, "utf-8")[0]
    except InputError:
        declared = re.match(rb"<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w-]+)", content)
        text = decode(content, declared[1].decode() if declared else None)[0]
    # The lines keep their numbers, for messages.
    return '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^(\s*)<\?xml\s[^>]*\?>", r"\1", text)


def _screen(text: str) -> None:
    """libSBML is only given well-formed XML of modest depth that declares no entity, and so links to nothing."""
    parser, depth = expat.ParserCreate(), [0]

    def begin(name: str, _: object) -> None:
        if depth[0] == 0 and name.rpartition(":")[2] != "sbml":
            raise InputError("", f"The file holds <{name[:40]}>, and is not SBML. Export the model as SBML.")
        depth[0] += 1
        if depth[0] > MAX_DEPTH:
            refuse(f"line {parser.CurrentLineNumber}", f"nests more than {MAX_DEPTH} deep", "Shorten the formula.")

    def end(_: str) -> None:
        depth[0] -= 1

    def declared(*_: object) -> None:
        refuse(f"line {parser.CurrentLineNumber}", "has a DOCTYPE, which could link to other files", "Remove it.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = begin, end, declared
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        refuse(f"line {error.lineno}", f"is not valid XML ({expat.ErrorString(error.code)})", "Give an SBML file.")


def _refuse_packages(document: Any) -> None:
    spaces = document.getNamespaces()
    for address in (spaces.getURI(k) for k in range(spaces.getLength())):
        found = re.fullmatch(r".*/sbml/level3/version\d+/(\w+)/version\d+", address)
        if found and found[1] not in _DRAWINGS and (document.getPackageRequired(address) or found[1] == "fbc"):
            advice = "Export a flattened model." if found[1] == "comp" else "Export the model as core SBML."
            refuse("The model", f'needs the SBML package "{found[1]}", which fracocp does not read', advice)


def _refuse_errors(document: Any) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        serious = error.isError() or error.isFatal()
        if serious and error.getErrorId() not in _HARMLESS and error.getPackage() not in _DRAWINGS:
            detail = " ".join(error.getMessage().strip().split("\n")[-1].split())[:200].rstrip(".")
            refuse(f"line {error.getLine()}", f"is not valid SBML. {error.getShortMessage()}: {detail}", "Correct it.")


def read_document(content: bytes) -> Any:
    """A libSBML document that has a model. Its parts are only valid while the document is kept."""
    library, text = libsbml(), _text(content)
    _screen(text)
    document = library.readSBMLFromString(text)
    _refuse_packages(document)
    _refuse_errors(document)
    if document.getModel() is None:
        raise InputError("", "The file holds no model. Export it again.")
    if document.getLevel() < 2:
        refuse("The model", "is in SBML level 1", "Export it as level 2 or 3.")
    return document
