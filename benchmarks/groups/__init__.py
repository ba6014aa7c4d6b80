"""The rows of the benchmark. Each module is a group that can be run alone, by its function `run`."""

SPEED = {
    "standard": "five states, against heyoka, diffrax and SciPy; on one worker; on xla; R0",
    "derivatives": "the same with derivatives, against heyoka and against the plain sweep",
    "function": "vmap of sweep.function and of its gradient, against the sweep; a single call",
    "series": "daily series, against heyoka and diffrax",
    "cases": "the cost of daily cases and of a burn-in",
    "avx2": "the cost of derivatives, and daily series, in code for AVX2",
    "models": "seasons and an intervention; a 16-group SEIR; stiff cells",
    "derived": "R0 as an axis, against the same cells by a formula",
    "reacting": "a lockdown that reacts to the epidemic, against one on fixed days",
    "equilibria": "the endemic state of five states, against SciPy",
    "seasonal": "a map of the seasonal R0, against SciPy",
    "optima": "a map of the least mask use under a capacity, against SciPy",
    "sbml": "an SBML model with events, against libRoadRunner",
    "states128": "norovirus in 16 groups, against diffrax",
    "states800": "norovirus in 100 groups, against diffrax",
    "reverse": "the gradient of one output of norovirus to its 256 contacts, in solves",
    "r0": "R0 of norovirus with its indices, against NumPy",
    "endemic": "the endemic state and regime of norovirus, against SciPy",
    "growth": "time, compiling and memory from 16 to 160 groups",
    "fits": "1,000 fits with their intervals, against SciPy",
    "startup": "the first answer for 81 cells, against a plain script",
    "sobol": "Sobol studies, against solving alone and against SALib",
    "factors": "drawing gamma and beta factors, against SciPy",
    "posterior": "the boarding school's posterior, against NumPyro over diffrax",
    "reading": "a table of a million rows, against pandas",
    "scale": "time and memory of 21 million cells; the cost of checkpoints",
}
ACCURACY = {
    "accuracy": "how often the default tolerances miss the promise, on fifteen models",
    "errors": "draws time against error",
}
