"""What people write in an experiment from habit, or in the wrong place, and what to tell them.

The nearest spelling is good advice only for a slip of the finger. For `logspace` it would be `linspace`, which runs and
is not what was meant. So a word of R's, SciPy's, odin's or Berkeley Madonna's is looked up here first. Such words are
never accepted: their meaning is often only nearly the same.
"""

from collections.abc import Collection

from sweep.base.errors import InputError
from sweep.base.names import choose, matches, nearest, quoted

# Our words, each with those that others have for it. They count only where our word is one of the choices.
_SYNONYMS = {
    # Sections
    "model": "func fun ode odes rhs equations system model_file",
    "title": "name",
    "parameters": "params parms pars param constants args user fixed",
    "grid": "sweep vary scan batch batch_runs ranges parameter_plot",
    "scenarios": "cases",
    "table": "draws posterior parameter_sets",
    "sample": "samples sampling uncertainty monte_carlo lhs sobol prcc morris",
    "time": "times tspan simulation run",
    "changes": "interventions intervention forcing forcings lockdown",
    "outputs": "results observables save",
    "solver": "options integrator control",
    # Keys
    "start": "t0 tmin tstart starttime from begin",
    "end": "tf tmax tend tfinal stop stoptime to until days duration length maxtime t",
    "every": "dt dtout by step stepsize timestep interval period repeat",
    "from": "start begin at day time on source",
    "until": "end stop to off",
    "at": "time day start",
    "parameter": "name var variable param target",
    "scale": "factor multiply multiplier",
    "fraction": "share proportion coverage",
    "values": "summary summaries",
    "series": "states variables vars trajectory trajectories timeseries compartments",
    "of": "outputs output",
    "to": "parameters params wrt",
    "n": "samples nsamples size runs nruns nsim draws",
    "seed": "random_state",
    "factors": "parameters params priors distributions bounds",
    "second_order": "calc_second_order",
    "quantiles": "probs",
    "file": "path csv data filename",
    "rtol": "tol tolerance reltol",
    "atol": "abstol",
    "max_step": "hmax dtmax",
    "max_steps": "mxstep maxiters",
    # Solvers and sampling methods
    "auto": "lsoda lsode vode odeint",
    "dopri5": "rk45 ode45 dopri",
    "dopri8": "dop853",
    "kvaerno5": "bdf radau stiff rosenbrock ode15s",
    "latin": "lhs latin_hypercube random monte_carlo",
    "sobol": "saltelli",
    "fast": "efast fast99",
    "step": "constant previous",
    # Distributions and their arguments
    "uniform": "unif runif dunif qunif range bounds",
    "normal": "norm rnorm dnorm qnorm gaussian",
    "lognormal": "lnorm rlnorm dlnorm qlnorm lognorm",
    "triangular": "triang triangle",
    "gamma": "rgamma dgamma qgamma erlang",
    "exponential": "exp expon rexp dexp",
    "beta": "rbeta dbeta qbeta",
    "choice": "discrete categorical sample values randint",
    "mean": "mu loc",
    "sd": "sigma std stdev scale",
    "low": "min lower",
    "high": "max upper",
    "mode": "peak",
    "weights": "p prob probs probabilities",
}

# The keys that are often written in another section than their own, or above all sections.
HOMES = {
    "time": ("start", "end", "every"),
    "outputs": ("values", "series"),
    "sample": ("seed", "factors"),
    "solver": ("rtol", "atol", "max_step", "max_steps"),
}
# Others' words for the keys of [time], as far as they can mean nothing else.
_OF_TIME = {"start": "t0 tstart starttime", "end": "tmax tend tfinal stoptime", "every": "dt dtout"}
_ABOVE_SECTIONS = ("model", "title", "description")
_DISTRIBUTIONS = "uniform loguniform normal truncnormal lognormal trunclognormal triangular choice plusminus"

_STARTING_VALUES = "Starting values go under [parameters], as in initial_I = 0.01."
_FIXED_STEPS = "Choose from auto, tsit5 or dopri5. They find their own steps, which max_step can limit."
_ON_THE_LOG_SCALE = (
    "meanlog and sdlog are those of the logarithm, as in R. For a mean and an sd of the value, use gamma."
)
# Where one other word is not enough: a word that must be among the choices, the words typed, and the advice.
_ADVICE = (
    (
        "parameters",
        "initial init inits initial_conditions initial_values initial_state y0 yini state states",
        _STARTING_VALUES,
    ),
    ("pulses", "events event", "Use [[changes]] to change a parameter, and [[pulses]] to move people between states."),
    ("every", "times tspan teval span", "Give start and end, and every for the spacing of the saved times."),
    ("every", "steps nsteps points npoints length_out num", "Give every, the spacing of the saved times."),
    ("of", "method n factors", "[sensitivity] gives local indices. Global ones, such as Sobol's, come from [sample]."),
    ("sample", "factors", "Head it [sample.factors]."),
    ("sample", "plot plots figure graph", "Pictures are drawn afterwards, by `sweep plot CUBE`."),
    ("linspace", "values list", "Write the list alone: [0.1, 0.2]."),
    ("encoding", "value default", "Write the number alone, as in gamma = 0.1."),
    ("tsit5", "euler rk2 rk4", _FIXED_STEPS),
    (
        "rtol",
        "dt step hini dtmin",
        "The solver chooses its own steps. Set max_step, or [time] every for the saved times.",
    ),
    ("meanlog", "mean sd mu sigma s scale", _ON_THE_LOG_SCALE),
    ("scale", "reduction reduce efficacy", "Give scale, the share that is left: scale = 0.7 for a reduction by 30%."),
    ("scale", "duration length days", "Give until, the time at which the change ends."),
    (
        "plusminus",
        "halfnormal",
        "Write normal for a prior, which is cut off at the parameter's bounds, or truncnormal.",
    ),
    (
        "plusminus",
        "linspace geomspace logspace seq",
        "Evenly spaced values go under [grid]. To draw some, use uniform.",
    ),
    ("linspace", _DISTRIBUTIONS, "A distribution goes under [sample.factors]. For an axis, use linspace or geomspace."),
    ("encoding", "linspace geomspace logspace seq", "Values to sweep over go under [grid]."),
    ("encoding", _DISTRIBUTIONS, "A distribution goes under [sample.factors]."),
)


def choose_word(typed: str, known: Collection[str], what: str, otherwise: str | None = None) -> str:
    """`choose`, among this package's own words. `otherwise` is the advice for a word that is like none of them."""
    if not matches(typed, known):
        advice = _advice(typed, known)
        if advice is None and nearest(typed, known) is None:
            advice = otherwise
        if advice is not None:
            raise InputError(f"{quoted(typed)} is not {what}. {advice}")
    return choose(typed, known, what)


def _advice(typed: str, known: Collection[str]) -> str | None:
    for needed, words, advice in _ADVICE:
        if needed in known and _is_among(typed, words):
            return advice
    for ours in known:
        if _is_among(typed, _SYNONYMS.get(ours, "")):
            return f'Did you mean "{ours}"?'
    return where_it_belongs(typed)


def where_it_belongs(typed: str) -> str | None:
    """For a key that is unknown where it stands: the advice to move it, if it is known elsewhere."""
    if matches(typed, _ABOVE_SECTIONS):
        return "Move that line to the top of the file: a key belongs to the last [header] above it."
    for section, keys in HOMES.items():
        if typed in keys:
            return f"It belongs under [{section}]."
    for key, words in _OF_TIME.items():
        if _is_among(typed, words):
            return f'Did you mean "{key}", under [time]?'
    return None


def _is_among(typed: str, words: str) -> bool:
    """But for case and separators, of which R's dot is one."""
    return bool(words) and bool(matches(typed.replace(".", "_"), words.split()))
