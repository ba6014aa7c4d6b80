"""The public surface. A release only ever adds to it."""

import inspect

import typer

import sweep
from sweep.base.sampling import Sampling
from sweep.base.status import Method, Optimum, Regime, Status
from sweep.cli.main import app
from sweep.experiment.methods import METHODS
from sweep.jobs.plan import Options, make_plan
from tests.experiment.schemas import all_schemas

ARGUMENTS = {
    "Model": "field initial parameters infected new_infections observables disease_free dims name doc time_unit events",
    "Parameter": "value unit bounds doc source dims",
    "State": "value unit doc dims signed",
    "Observable": "function unit doc dims",
    "Event": "when sets at_start doc",
    "load_model": "name_or_path",
    "run": "experiment output backend device workers set overwrite audit strict scheduler client",
    "function": "experiment inputs backend set",
    "analyze": "model set along infected reactions",
    "global_indices": "cube drop_failed resamples confidence",
    "plot": "cube show kind x y at log model ax panels size dpi title xlabel ylabel colorlabel limits output overwrite",
    "report": "cube output overwrite",
    "export": "cube output show at overwrite",
}
FLAGS = {
    "init": "",
    "models": "",
    "analyze": "set along infected reactions json",
    "import": "output infected reactions overwrite",
    "run": "output set backend device workers overwrite dry-run no-audit strict shard scheduler",
    "plot": "output show kind x y at log model panels size dpi title xlabel ylabel colorlabel limits overwrite",
    "report": "output overwrite",
    "export": "output show at overwrite",
    "indices": "drop-failed resamples confidence",
    "submit": "output set tasks cpus gpus memory time partition account backend device overwrite no-audit dry-run",
    "status": "",
    "merge": "partial overwrite strict",
}
KEYS = {
    "Document": (
        "model infection title description parameters extra_parameters grid scenarios table sample statistics fit"
        " optimize derived time changes pulses outputs sensitivity bifurcation solver storage cluster"
    ),
    "Infection": "infected reactions",
    "Time": "start end every observe_from period",
    "Outputs": "values series levels",
    "Sensitivity": "of to",
    "Bifurcation": "parameter",
    "Optimize": "minimize maximize over subject_to",
    "Limit": "max min",
    "Solver": "rtol atol method max_steps max_step",
    "File": "file encoding decimal sheet",
    "Array": "file encoding decimal sheet column",
    "Table": "file encoding decimal sheet ignore",
    "Course": "file encoding decimal sheet column date_order times values interpolate",
    "Change": "parameter from until value scale when",
    "When": "of above below release",
    "Pulse": "at from to fraction amount every until",
    "Sample": (
        "method n seed second_order factors groups tolerance max_n on_failure resamples confidence quantiles levels"
        " harmonics"
    ),
    "Statistics": "quantiles confidence on_failure",
    "Fit": "data by method observe parameters starts seed chains draws",
    "Data": "file encoding decimal sheet date_order",
    "Observe": "of noise spread share",
    "Storage": "compression dtype",
    "Cluster": "tasks cpus gpus memory time partition account max_running options setup",
}

# Of the shipped model `sir`, with I for any state or observable and beta for any parameter.
OUTPUTS = (
    "final_I total_I peak_I peak_time_I min_I time_above_I peak_incidence final_Rt R0 critical_beta dfe_I endemic_I"
    " unstable_endemic_I dfe_growth_rate endemic_growth_rate endemic_period regime bifurcation_a bifurcation_b fold_R0"
)
GLOBAL_INDICES = {
    "sobol": "S1 S1_conf ST ST_conf S2 S2_conf",
    "morris": "mu_star mu_star_conf mu sigma",
    "fast": "S1 ST",
    "dgsm": "dgsm dgsm_conf",
    "prcc": "prcc prcc_conf prcc_p",
    "latin": "",
}
FLAG_NUMBERS = {
    Status: (
        "0 ok 1 no_endemic_state 2 negative_state 3 undefined_output 4 r0_undefined 5 no_disease_free_state"
        " 6 search_failed 7 step_limit 8 diverged 9 not_run 10 no_derived_value 11 infeasible"
    ),
    Regime: "-1 unknown 0 disease_free 1 endemic 2 bistable 3 oscillating",
    Method: "-1 none 0 tsit5 1 kvaerno5 2 dopri5 3 dopri8 4 kvaerno3 5 kvaerno4",
    Optimum: "-1 none 0 distinct 1 flat 2 partly_searched",
    Sampling: "-1 none 0 ok 1 medians_do_not_fit 2 divergences 3 few_effective_draws 4 chains_disagree 5 several_modes",
}


def test_output_names(here):
    series = ["I", "incidence", "Rt", "new_I", "cumulative_I"]
    experiment = {
        "model": "sir",
        "time": {"end": 10},
        "outputs": {"values": OUTPUTS.split(), "series": series, "levels": {"I": 0.1}},
        "sensitivity": {"of": ["R0"]},
        "bifurcation": {"parameter": "beta"},
    }
    others = [*series, "R0_index", "R0_derivative", "status", "solver"]
    assert set(make_plan(experiment, here / "cube.nc", None, Options()).layout.variables) == {*OUTPUTS.split(), *others}


def test_names_of_global_indices():
    found = {name: " ".join(method.index_names(method.takes_second_order)) for name, method in METHODS.items()}
    assert found == GLOBAL_INDICES


def test_the_numbers_of_flags():
    assert {flags: " ".join(f"{flag.value} {flag.name}" for flag in flags) for flags in FLAG_NUMBERS} == FLAG_NUMBERS


def test_python():
    assert set(sweep.__all__) == {*ARGUMENTS, "InputError", "SweepError", "SweepWarning", "__version__"}
    assert {name: " ".join(inspect.signature(getattr(sweep, name)).parameters) for name in ARGUMENTS} == ARGUMENTS


def test_the_command_line():
    commands = {name: each for name, each in typer.main.get_command(app).commands.items() if not each.hidden}
    found = {
        name: [flag[2:] for option in each.params for flag in option.opts if flag[:2] == "--"]
        for name, each in commands.items()
    }
    assert {name: " ".join(flags) for name, flags in found.items()} == FLAGS


def test_experiment_keys():
    found = {schema.__name__.removesuffix("Keys"): " ".join(schema.key_names()) for schema in all_schemas()}
    assert found == KEYS
