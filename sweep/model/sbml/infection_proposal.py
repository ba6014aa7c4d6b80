"""Which states of a system look infected, and which flows look like new infections. The user decides.

A *contact* moves people out of one state at a rate that other states drive. It is an infection if those whom it moves
go on, by themselves or by what they shed, to drive an infection in turn. So vectors, reservoirs and strains are found
as hosts are, and quarantine or fear that cases bring about is not taken for infection.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from .infection_flows import Flow, flows_of
from .system import Infection, System

# No structure tells a second stage of immunity from a stay in hospital. Neither has any effect on R0.
_SOUNDS_RECOVERED = re.compile(r"r($|[_\d])|R[A-Za-z]?$|recov|remov|immun|heal|vacc", re.IGNORECASE)

_Graph = Mapping[str, set[str]]


class Transmission:
    """What the structure of a system says about infection.

    contacts: the flows that states other than their sources drive.
    spreading: the states on the way from being infected to infecting. R0 is wrong if one of them is left out.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.flows = flows_of(system)
        self._moves = _progression([flow for flow in self.flows if flow.sources], contacts=[])
        self.contacts: list[Flow] = []
        self.spreading: set[str] = set()
        for candidates in _ever_wider_contacts(self.flows):
            self.contacts = candidates
            self._onward = _progression(self.flows, candidates)
            self.spreading = self._spreading_states()
            if self.spreading:
                break

    def proposal(self) -> Infection | None:
        """None if nothing looks like an infection."""
        infected = self.spreading | self._dead_end_hosts()
        infected |= self._later_stages(infected)
        reactions = [flow.name for flow in self.new_infections(infected)]
        if not reactions:
            return None
        in_order = tuple(state for state in self.system.variables if state in infected)
        return Infection(in_order, tuple(dict.fromkeys(reactions)))

    def new_infections(self, infected: Collection[str]) -> list[Flow]:
        """The flows by which these states bring others into them."""
        found = []
        for flow in self.flows:
            is_contact = bool(flow.sources) or flow in self.contacts
            is_driven = not flow.drivers.isdisjoint(infected)
            if is_contact and is_driven and _any_in(flow.targets, infected) and not _any_in(flow.sources, infected):
                found.append(flow)
        return found

    def _spreading_states(self) -> set[str]:
        reached = {flow: _reached(flow.targets, self._onward, avoiding=flow.sources) for flow in self.contacts}
        while True:
            drivers = {state for flow in reached for state in flow.drivers}
            leading_on = {flow: states for flow, states in reached.items() if states & drivers}
            if len(leading_on) == len(reached):
                break
            reached = leading_on

        backward = defaultdict(set)
        for state, later_states in self._onward.items():
            for later in later_states:
                backward[later].add(state)
        spreading = set()
        for flow, states in reached.items():
            spreading |= states & _reached(states & drivers, backward, avoiding=flow.sources)
        return spreading

    def _dead_end_hosts(self) -> set[str]:
        """Those whom cases infect in a population that spreads nothing, as people are by birds with influenza."""
        hosts = set(self.spreading)
        for flow in self.contacts:
            if _any_in(flow.targets, self.spreading):
                hosts.update(flow.sources)
        dead_ends: set[str] = set()
        for flow in self.contacts:
            population = _reached([*flow.sources, *flow.targets], self._moves, avoiding=())
            if flow.drivers <= self.spreading and not population & hosts:
                dead_ends.update(flow.targets)
        return dead_ends

    def _later_stages(self, earlier: set[str]) -> set[str]:
        """States such as the isolated and those in hospital: cases enter them, nobody else does, and they lead on."""
        susceptible = {state for flow in self.contacts for state in flow.sources} - earlier
        stages: set[str] = set()
        for flow in self.flows:
            if not flow.drivers and set(flow.targets) - susceptible:
                stages.update(flow.sources)
        stages = {state for state in stages if not _SOUNDS_RECOVERED.match(state)}
        stages &= _reached(earlier, self._onward, avoiding=susceptible) - earlier

        while True:
            infected = earlier | stages
            entered_by_others: set[str] = set()
            for flow in self.flows:
                comes_of_cases = flow.needs_drivers and flow.drivers <= infected
                if not comes_of_cases and not _any_in(flow.sources, infected):
                    entered_by_others.update(flow.targets)
            if not stages & entered_by_others:
                return stages
            stages -= entered_by_others


def _ever_wider_contacts(flows: list[Flow]) -> Iterable[list[Flow]]:
    """The usual ones; then also those with imports, as in S(βI + ε); then those with no state S, as in βI(N - I)."""
    driven = [flow for flow in flows if flow.drivers and flow.targets]
    yield [flow for flow in driven if flow.sources and flow.needs_drivers]
    yield [flow for flow in driven if flow.sources]
    # These come last, because logistic births have the same form.
    yield [flow for flow in driven if flow.sources or (flow.is_product and flow.needs_drivers)]


def _progression(flows: list[Flow], contacts: list[Flow]) -> _Graph:
    """For each state, those that its members pass into or shed into, without meeting anybody."""
    onward: dict[str, set[str]] = defaultdict(set)
    for flow in set(flows) - set(contacts):
        for state in flow.sources or flow.drivers:
            onward[state].update(flow.targets)
    return onward


def _reached(starts: Iterable[str], graph: _Graph, avoiding: Collection[str]) -> set[str]:
    found = set()
    waiting = list(starts)
    while waiting:
        state = waiting.pop()
        if state not in found and state not in avoiding:
            found.add(state)
            waiting += graph.get(state, ())
    return found


def _any_in(states: Iterable[str], among: Collection[str]) -> bool:
    return any(state in among for state in states)
