"""The trajectory stage in reverse mode. It has the results of `trajectory.outputs`, under the same names."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from sweep.base.status import MUST_GO_FORWARD, Status
from sweep.experiment.problem import Problem

from ..cell import magnitudes, sensitivities
from ..trajectory.blueprint import Blueprint
from ..trajectory.outputs import all_results, by_chain_rule, solving_kernel
from ..trajectory.solve import Results, Solved, Solver
from ..trajectory.system import System
from ..trajectory.tracked import Quantities, quantities_at_end
from ..trajectory.troubles import Trouble
from .backward import Adjoint
from .dynamics import Dynamics
from .replay import METHOD, Replay
from .seeds import SIGNS, Seed, Seeds


def reverse_kernel(problem: Problem, steps: int | jax.Array, tape: int) -> Callable[[jax.Array], Results]:
    """As `trajectory_kernel`, for a problem that `choice` has given a tape. A cell may have `MUST_GO_FORWARD`."""
    blueprint = Blueprint(problem, tape)
    solver = Solver(blueprint, METHOD, steps, second=False)

    def with_derivatives(system: System, solved: Solved) -> Results:
        results = all_results(system, solved, second=False)
        status = results["status"]
        # A state that was held in a trough has not followed its equations.
        is_sound = ((status == Status.ok) | (status == Status.negative_state)) & ~Trouble.held.is_in(solved.troubles)
        of_outputs, is_trusted = _sensitivities(system, solved, results, solver.rtol, is_sound)
        results["status"] = jnp.where(is_trusted, status, MUST_GO_FORWARD).astype(jnp.int8)
        return results | of_outputs

    return solving_kernel(blueprint, solver, with_derivatives)


def _sensitivities(
    system: System, solved: Solved, values: Results, rtol: float, is_sound: jax.Array
) -> tuple[Results, jax.Array]:
    """The derivatives and indices, and whether all can be trusted. `is_sound` says so of the forward solve."""
    blueprint = system.blueprint
    directions = blueprint.problem.request.directions
    outputs = [output for output in blueprint.outputs if blueprint.is_differentiated(output)]
    of_outputs = {output: quantities_at_end(system, solved, output) for output in outputs}
    of_subjects: dict[str, Quantities] = {}
    for output, quantities in of_outputs.items():
        of_subjects.setdefault(str(output.subject), {}).update(quantities)

    assert solved.tape is not None
    dynamics = Dynamics(blueprint, system.values)
    replay = Replay(dynamics, solved.tape)
    seeds = Seeds(dynamics, of_subjects)

    def way_back(seed: Seed) -> tuple[jax.Array, jax.Array]:
        # A cell that is given up anyway has no way to go, and so does not hold up those beside it.
        seed = seed._replace(t=jnp.where(is_sound, seed.t, replay.first.t))
        return Adjoint(dynamics, replay, seeds, seed, rtol).solve()

    if seeds.count == 1:
        only = Seed(*(field[0] for field in seeds.all))
        of_seeds, are_trusted = (result[None] for result in way_back(only))
    else:
        of_seeds, are_trusted = jax.lax.map(way_back, seeds.all)

    results: Results = {}
    is_trusted = is_sound & are_trusted.all()
    sizes = magnitudes(blueprint.equations, system.values, directions)
    for output, quantities in of_outputs.items():
        tangents = {}
        for name, rows in quantities.items():
            if name in SIGNS:
                tangents[name] = seeds.part(of_seeds, (name, str(output.subject)))
            else:  # the time of an extreme. If a kind's function reads it, the cell goes to forward mode
                tangents[name] = jnp.full((len(directions), rows.shape[1]), jnp.nan)
        derivatives = jnp.moveaxis(by_chain_rule(blueprint, output, quantities, tangents), 0, -1)
        is_trusted &= jnp.isfinite(derivatives).all()
        results |= sensitivities(output.name, values[output.name], derivatives, sizes)
    return results, is_trusted
