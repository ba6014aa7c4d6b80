"""Which states must be accurate beside their own size, and not only beside the population.

That follows from the model, and from what the outputs track. `floors` and `troughs` act on it.
"""

import numpy as np

from sweep.experiment.kinds import Tracks
from sweep.model.equations import Equations
from sweep.model.probing import Probe, ordinary_values
from sweep.model.structure import Structure

from .blueprint import RT, Blueprint, subjects_of
from .sources import as_mask, described_results, states_read_by_events

# What is read wherever the subject happens to be, which may be far below the largest size that it has had.
_READ_AT_ANY_SIZE = Tracks.end | Tracks.saved_times | Tracks.minimum
# What is decided by the times at which the subject is large.
_READ_WHERE_LARGE = Tracks.maximum | Tracks.integral | Tracks.interval | Tracks.excess


class Needs:
    """Masks over the columns of z, which are the states and then the totals.

    infected: the infected states, and any others that grow from a trace as those do, such as immune cells.
    receivers: those at which a new wave would start.
    totals: the running totals.
    restarting: those of them that are emptied on the way, after each step or at the end of a burn-in.
    read: the states that `subjects` are made of.
    relative: held to a relative error down to a low floor, if they are not held further as `infected`.
    deep: followed down to any depth, once they have been of a size.
    watched: the states whose own peak or minimum is tracked.
    unsigned: the states that should never be negative.

    And beside the masks:

    subjects: those that must be relatively accurate. `incidence` and `Rt` are never among them, since they are made of
        the infected, and of states that count by their share of the population.
    magnifies_errors: whether the model readily turns a small error into a large one, as it does at a switch-like
        power, or in a race between things that grow from a trace.
    """

    def __init__(self, blueprint: Blueprint) -> None:
        equations = blueprint.equations
        self._total_columns = blueprint.total_columns
        built_in = {"incidence", RT} - {*equations.positions, *equations.model.observables}

        # An index divides by its output. So an output that has one matters however small it gets, as a minimum does.
        divisors = [output for output in blueprint.tracking(_READ_AT_ANY_SIZE) if blueprint.is_differentiated(output)]
        minima = blueprint.tracking(Tracks.minimum)
        matter_when_small = subjects_of([output for output in blueprint.outputs if output in minima + divisors])
        matter_when_large = subjects_of(blueprint.tracking(_READ_WHERE_LARGE))
        if blueprint.timeline.has_burn_in:  # what is large after it may be far below what was before
            matter_when_small += matter_when_large
        subjects = dict.fromkeys(matter_when_small + matter_when_large)
        self.subjects = [subject for subject in subjects if subject not in built_in]

        read = _states_read_by(equations, self.subjects)
        # In these two cases nothing tells which states matter, so all of them do.
        names_no_infected = not equations.infected.any()
        divides_by_built_in = any(output.subject in built_in for output in divisors)
        watched_by_changes = _states_read_by(equations, blueprint.problem.interventions.subjects)
        set_off_switches = (
            watched_by_changes | blueprint.switched.states_in_margins() | states_read_by_events(equations)
        )
        relative = read | set_off_switches | names_no_infected | divides_by_built_in

        structure = Structure(equations, equations.defaults, equations.defaults)
        grow_from_a_trace = _uninfected_that_grow_from_a_trace(equations, structure)
        infected = equations.infected | grow_from_a_trace
        with_extremes = subjects_of(blueprint.tracking(Tracks.maximum | Tracks.minimum))

        self.infected = self._as_columns(infected)
        self.totals = self._as_columns(np.zeros(equations.size, bool), totals=True)
        self.restarting = self.totals if blueprint.timeline.has_burn_in else blueprint.interval_columns
        self.read = self._as_columns(read)
        self.relative = self._as_columns(relative, totals=True)
        self.deep = self._as_columns(infected | _states_read_by(equations, matter_when_small))
        self.watched = self._as_columns(equations.mask(with_extremes))
        self.unsigned = self._as_columns(~equations.signed)
        if structure.receivers.any():
            self.receivers = self._as_columns(structure.receivers | grow_from_a_trace)
        else:
            self.receivers = self.deep

        self.magnifies_errors = bool(structure.has_powers or grow_from_a_trace.any() or _has_several_strains(structure))

    def _as_columns(self, states: np.ndarray, totals: bool = False) -> np.ndarray:
        """A mask over the states, continued over the totals."""
        return np.pad(states, (0, self._total_columns), constant_values=totals)


def _states_read_by(equations: Equations, subjects: list[str]) -> np.ndarray:
    """A mask of the states that these subjects are, or are made of."""
    mask = equations.mask(subjects)
    observables = [subject for subject in subjects if subject in equations.model.observables]
    if observables:
        influences = described_results(equations).observables
        for name in observables:
            mask |= as_mask(influences[name].sources, equations.size)
    return mask


def _uninfected_that_grow_from_a_trace(equations: Equations, structure: Structure) -> np.ndarray:
    """A mask of states such as immune cells or predators: nothing else fills them, and they start with a few."""
    if not structure.receivers.any():  # without new infections, nothing tells them from the susceptibles
        return np.zeros(equations.size, bool)
    declared = equations.model.parameters
    probe = Probe(equations, ordinary_values(declared, equations.defaults, declared))
    return probe.optional & (probe.start > 0) & ~structure.counters & ~equations.signed


def _has_several_strains(structure: Structure) -> bool:
    """The receivers are counted first, since finding the strains needs a slow import."""
    return structure.receivers.sum() > 1 and len(structure.strains) > 1
