"""Interventions on an SBML model whose states are concentrations, where they could make or lose people unseen."""

from sweep.base.errors import InputError
from sweep.base.names import listing
from sweep.model.sbml.expressions import Symbol
from sweep.model.sbml.ordering import read_by

from .draft import Draft


def refuse_resizing(draft: Draft) -> None:
    """A change to a compartment's size would leave its concentrations as they are, and so alter the amounts."""
    system = draft.targets.model._system
    if system is None:
        return
    formulas = system.formulas()
    for change in draft.changes:
        diluted = []
        for name, variable in system.variables.items():
            if variable.compartment and change.target.name in read_by([Symbol(variable.compartment)], formulas):
                diluted.append(name)
        if diluted:
            raise InputError(
                f'[[changes]] to "{change.target.label}" would resize the compartment of {listing(diluted)}, and so'
                " alter their amounts. Resize it by an event in the SBML file, which keeps the amounts."
            )


def refuse_pulses_between_measures(draft: Draft) -> None:
    """A pulse adds to one state what it takes from the other, which is the same amount only in one measure."""
    system = draft.targets.model._system
    if system is None:
        return
    for pulse in draft.pulses:
        if pulse.source is None:
            continue
        source, destination = (system.variables[str(end.state)] for end in (pulse.source, pulse.destination))
        if source.compartment != destination.compartment:
            raise InputError(
                f'[[pulses]] from "{pulse.source.state}" to "{pulse.destination.state}" would move a concentration out'
                " of or into its compartment, and so alter the amount. Move it by an event in the SBML file."
            )
