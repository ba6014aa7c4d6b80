"""How far an observable jumps on the very start or end of the span, as `jnp.where(t > 0, a, b)` does.

The audit's curves show only the side of such a jump that lies within the span. The run shows it as it is written.
"""

import jax
import numpy as np

from sweep.model.equations import Values

from .cells import Cells
from .schedule import in_force

_INWARDS = 1e-12  # of the time span and the time: beyond round-off, and too short for any smooth change to matter
_LANES = 16


def jumps_on_ends(cells: Cells, subject: str, final: np.ndarray, times: np.ndarray) -> np.ndarray:
    """(cell, time, element), which is 0 at all other times. `final` has the last states, as (cell, state)."""
    setting = cells.setting
    span = setting.problem.time

    def observe(t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        return setting.equations.observe(subject, t, y, p).ravel()

    program = setting.program(f"observe {subject}", observe, _LANES)

    def jump(t: float, direction: int, y: np.ndarray) -> np.ndarray:
        inside = t + direction * _INWARDS * (span.length + abs(t))
        parameters = in_force(cells, np.full(len(cells), inside))
        sizes = np.nan_to_num(abs(program(t, y, parameters) - program(inside, y, parameters)), nan=np.inf)
        return np.where((times == t)[:, None], sizes[:, None], 0.0)

    return jump(span.start, 1, cells.start()) + jump(span.end, -1, final)
