"""The peer that everyone starts with: `jit(vmap(diffeqsolve))` with stock Tsit5."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from . import problems
from .problems import Probe
from .timing import CORES, Measured, best_seconds, loosest, spread

TOLERANCES = [(rtol, rtol * share) for rtol in (1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8) for share in (1e-2, 1e-3)]
_BATCHES = (64, 256, 1024, 2048)


def solver(kind: str) -> Callable[..., Any]:
    """kind: final, series, seasonal or grouped."""

    def rates(t: Any, y: Any, p: Any) -> Any:
        if kind == "grouped":
            return problems.grouped(y, p, jnp)
        closed = (t >= problems.CLOSURE[0]) & (t < problems.CLOSURE[1])
        return jnp.stack(problems.sveirs(y, p, problems.seasonal_contact(t, closed, jnp) if kind == "seasonal" else 1.0)[:5])

    def solve(p: Any, rtol: float, atol: float) -> Any:
        controller: Any = diffrax.PIDController(rtol, atol)
        if kind == "seasonal":
            controller = diffrax.ClipStepSizeController(controller, jump_ts=jnp.array(problems.CLOSURE))
        saveat = diffrax.SaveAt(ts=problems.DAYS, fn=lambda t, y, p: y[3]) if kind == "series" else diffrax.SaveAt(t1=True)
        start = jnp.asarray(problems.GROUP_START if kind == "grouped" else problems.START)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(rates), diffrax.Tsit5(), 0.0, problems.END, 0.1, start, p, saveat=saveat, stepsize_controller=controller
        )
        return solution.ys if kind == "series" else solution.ys[0]

    return jax.jit(jax.vmap(solve, in_axes=(0, None, None)))


def measure(kind: str, probe: Probe, cells: np.ndarray, tolerance: tuple[float, float] | None = None) -> Measured:
    """At its best batch size, with a thread on each core."""
    jax.config.update("jax_enable_x64", True)
    solve, result = solver(kind), "series" if kind == "series" else "final"

    def error(tolerances: tuple[float, float]) -> float:
        return probe.error({result: np.asarray(solve(probe.cells, *tolerances))})

    tolerances, found = loosest(TOLERANCES, error) if tolerance is None else (tolerance, error(tolerance))
    cells = spread(cells, 4096 if kind == "grouped" else 16384)

    def seconds(batch: int, repeats: int) -> float:
        solve(cells[:batch], *tolerances)
        with ThreadPoolExecutor(CORES) as pool:
            batches = cells.reshape(-1, batch, cells.shape[1])
            return best_seconds(lambda: list(pool.map(lambda rows: np.asarray(solve(rows, *tolerances)), batches)), repeats)

    batch = min(_BATCHES, key=lambda batch: seconds(batch, 1)) if tolerance is None else 256
    return Measured(f"plain diffrax (rtol {tolerances[0]:g}, atol {tolerances[1]:g}, batches of {batch})", len(cells) / seconds(batch, 3), found)
