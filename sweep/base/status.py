"""The flags stored in a cube. Their numbers are part of the format: add, but never renumber."""

from enum import IntEnum


class Status(IntEnum):
    """A cell with several troubles gets the highest number."""

    ok = 0
    no_endemic_state = 1
    negative_state = 2
    undefined_output = 3
    r0_undefined = 4
    no_disease_free_state = 5
    search_failed = 6
    step_limit = 7
    diverged = 8
    not_run = 9
    no_derived_value = 10
    infeasible = 11

    @property
    def is_failure(self) -> bool:
        """An answer that there is no endemic state, or no feasible policy, is still an answer."""
        return self > Status.no_endemic_state and self != Status.infeasible


# In place of a status, it hands a cell on to the kernel that can slide along a jump. It is never stored.
MUST_SLIDE = -1
# The same, from reverse mode to forward mode.
MUST_GO_FORWARD = -2

MEANINGS = {
    Status.no_endemic_state: "there is no endemic equilibrium",
    Status.negative_state: (
        "a state goes below zero, which the model's equations should prevent; trajectories are kept as computed"
    ),
    Status.undefined_output: (
        "an observable was NaN or infinite along the way, or derivatives are left out because the state crossed a "
        "jump that is made by rounding (write it as a comparison, such as y.I > p.cap)"
    ),
    Status.r0_undefined: (
        "infection never ends, a rate is negative or infinite at the disease-free state, or the cell does not repeat "
        "with [time] period"
    ),
    Status.no_disease_free_state: "the infection-free system does not settle",
    Status.search_failed: "the search for an equilibrium, a threshold, an optimum or a fit did not converge",
    Status.step_limit: (
        "the solver used all its steps; raise [solver] max_steps, or if a rule switches on and off all the time, "
        "move its release further from its threshold"
    ),
    Status.diverged: (
        "the solution blew up or became NaN, a state that matters fell too low to be followed, or switches that the "
        "state sets off contradict each other"
    ),
    Status.infeasible: "no values within the ranges of [optimize] meet its constraints",
    Status.not_run: "the cell's shard has not been run",
    Status.no_derived_value: (
        "no value within the parameter's bounds gives the R0 that [derived] asks for, or a formula's result "
        "is not finite, or is out of bounds as it stands or in a change or a pulse; nothing else was computed there"
    ),
}


class Regime(IntEnum):
    """Where an outbreak ends in the long run. docs/equilibria.md defines each."""

    unknown = -1
    disease_free = 0
    endemic = 1
    bistable = 2
    oscillating = 3


class Optimum(IntEnum):
    """What is known of the optimum that [optimize] found. docs/optimize.md defines each."""

    none = -1
    distinct = 0
    flat = 1
    partly_searched = 2


class Method(IntEnum):
    """The diffrax solver that gave a cell's trajectory; `none` for a cell that has not been run."""

    none = -1
    tsit5 = 0
    kvaerno5 = 1
    dopri5 = 2
    dopri8 = 3
    kvaerno3 = 4
    kvaerno4 = 5
