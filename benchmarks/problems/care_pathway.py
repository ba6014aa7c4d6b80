"""An SBML model of the size of BioModels' epidemic models: 12 species, 17 reactions, a rule and two events.

Cases are found and isolated, or go to hospital and intensive care. Contacts are cut on one day and partly restored on
another. The file is written from the table of flows below, and so are SciPy's rates, by which both tools are judged.
"""

from typing import Any, NamedTuple

import libsbml
import numpy as np

from .grids import Grid
from .probe import exact_course
from .system import END

START = dict.fromkeys(["S", "V", "E", "P", "A", "I", "Q", "H", "C", "W", "R", "D"], 0.0) | {"S": 999_900.0, "E": 100.0}
POPULATION = sum(START.values())
_SWEPT = {"beta": (0.25, 0.9), "testing": (0.02, 0.4), "jabs": (0.0, 0.01), "cut": (0.2, 0.9)}
_INFECTIOUSNESS = {"P": 1.0, "A": 0.5, "I": 1.0, "Q": 0.1}
_LOCKDOWN, _REOPENING = 40, 100  # days
_CONTACT_AFTERWARDS = 0.9


class _Flow(NamedTuple):
    """Its rate is the source, times the factor, times the named quantity if there is one."""

    source: str
    destination: str
    factor: float
    by: str | None = None


_FLOWS = [
    _Flow("S", "E", 1.0, "force"),
    _Flow("V", "E", 0.3, "force"),
    _Flow("S", "V", 1.0, "jabs"),
    _Flow("E", "P", 0.33),
    _Flow("P", "A", 0.2),
    _Flow("P", "I", 0.3),
    _Flow("A", "R", 0.17),
    _Flow("I", "Q", 1.0, "testing"),
    _Flow("I", "R", 0.14),
    _Flow("I", "H", 0.01),
    _Flow("Q", "R", 0.14),
    _Flow("Q", "H", 0.01),
    _Flow("H", "C", 0.03),
    _Flow("H", "R", 0.1),
    _Flow("C", "W", 0.06),
    _Flow("C", "D", 0.04),
    _Flow("W", "R", 0.12),
]


def grid(points: int) -> Grid:
    return {name: np.linspace(low, high, points) for name, (low, high) in _SWEPT.items()}


def reference(cell: np.ndarray) -> dict[str, Any]:
    """The final state of one cell of the grid."""
    values = dict(zip(_SWEPT, cell, strict=True))

    def rates(t: float, y: np.ndarray, contact: float) -> list[float]:
        state = dict(zip(START, y, strict=True))
        infectious = sum(weight * state[name] for name, weight in _INFECTIOUSNESS.items())
        quantities = values | {"force": values["beta"] * contact * infectious / POPULATION}
        changes = dict.fromkeys(START, 0.0)
        for flow in _FLOWS:
            rate = flow.factor * state[flow.source] * (quantities[flow.by] if flow.by else 1.0)
            changes[flow.source] -= rate
            changes[flow.destination] += rate
        return list(changes.values())

    contacts = {(0, _LOCKDOWN): 1.0, (_LOCKDOWN, _REOPENING): values["cut"], (_REOPENING, END): _CONTACT_AFTERWARDS}
    y = np.array(list(START.values()))
    for span, contact in contacts.items():
        y = exact_course(rates, span, y, args=(contact,)).y[:, -1]
    return {"final": y} | {f"final_{name}": value for name, value in zip(START, y, strict=True)}


def sbml() -> str:
    """The model as the text of a file in Level 2, Version 4, where most attributes have defaults."""
    document = libsbml.SBMLDocument(2, 4)
    model = document.createModel("care_pathway")
    region = model.createCompartment()
    region.setId("region")
    region.setSize(1.0)

    for name, start in START.items():
        species = model.createSpecies()
        species.setId(name)
        species.setCompartment("region")
        species.setInitialConcentration(start)

    defaults = {name: high for name, (_, high) in _SWEPT.items()}
    for name, value in (defaults | {"contact": 1.0, "force": 0.0}).items():
        parameter = model.createParameter()
        parameter.setId(name)
        parameter.setValue(value)
        parameter.setConstant(name in _SWEPT)

    infectious = " + ".join(f"{weight} * {name}" for name, weight in _INFECTIOUSNESS.items())
    rule = model.createAssignmentRule()
    rule.setVariable("force")
    rule.setMath(libsbml.parseL3Formula(f"beta * contact * ({infectious}) / {POPULATION}"))

    for flow in _FLOWS:
        reaction = model.createReaction()
        reaction.setId(f"{flow.source}_to_{flow.destination}")
        reaction.createReactant().setSpecies(flow.source)
        reaction.createProduct().setSpecies(flow.destination)
        factors = ["region", str(flow.factor), flow.source, *filter(None, [flow.by])]
        reaction.createKineticLaw().setMath(libsbml.parseL3Formula(" * ".join(factors)))

    for day, contact in ((_LOCKDOWN, "cut"), (_REOPENING, _CONTACT_AFTERWARDS)):
        event = model.createEvent()
        event.setId(f"day_{day}")
        event.createTrigger().setMath(libsbml.parseL3Formula(f"time > {day}"))
        assignment = event.createEventAssignment()
        assignment.setVariable("contact")
        assignment.setMath(libsbml.parseL3Formula(str(contact)))
    return libsbml.writeSBMLToString(document)
