"""diffrax as a peer: as people usually write it, and tuned."""

from dataclasses import replace

from ..problems.probe import Probe
from ..problems.system import System
from ..timing import Measured
from .diffrax_solver import Diffrax, Program, Wanted
from .tuning import fastest, loosest, measure

_RTOLS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8)
_ATOL_SHARES = (1e-2, 1e-3, 1e-5)  # of rtol times the size of a group


def everyday(system: System, wanted: Wanted, probe: Probe) -> Measured:
    """`jit(vmap(diffeqsolve))` with its defaults and customary tolerances, in one stream, at its best batch size."""
    program = Program(system, wanted, is_lean=False)
    candidates = [Diffrax(program, rtol=1e-6, atol=1e-9, batch=batch) for batch in system.batches]
    measured = measure(fastest(candidates, probe, one_stream=True), probe, one_stream=True)
    return replace(measured, label=f"plain {measured.label}, one stream")


def tuned(system: System, wanted: Wanted, probe: Probe, *, as_one_system: bool = False) -> Measured:
    """With a process on each core, and the fastest step control, tolerances and batch size that keep the promise."""
    group_size = system.population / system.start[0].size
    ladders = []
    for share in _ATOL_SHARES:
        for has_pi_control in (False, True):  # innermost, so that each of two cores compiles only one of them
            program = Program(system, wanted, has_pi_control=has_pi_control)
            ladders.append([Diffrax(program, rtol, rtol * share * group_size, system.batches[0]) for rtol in _RTOLS])

    # The tolerances are found under `vmap` in either case. In one system, the probe's cells would lend each other
    # more steps than neighbours in the grid do, and seem more accurate than they are.
    accurate = loosest(ladders, probe)
    candidates = [replace(peer, program=replace(peer.program, as_one_system=as_one_system)) for peer in accurate]
    best = fastest(candidates, probe)
    best = fastest([replace(best, batch=batch) for batch in system.batches], probe)

    measured = measure(best, probe)
    return replace(measured, label=f"tuned {measured.label}")


def at_tolerance(system: System, rtol: float, probe: Probe) -> Measured:
    """The final state by `vmap` on each core, whether or not that keeps the promise."""
    peer = Diffrax(Program(system, Wanted.final), rtol, atol=rtol / 1000, batch=system.batches[0])
    return measure(peer, probe)
