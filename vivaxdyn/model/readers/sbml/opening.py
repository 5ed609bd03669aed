"""Opens an SBML document safely, and refuses what has no meaning as differential equations."""

import re
from typing import Any
from xml.parsers import expat

import libsbml

from vivaxdyn.model.limits import MAX_NESTING, MAX_XML_ELEMENTS
from vivaxdyn.model.readers.document import FileMistake

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_PACKAGES_FOR_DISPLAY = ("layout", "render", "groups")
# SBML's validation rules 104xx and 108xx are about annotations and notes, which do not affect the equations.
_RULES_FOR_REMARKS = (104, 108)
_DEEPEST = 4 * MAX_NESTING
# libSBML turns a long sum into nested pairs, and would overflow the stack.
_MOST_OPERANDS = 5_000


def open_document(text: str) -> Any:
    """A libSBML document that has a model. Its parts live only as long as it does."""
    # The text is decoded already, whatever its declaration says.
    text = re.sub(r"\A\s*<\?xml[^>]*>", lambda declaration: "\n" * declaration[0].count("\n"), text)
    text = '<?xml version="1.0" encoding="UTF-8"?>' + text
    _Screen().check(text)
    document = libsbml.readSBMLFromString(text)
    for error in map(document.getError, range(document.getNumErrors())):
        is_harmless = error.getPackage() in _PACKAGES_FOR_DISPLAY or error.getErrorId() // 100 in _RULES_FOR_REMARKS
        if (error.isError() or error.isFatal()) and not is_harmless:
            detail = " ".join(error.getMessage().split())[-300:]
            raise FileMistake(f"this is not valid SBML: {error.getShortMessage()}. ...{detail}", error.getLine())
    if document.getLevel() < 2:
        raise FileMistake("SBML level 1 is not supported. Convert the file to level 2 or 3.")
    if document.getModel() is None:
        raise FileMistake("the SBML document has no model.")
    _refuse_other_kinds(document.getModel())
    return document


def _refuse_other_kinds(model: Any) -> None:
    for event in model.getListOfEvents():
        raise FileMistake(
            "SBML events are not supported. Timed ones can be [[events]] of a TOML file.", event.getLine()
        )
    for rule in model.getListOfRules():
        if rule.isAlgebraic():
            raise FileMistake("algebraic rules are not supported. Solve it for one variable.", rule.getLine())
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            raise FileMistake(f"fast reactions, such as '{reaction.getId()}', are not supported.", reaction.getLine())


class _Screen:
    """A first pass that builds nothing, so that a file past the limits costs little."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.StartDoctypeDeclHandler = self.doctype
        self.parser.StartNamespaceDeclHandler = self.namespace
        self.parser.StartElementHandler = self.start
        self.parser.EndElementHandler = self.end
        self.elements = 0
        self.open: list[str] = []
        #: For each open element, how deep libSBML will nest the operands read so far.
        self.heights: list[int] = []

    def check(self, text: str) -> None:
        try:
            self.parser.Parse(text, True)
        except expat.ExpatError as error:
            raise FileMistake(f"this is not well-formed XML: {expat.ErrorString(error.code)}.", error.lineno) from None

    def refuse(self, message: str) -> None:
        raise FileMistake(message, self.parser.CurrentLineNumber)

    def doctype(self, *_: object) -> None:
        self.refuse("SBML has no DOCTYPE, and XML entity definitions are never expanded. Delete the declaration.")

    def namespace(self, _: str | None, address: str | None) -> None:
        package = _PACKAGE.fullmatch(address or "")
        if package and package[1] not in _PACKAGES_FOR_DISPLAY and "annotation" not in self.open:
            self.refuse(f"the SBML package '{package[1][:40]}' is not supported. Export the model as core SBML.")

    def start(self, name: str, _: object) -> None:
        tag = name.rpartition(" ")[2]
        if not self.open and tag != "sbml":
            self.refuse(f"this XML is not SBML: it starts with <{tag[:40]}>, not <sbml>.")
        self.elements += 1
        self.open.append(tag)
        self.heights.append(0)
        if self.elements > MAX_XML_ELEMENTS:
            self.refuse(f"the file has more than the limit of {MAX_XML_ELEMENTS:,} XML elements.")
        if len(self.open) > _DEEPEST:
            self.refuse(f"XML elements are nested more than the limit of {_DEEPEST} deep.")

    def end(self, _: str) -> None:
        self.open.pop()
        height = self.heights.pop()
        if self.open and self.open[-1] in ("apply", "piecewise", "piece", "otherwise", "lambda", "semantics"):
            self.heights[-1] = max(self.heights[-1], height) + 1
            if self.heights[-1] > _MOST_OPERANDS:
                self.refuse(f"a formula has more than the limit of {_MOST_OPERANDS:,} operands in a row.")
