"""What all layers must agree on about the draws from a posterior: their names in a cube, and the verdict on them."""

from enum import IntEnum

GROUP = "posterior"  # of a netCDF file. This name and the dimensions' are ArviZ's.
DIMS = ("chain", "draw")
KIND = "draws"  # the `sweep_kind` of a variable that holds them
VERDICT = "sampling"  # the name of the variable that holds each cell's `Sampling`

# Vehtari et al. (2021), doi:10.1214/20-BA1221, ask for these.
LARGEST_RHAT = 1.01
LEAST_EFFECTIVE_DRAWS = 400


class Sampling(IntEnum):
    """The gravest trouble with a cell's draws. The numbers are stored in cubes, so they must not change."""

    none = -1
    ok = 0
    medians_do_not_fit = 1
    divergences = 2
    few_effective_draws = 3
    chains_disagree = 4
    several_modes = 5


# Each completes "In 3 cells, ...".
TROUBLES = {
    Sampling.medians_do_not_fit: (
        "the medians fitted_P together fit the data worse than nearly every draw, since the posterior is curved. The"
        " draws and intervals hold, but the outputs at the medians mislead: run the draws through [table] instead."
    ),
    Sampling.divergences: (
        "some of the sampler's paths diverged, or met values at which the model has no solution; `divergences` counts"
        " them. The draws may miss a part of the posterior. Narrow the priors, or fit fewer parameters."
    ),
    Sampling.few_effective_draws: (
        f"the effective sample size (ess_P or tail_ess_P) is below {LEAST_EFFECTIVE_DRAWS}, so the intervals are"
        " rough. Raise [fit] draws."
    ),
    Sampling.chains_disagree: (
        f"the chains disagree: R-hat (rhat_P) is above {LARGEST_RHAT}, so the draws and their effective sample size"
        " (ess_P) cannot be relied on. Raise [fit] draws, narrow the priors, or fit fewer parameters."
    ),
    Sampling.several_modes: (
        "the posterior has several modes, which `modes` counts. Chains seldom cross between them, as R-hat (rhat_P)"
        " shows, so each mode's share of the draws is only approximate, and fitted_P may lie between modes. Narrow the"
        " priors to the mode that is meant."
    ),
}


def draws_name(parameter: str) -> str:
    """What a parameter's draws are called beside the cube's other variables. In `GROUP` they have its own name."""
    return f"draws_{parameter}"
