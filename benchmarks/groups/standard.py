"""The standard sweep of five states against every peer, and its variations."""

from dataclasses import replace

from .. import ours, report
from ..own_process import usage_of
from ..peers import plain_diffrax, scipy_odeint, taylor, tuning
from ..peers.diffrax_solver import Wanted
from ..problems.sveirs import Sveirs
from ..running import fitted_grid, measure
from ..timing import race


def run() -> None:
    system = Sveirs()
    probe = system.probe(fitted_grid(ours.STANDARD, system))
    best_heyoka = taylor.best(taylor.Wanted.final, probe)
    simd, heyoka, alone, xla, thresholds, everyday, tuned, one_system, odeint = race(
        measure(ours.STANDARD, probe),
        tuning.measure(best_heyoka, probe),
        measure(ours.STANDARD, probe, label="episweep, --workers 1", workers=1),
        measure(ours.STANDARD, probe, label="episweep, --backend xla", backend="xla"),
        measure(ours.on_grid(ours.R0_MAP, probe.grid)),
        plain_diffrax.everyday(system, Wanted.final, probe),
        plain_diffrax.tuned(system, Wanted.final, probe),
        plain_diffrax.tuned(system, Wanted.final, probe, as_one_system=True),
        scipy_odeint.tuned(probe),
    )
    report.compare("standard sweep", simd, heyoka, everyday, tuned, one_system, odeint, alone)
    report.python_share(taylor.python_share(best_heyoka, probe.grid))
    report.compare("the same on xla", xla, everyday, tuned)
    report.compare("R0 with its 8 indices", thresholds, replace(simd, label="the standard sweep"))

    main_job = usage_of(ours.on_grid(ours.MAIN_JOB, probe.grid), empty_cache=True)
    report.figure("the main job", "peak memory, compiling too", main_job.gigabytes, " GB")
