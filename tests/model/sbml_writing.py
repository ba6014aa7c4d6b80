"""Small SBML files from a few lines of text, for the tests of infection and of `sweep import`."""

import re

import libsbml


def _set_math(element, formula):
    math = libsbml.parseL3Formula(formula)
    assert math is not None, libsbml.getLastParseL3Error()
    element.setMath(math)


def _add_reaction(model, name, reactants, products, rate):
    reaction = model.createReaction()
    reaction.setId(name)
    reaction.setReversible(False)
    for side, create in ((reactants, reaction.createReactant), (products, reaction.createProduct)):
        for species in re.findall(r"\w+", side):
            reference = create()
            reference.setSpecies(species)
            reference.setStoichiometry(1)
            reference.setConstant(True)
    for species in sorted(set(re.findall(r"\w+", rate)) - set(re.findall(r"\w+", f"{reactants} {products}"))):
        if model.getSpecies(species):
            reaction.createModifier().setSpecies(species)
    _set_math(reaction.createKineticLaw(), rate)


def write_sbml(path, species, parameters, lines, name=None):
    """Each line is `id: A + B -> C; rate`, `X' = rate`, `X = rule`, `X := start`, or `at condition: X = value`.

    name: is given to everything that can have one.
    """
    document = libsbml.SBMLDocument(3, 2)
    model = document.createModel()
    place = model.createCompartment()
    place.setId("place")
    place.setSize(1)
    place.setConstant(True)
    for key, amount in species.items():
        one = model.createSpecies()
        one.setId(key)
        one.setCompartment("place")
        one.setInitialAmount(amount)
        one.setHasOnlySubstanceUnits(True)
        one.setBoundaryCondition(False)
        one.setConstant(False)
    for key, value in parameters.items():
        parameter = model.createParameter()
        parameter.setId(key)
        parameter.setValue(value)
        parameter.setConstant(False)

    for number, line in enumerate(lines):
        if found := re.fullmatch(r"(\w+):(.*)->(.*);(.*)", line):
            _add_reaction(model, *found.groups())
        elif found := re.fullmatch(r"at (.*): (\w+) = (.*)", line):
            event = model.createEvent()
            event.setId(f"event_{number}")
            event.setUseValuesFromTriggerTime(True)
            trigger = event.createTrigger()
            trigger.setInitialValue(True)
            trigger.setPersistent(True)
            _set_math(trigger, found[1])
            assignment = event.createEventAssignment()
            assignment.setVariable(found[2])
            _set_math(assignment, found[3])
        elif found := re.fullmatch(r"(\w+) := (.*)", line):
            assignment = model.createInitialAssignment()
            assignment.setSymbol(found[1])
            _set_math(assignment, found[2])
        else:
            variable, prime, formula = re.fullmatch(r"(\w+)('?) = (.*)", line).groups()
            rule = model.createRateRule() if prime else model.createAssignmentRule()
            rule.setVariable(variable)
            _set_math(rule, formula)

    if name is not None:
        for element in (model, *model.species, *model.parameters, *model.reactions, *model.events):
            element.setName(name)
    path.write_text(libsbml.writeSBMLToString(document), "utf-8")
    return str(path)
