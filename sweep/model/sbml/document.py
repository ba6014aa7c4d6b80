"""Has libsbml read the text, and refuses a file that is faulty or that uses what cannot be solved here."""

import re
from contextlib import AbstractContextManager
from typing import Any

import libsbml

from sweep.base.errors import InputError, place
from sweep.base.names import quoted

from .prose import plain
from .xml_text import checked_xml

# An object of libsbml's, which has no types. It lasts only as long as its document.
Element = Any

# Numbers of SBML's validation rules that have no bearing on the equations.
_HARMLESS_FAULTS = (
    range(10307, 10310),  # the form of a metaid or an SBO term
    range(10401, 10405),  # annotations
    range(10801, 10806),  # notes
    range(20203, 20204),  # an empty list
    range(21003, 21007),  # the message of a constraint
    range(99401, 99410),  # RDF
)
_EMPTY_LIST = re.compile(r"listOf\w+>? cannot be empty")  # which some lists report as a fault against the schema
_LONGEST_FAULT = 300  # characters


def at(element: Element, what: str = "") -> AbstractContextManager[None]:
    """A block whose errors begin with the element's line, and with `what` it is or else its kind and its id."""
    if not what:
        what = element.getElementName()
        if element.getId():
            what += f" {quoted(element.getId())}"
    return place(f"line {element.getLine()}: {what}")


def has_math(element: Element | None) -> bool:
    """Since Level 3 Version 2 an element may lack its formula, and then has no effect."""
    return element is not None and element.isSetMath()


def read_document(text: str) -> Element:
    """libsbml's document, which has a model."""
    document = libsbml.readSBMLFromString(checked_xml(text))
    _refuse_faults(document)
    model = document.getModel()
    if model is None:
        raise InputError("holds no <model>. Export the model again.")
    _refuse_unsupported(model)
    return document


def _refuse_faults(document: Element) -> None:
    """libsbml reads on past a fault, and leaves out what it did not understand."""
    for number in range(document.getNumErrors()):
        fault = document.getError(number)
        is_harmless = any(fault.getErrorId() in numbers for numbers in _HARMLESS_FAULTS)
        is_harmless |= _EMPTY_LIST.search(fault.getMessage()) is not None
        is_of_package = fault.getPackage() not in ("core", "")  # those that bear on the equations were refused
        if fault.getSeverity() < libsbml.LIBSBML_SEV_ERROR or is_harmless or is_of_package:
            continue
        particulars = fault.getMessage().strip().rpartition("\n")[2]  # the lines before it quote the specification
        if particulars.startswith("Reference"):
            particulars = ""
        cause = plain(f"{fault.getShortMessage()}. {particulars}")[:_LONGEST_FAULT].rstrip(".")
        raise InputError(f"line {fault.getLine()}: is not valid SBML: {cause}. Correct it, or export the model again.")


def _refuse_unsupported(model: Element) -> None:
    for rule in model.getListOfRules():
        if rule.isAlgebraic() and has_math(rule):
            with at(rule, "an algebraic rule"):
                raise InputError("is not supported. Solve it for one quantity, and write that as an assignment rule.")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            with at(reaction):
                raise InputError('is a fast reaction, which is not supported. Give it large rates and fast="false".')
    for event in model.getListOfEvents():
        if has_math(event.getPriority()):
            with at(event):
                raise InputError("has a priority, which is not supported. Remove it, if the order does not matter.")
