"""The standard sweep as `vmap` of `sweep.function`, and the cost of one call, as a sampler makes them."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import sweep

from .. import ours, report
from ..problems.sveirs import Sveirs
from ..running import measure
from ..timing import Measured, race, seconds_of

_CALLS_IN_TURN = 2000


def run() -> None:
    grid = Sveirs().grid(ours.FULL_POINTS)
    columns = [column.ravel() for column in np.meshgrid(*grid.values(), indexing="ij")]
    cells = dict(zip(grid, columns, strict=True))
    first_cells = {name: column[:_CALLS_IN_TURN] for name, column in cells.items()}

    f = sweep.function({key: entry for key, entry in ours.STANDARD.items() if key != "grid"}, ours.SWEPT)
    gradient = jax.value_and_grad(lambda p: f(p)["peak_I"])
    of_peak = ours.STANDARD | {"sensitivity": {"of": ["peak_I"], "to": ours.SWEPT}}

    values = _measured("jit(vmap(f))", jax.jit(jax.vmap(f)), cells)
    report.compare("standard sweep by sweep.function", *race(values, measure(ours.STANDARD, label="sweep run")))
    mapped = _measured("jit(vmap(value_and_grad))", jax.jit(jax.vmap(gradient)), cells)
    report.compare("with the peak's gradient to 4 parameters", *race(mapped, measure(of_peak, label="sweep run")))

    in_turn = _measured("value_and_grad in a compiled loop", jax.jit(lambda p: jax.lax.map(gradient, p)), first_cells)
    report.compare("one cell at a time", *race(in_turn))


def _measured(label: str, function: Callable[[Any], Any], cells: dict[str, np.ndarray]) -> Measured:
    count = len(next(iter(cells.values())))

    def speed() -> float:
        with jax.enable_x64(True):
            return count / seconds_of(lambda: jax.block_until_ready(function(cells)))

    speed()  # which compiles
    return Measured(f"{label}, {count:,} cells", speed(), speed)
