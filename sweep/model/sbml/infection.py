"""Gives an SBML model what the user says infection is, once that has been checked against its reactions."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from sweep.base.errors import InputError, place
from sweep.base.names import choose, listing, matches, quoted
from sweep.model.model import Model, deferred_tracing

from .algebra import plus, times
from .building import model_of, new_infections
from .expressions import Call, Expression, Symbol
from .infection_flows import states_with_rate_rules
from .infection_proposal import Transmission
from .python_expressions import plain_text
from .system import Definition, Infection, Reaction, System

# Where the user says what infection is: in an experiment's section, or in a command's options.
Way = Literal["section", "options"]


@dataclass(frozen=True)
class Declared:
    """
    system: it has a reaction for each rate rule that was listed, whose gain is the rule's new infections.
    warnings: what looks wrong, but may be meant.
    remarks: which terms of rate rules were taken.
    """

    system: System
    infection: Infection
    warnings: list[str]
    remarks: list[str]


def with_infection(model: Model, infected: Sequence[str], reactions: Sequence[str]) -> tuple[Model, Declared]:
    """The same SBML model, with its infected states and new infections."""
    system = model._system
    if system is None:
        raise InputError(
            "is only for SBML models. Remove it, and give sweep.Model(...) the arguments infected= and new_infections=."
        )
    declared = declare(system, infected, reactions)
    with deferred_tracing():
        infectious = model_of(declared.system, declared.infection)
    infectious._source = model._source
    infectious._system = system
    return infectious, declared


def declare(system: System, infected: Sequence[str], reactions: Sequence[str]) -> Declared:
    """Finds the names and checks them. A state with a rate rule may stand among the reactions."""
    transmission = Transmission(system)
    infected, reactions = _names(infected), _names(reactions)
    for key, names in (("infected", infected), ("reactions", reactions)):
        if not names:
            raise InputError(f"needs both infected and reactions, but has no {key}. {_offer(transmission)}")

    with place("infected:"):
        states = _in_order({_state(name, system) for name in infected}, system.variables)
    with place("reactions:"):
        known = [*system.reactions, *states_with_rate_rules(system)]
        listed = _in_order({_reaction(name, known, system) for name in reactions}, known)
        all_reactions = dict(system.reactions)
        remarks = []
        for name in listed:
            if name in system.reactions:
                _check_reaction(name, states, transmission)
            else:
                gain = _new_infections_in_rule(name, states, transmission)
                all_reactions[name] = Reaction((), (name,), (), {name: gain})
                remarks.append(f"The new infections in the rate rule of {name} are taken to be {plain_text(gain)}.")

    infection = Infection(states, listed)
    system = replace(system, reactions=all_reactions)
    incidence = _incidence_in_amounts(system, infection)
    if incidence is not None:
        system = replace(system, definitions=system.definitions | {"incidence": incidence})
        remarks.append("The incidence is an amount, since concentrations in several compartments cannot be added.")
    return Declared(system, infection, _doubts(infection, transmission), remarks)


def _incidence_in_amounts(system: System, infection: Infection) -> Definition | None:
    """None if the new infections have one measure, so that their plain sum will do, or if the file has the name."""
    gains = new_infections(system, infection)
    compartments = {name: system.variables[name].compartment for name in gains}
    has_its_own = "incidence" in (*system.constants, *system.variables, *system.definitions)
    if has_its_own or len(set(compartments.values())) <= 1:
        return None
    amounts = []
    for name, compartment in compartments.items():
        amounts.append(gains[name] if compartment is None else times(gains[name], Symbol(compartment)))
    return Definition(plus(*amounts), doc="new infections in all compartments")


def how_to_declare(model: Model, way: Way = "section") -> str:
    """The remedy for a model that does not say what infection is. For an SBML model, it ends in a proposal."""
    system = model._system
    if system is None:
        return "Give the model `infected` and `new_infections`."
    return f"SBML does not say. {offer(system, way)}"


def offer(system: System, way: Way = "section") -> str:
    """What looks right, ready to paste, or else what to write."""
    transmission = Transmission(system)
    proposal = transmission.proposal()
    if proposal is None:
        where = "under [infection], as infected = [...] and reactions = [...]"
        if way == "options":
            where = "with --infected and --reactions"
        return (
            f"Nothing in this model looks like an infection. Name the infected states and the reactions that are new"
            f" infections {where}. Or write the model as Python with `sweep import`, and give it new_infections there."
        )
    if way == "options":
        return f"These look right; check them, and add them to the command:\n\n{as_options(proposal)}"
    return f"These look right; check them, and add them to the experiment:\n\n{as_section(proposal)}"


def as_section(infection: Infection) -> str:
    """In TOML. The names are identifiers, and so need no escapes."""
    infected = ", ".join(f'"{name}"' for name in infection.infected)
    reactions = ", ".join(f'"{name}"' for name in infection.reactions)
    return f"[infection]\ninfected = [{infected}]\nreactions = [{reactions}]"


def as_options(infection: Infection) -> str:
    return f"--infected {','.join(infection.infected)} --reactions {','.join(infection.reactions)}"


def _offer(transmission: Transmission) -> str:
    proposal = transmission.proposal()
    if proposal is None:
        return "Give the infected states, and the reactions that are new infections."
    return f"The states {', '.join(proposal.infected)} and the reactions {', '.join(proposal.reactions)} look right."


def _names(given: Sequence[str]) -> list[str]:
    """One text may hold several, with commas."""
    texts = [given] if isinstance(given, str) else map(str, given)
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]


def _in_order(names: Collection[str], known: Collection[str]) -> tuple[str, ...]:
    """The file's order, so that the order in which they are listed changes neither a number nor a cube's identity."""
    return tuple(name for name in known if name in names)


def _state(typed: str, system: System) -> str:
    """A species in a compartment that varies has a state with another name."""
    states = {variable.species: name for name, variable in system.variables.items() if variable.species}
    states |= {name: name for name in system.variables}
    if typed not in states and (typed in system.definitions or typed in system.constants):
        raise InputError(
            f"{quoted(typed)} is a constant or follows from a rule, and so is no state. List the states themselves:"
            f" choose from {listing(system.variables)}."
        )
    return states[choose(typed, states, "a state of the model")]


def _reaction(typed: str, known: Collection[str], system: System) -> str:
    """Programs such as COPASI show a reaction's name, and not its id."""
    if not matches(typed, known):
        named = [name for name, reaction in system.reactions.items() if reaction.doc == typed]
        if named:
            raise InputError(f'{quoted(typed)} is the name of a reaction. Write its id: "{named[0]}".')
    what = "a reaction of the model" if system.reactions else "a state with a rate rule (the model has no reactions)"
    return choose(typed, known, what)


def _check_reaction(name: str, infected: Sequence[str], transmission: Transmission) -> None:
    flow = next(flow for flow in transmission.flows if flow.name == name)
    fed = [state for state in flow.targets if state in infected]
    drained = [state for state in flow.sources if state in infected]
    if not fed:
        remedy = f"Remove it, or add {listing(flow.targets)} to infected." if flow.targets else "Remove it."
        raise InputError(f'"{name}" adds to no infected state, and so is no new infection. {remedy}')
    if drained:
        raise InputError(
            f'"{name}" moves people from {listing(drained)} to {listing(fed)}, which are both infected, and so is no'
            f" new infection. Remove it, or remove {listing(drained)} from infected."
        )


def _new_infections_in_rule(state: str, infected: Sequence[str], transmission: Transmission) -> Expression:
    if state not in infected:
        raise InputError(f'"{state}" is not infected, and so gets no new infections. Remove it, or add it to infected.')
    terms = [flow.rate for flow in transmission.new_infections(infected) if flow.name == state]
    if not terms:
        raise InputError(
            f'no term in the rate rule of "{state}" looks like a new infection. Remove it. Or write the model as'
            " Python with `sweep import`, and give it new_infections there."
        )
    return terms[0] if len(terms) == 1 else Call("plus", tuple(terms))


def _doubts(infection: Infection, transmission: Transmission) -> list[str]:
    doubts = []
    left_out = _in_order(transmission.spreading - set(infection.infected), transmission.system.variables)
    if left_out:
        doubts.append(
            f"Infection seems to spread through {listing(left_out)} too, which is not listed as infected. R0 leaves"
            " out that route."
        )
    found = dict.fromkeys(flow.name for flow in transmission.new_infections(infection.infected))
    unlisted = [name for name in found if name not in infection.reactions]
    if unlisted:
        doubts.append(
            f"New infections seem to come from {listing(unlisted)} too, which is not listed under reactions. R0 and"
            " the incidence do not count those as new."
        )
    return doubts
