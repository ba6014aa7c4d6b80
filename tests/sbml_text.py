"""Writes small SBML files for tests. Formulas are in libsbml's infix notation, or in MathML if they begin with <."""

import libsbml

MATHML = "http://www.w3.org/1998/Math/MathML"
_LISTS = {
    "functionDefinition": "listOfFunctionDefinitions",
    "unitDefinition": "listOfUnitDefinitions",
    "compartment": "listOfCompartments",
    "species": "listOfSpecies",
    "parameter": "listOfParameters",
    "initialAssignment": "listOfInitialAssignments",
    "assignmentRule": "listOfRules",
    "rateRule": "listOfRules",
    "algebraicRule": "listOfRules",
    "constraint": "listOfConstraints",
    "reaction": "listOfReactions",
    "event": "listOfEvents",
}


def math(formula):
    if formula.startswith("<"):
        return f'<math xmlns="{MATHML}">{formula}</math>'
    text = libsbml.writeMathMLToString(libsbml.parseL3Formula(formula))
    return " ".join(text.partition("?>")[2].split())


def tag(kind, inside="", /, **attributes):
    written = ""
    for key, value in attributes.items():
        if value is not None:
            written += f' {key}="{str(value).lower() if isinstance(value, bool) else value}"'
    return f"<{kind}{written}>{inside}</{kind}>"


def parameter(name, value=None, constant=False, **more):
    return tag("parameter", id=name, value=value, constant=constant, **more)


def compartment(name="V", size=1, **more):
    return tag("compartment", id=name, size=size, constant=False, **more)


def species(name, amount=None, **more):
    usual = {"compartment": "V", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag("species", id=name, initialAmount=amount, **(usual | more))


def function(name, formula):
    return tag("functionDefinition", math(formula), id=name)


def initially(name, formula):
    return tag("initialAssignment", math(formula), symbol=name)


def rule(name, formula):
    return tag("assignmentRule", math(formula), variable=name)


def rate(name, formula):
    return tag("rateRule", math(formula), variable=name)


def _references(kind, counts):
    references = ""
    for name, count in counts.items():
        said = {"id": count} if isinstance(count, str) else {"stoichiometry": count}
        references += tag("speciesReference", species=name, constant=False, **said)
    return tag(kind, references) if references else ""


def reaction(name, reactants, products, formula, local=None, **more):
    """A stoichiometry is a number, or the id of the reference."""
    parameters = "".join(tag("localParameter", id=key, value=value) for key, value in (local or {}).items())
    law = tag("kineticLaw", math(formula) + (tag("listOfLocalParameters", parameters) if local else ""))
    inside = _references("listOfReactants", reactants) + _references("listOfProducts", products) + law
    return tag("reaction", inside, id=name, reversible=False, **more)


def event(name, trigger, sets, *, initial=True, persistent=True, early=True, **formulas):
    inside = tag("trigger", math(trigger), initialValue=initial, persistent=persistent)
    inside += "".join(tag(kind, math(formula)) for kind, formula in formulas.items())
    assignments = "".join(tag("eventAssignment", math(value), variable=key) for key, value in sets.items())
    inside += tag("listOfEventAssignments", assignments)
    return tag("event", inside, id=name, useValuesFromTriggerTime=early)


def document(*elements, level=3, version=2, root="", first="", **of_model):
    """Each element has a line of its own. `root` is added to the attributes of <sbml>, and `first` leads the model."""
    lists = dict.fromkeys(_LISTS.values(), "")
    for element in elements:
        lists[_LISTS[element[1:].replace(">", " ").split()[0]]] += f"\n{element}"
    model = tag("model", first + "".join(tag(name, inside) for name, inside in lists.items() if inside), **of_model)
    space = f"http://www.sbml.org/sbml/level{level}/version{version}" + ("/core" if level == 3 else "")
    opening = f'<sbml xmlns="{space}" level="{level}" version="{version}" {root}>'
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{opening}{model}\n</sbml>\n'
