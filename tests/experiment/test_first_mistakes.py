"""What a modeller who is used to R, SciPy, odin or Berkeley Madonna writes in a first experiment, and is told."""

import pytest

import sweep
from sweep.experiment import habits
from sweep.experiment.document import document_schema
from sweep.experiment.resolve import load_experiment

CLEAN = """model = "sir"
[parameters]
gamma = 0.1
[grid]
beta = [0.2, 0.3]
[time]
end = 100
[outputs]
values = ["peak_I"]
"""
TOP = 'model = "sir"\n'
GAMMA = "gamma = 0.1"
AXIS = "[0.2, 0.3]"
END = "end = 100"
PEAK = "peak_I"
SAMPLE = END + "\n[sample]\nn = 256\n"
FACTOR = SAMPLE + "[sample.factors]\ninitial_I = "
CHANGE = END + '\n[[changes]]\nparameter = "gamma"\n'

NOT_TOML = [
    (GAMMA, "gamma = .5", "0 before the decimal point"),
    (AXIS, "[0.2, .3]", "0 before the decimal point"),
    (AXIS, "{ linspace = [.1, .5, 5] }", "0 before the decimal point"),
    (END, "end = 100.", "digit after the decimal point"),
    (GAMMA, "gamma = 1.e-3", "digit after the decimal point"),
    (GAMMA, "gamma <- 0.1", "= in place of <-"),
    (GAMMA, "gamma: 0.1", "= in place of the colon"),
    (AXIS, '{"linspace": [0, 1, 5]}', "= in place of the colon"),
    (GAMMA, "gamma = 0.1;", "Remove the semicolon"),
    (GAMMA, "gamma = 0.1,", "Remove the comma"),
    (GAMMA, "gamma = 0.1 ; recovery", "comment with #"),
    (GAMMA, "// recovery", "comment with #"),
    (GAMMA, "{recovery rate}", "comment with #"),
    (GAMMA, "gamma = 0.1, initial_I = 0.02", "line of its own"),
    (GAMMA, "gamma 0.1", "Put = between"),
    (GAMMA, "gamma =", "Give a value"),
    (GAMMA, "gamma = NA", "Give a value"),
    (GAMMA, "gamma = 1/7  # a week", 'need quotes: "1/365"'),
    (GAMMA, "gamma = 1/days", "[derived]"),
    (GAMMA, "gamma = 1 - 0.3", "[derived]"),
    (GAMMA, "gamma = 10^-3", "1e-3"),
    (GAMMA, "gamma = 2*10**-3", "1e-3"),
    (GAMMA, "gamma = 10%", "0.05 for 5%"),
    (GAMMA, "initial_S = 1,000,000", "without commas"),
    (GAMMA, "initial I = 0.1", "initial_I"),
    (GAMMA, "INIT I = 0.1", "initial_I"),
    (GAMMA, "initial(I) <- 0.1", "initial_I"),
    (GAMMA, "d/dt(S) = -beta*S*I", "Equations go in a model"),
    (GAMMA, "deriv(S) <- -beta*S*I", "Equations go in a model"),
    (GAMMA, "gamma = 0.1\ngamma = 0.2", "only once"),
    (GAMMA, "gamma = runif(100, 0, 1)", "{ uniform ="),
    (AXIS, "c(0.2, 0.3)", "square brackets"),
    (AXIS, "(0.2, 0.3)", "square brackets"),
    (AXIS, "{0.2, 0.3}", "square brackets"),
    (AXIS, "0.2, 0.3", "square brackets"),
    (AXIS, "[0.2 0.3]", "commas between"),
    (AXIS, "[0.2, 0.3", "Close the list"),
    (AXIS, "seq(0.1, 0.5, by = 0.1)", "{ linspace ="),
    (AXIS, "np.linspace(0.1, 0.5, 5)", "{ linspace ="),
    (AXIS, "0.1:0.1:0.5", "{ linspace ="),
    (END, "end = 100 days", "number alone"),
    (END, "end = 100L", "number alone"),
    (END, "end = 31/12/2020", "year-month-day"),
    (END, SAMPLE + "second_order = TRUE", "small letters"),
    (END, END + "\n[parameters]", "header may stand only once"),
    (END, END + "\n[changes]\n[changes]", "two brackets"),
    (END, END + "\n[scenarios.no masks]", "in quotes"),
    ("[time]", "[time", "Close the header"),
    ('"sir"', "sir", "need quotes"),
    ('"sir"', "flu.py", "need quotes"),
    ('"sir"', '"sir', "Close the quotes"),
    ('["peak_I"]', "[R0, peak_I]", "need quotes"),
    ('["peak_I"]', '"R0", "peak_I"', "square brackets"),
    (GAMMA, "gamma = exp(-1)", "[derived]"),
    (GAMMA, "gamma = 1./7", 'need quotes: "1/365"'),
    (GAMMA, "gamma = −0.1", "plain hyphen"),
    (GAMMA, "gamma = 0.1 {recovery}", "comment with #"),
    (GAMMA, "I(0) = 0.1", "initial_I"),
    (AXIS, "[1/3, 1/5]", "Each quotient needs quotes"),
    (AXIS, "[0.1; 0.2]", "commas between"),
    (AXIS, "[0.1, 0.2, ..., 1]", "{ linspace ="),
    (END, "times = seq(0, 100, 1)", "start, end and every"),
]
MISPLACED = [
    (TOP + "[parameters]", "[parameters]\n" + TOP, '"model" under [parameters]. Move that line to the top'),
    (TOP, "[[changes]]\n" + TOP, "Move that line to the top"),
    (TOP, "", 'Add model = "sir"'),
    (TOP, '[model]\nname = "sir"\n', "[model] is no section"),
    (END, END + '\ntitle = "Flu"', "Move that line to the top"),
    (GAMMA, 'title = "Flu"', "Move that line to the top"),
    ("[parameters]\n", "", "put it under [parameters]"),
    (TOP, TOP + "N = 1000\n", "put it under [parameters]"),
    (TOP, TOP + END + "\n", "belongs under [time]"),
    ("[time]\n", "", "belongs under [time]"),
    ("[outputs]\n", "", "belongs under [outputs]"),
    (GAMMA, "STOPTIME = 100", '"end", under [time]'),
    (END, END + "\nrtol = 1e-8", "belongs under [solver]"),
    ("[time]", "[[time]]", "Write the header [time]"),
    (TOP, TOP + 'solver = "lsoda"\n', "Write the header [solver]"),
    (GAMMA, "gamma = { linspace = [0, 1, 5] }", "under [grid]"),
    (GAMMA, "gamma = { uniform = [0, 1] }", "under [sample.factors]"),
    (AXIS, "{ uniform = [0, 1] }", "under [sample.factors]"),
    (END, SAMPLE + "initial_I = { uniform = [0, 1] }", "under [sample.factors]"),
    (END, FACTOR + "{ linspace = [0, 1, 5] }", "under [grid]"),
]
OTHERS_WORDS = [
    (AXIS, "{ logspace = [-3, 0, 4] }", "geomspace = [0.001, 1, 4]"),
    (AXIS, "{ logspace = [0.001, 1, 4] }", "Write geomspace"),
    (AXIS, "{ arange = [0, 1, 0.1] }", "a count and not a step"),
    (AXIS, "{ from = 0, to = 1, by = 0.1 }", "a count and not a step"),
    (AXIS, "{ linspace = [0, 1, 0.1] }", "count and not a step"),
    ("[parameters]", "[parms]", '"parameters"?'),
    ("[parameters]", "[initial]", "initial_I = 0.01"),
    ("[grid]", "[sweep]", '"grid"?'),
    ("[grid]", "[[events]]", "[[changes]]"),
    (GAMMA, "I0 = 0.02", '"initial_I"'),
    (GAMMA, "S_ini = 0.9", '"initial_S"'),
    (GAMMA, "R0 = 2.5", '{ R0 = "target" }'),
    (GAMMA, 'gamma = "1/days"', "[derived]"),
    (GAMMA, 'gamma = "10%"', "0.05 for 5%"),
    (GAMMA, 'gamma = "rates.csv"', "{ file ="),
    (GAMMA, 'gamma = "10²"', "power of ten with e"),
    (GAMMA, 'gamma = "0.3¹"', "footnote"),
    (END, "tmax = 100", '"end"?'),
    (END, "stop = 100", '"end"?'),
    (END, END + "\ndt = 0.1", '"every"?'),
    (END, "t_span = [0, 100]", "Give start and end"),
    (END, END + '\n[solver]\nmethod = "RK45"', '"dopri5"?'),
    (END, END + '\n[solver]\nmethod = "lsoda"', '"auto"?'),
    (END, END + '\n[solver]\nmethod = "euler"', "max_step"),
    (END, END + "\n[solver]\nhmax = 1", '"max_step"?'),
    (END, SAMPLE + 'method = "lhs"\n[sample.factors]', '"latin"?'),
    (END, FACTOR + "{ runif = [0, 1] }", '"uniform"?'),
    (END, FACTOR + "{ lnorm = { meanlog = 0, sdlog = 1 } }", '"lognormal"?'),
    (END, FACTOR + "{ uniform = { min = 0, max = 1 } }", '"low"?'),
    (END, FACTOR + "{ uniform = { loc = 0, scale = 1 } }", "low = ..., high = ..."),
    (END, FACTOR + "{ normal = { mu = 0.1, sigma = 0.01 } }", '"mean"?'),
    (END, FACTOR + "{ lognormal = { mean = 0.1, sd = 0.01 } }", "those of the logarithm"),
    (END, FACTOR + "{ exponential = 2 }", "rate = ..."),
    (END, CHANGE + "start = 5\nscale = 2", '"from"?'),
    (END, CHANGE + "to = 5\nscale = 2", "until"),
    (END, CHANGE + "reduction = 0.3", "share that is left"),
    (AXIS, "{ log10 = [-1, 1, 3] }", "geomspace = [0.1, 10, 3]"),
    (AXIS, "{ linspace = { start = 0, stop = 1, num = 5 } }", "[first, last, count]"),
    (AXIS, "{ values = [1, 2] }", "list alone"),
    (GAMMA, "y0 = [0.9, 0.1, 0]", "line of its own"),
    (END, END + '\n[sensitivity]\nmethod = "sobol"', "come from [sample]"),
    (END, SAMPLE, "Add [sample.factors]"),
    (END, FACTOR + "{ plusminus = 20 }", "Give 20% as 0.2"),
    (END, END + "\n[[changes]]\ngamma = 0.2", 'parameter = "beta"'),
    (END, END + '\n[[scenarios]]\nname = "a"', "[scenarios.masks]"),
    ("[outputs]\nvalues", "outputs", "under [outputs]"),
    ('values = ["peak_I"]', "peak_I = true", "List the outputs"),
]
OUTPUTS = [
    (PEAK, "max_I", '"peak_I"'),
    (PEAK, "Imax", '"peak_I"'),
    (PEAK, "max(I)", '"peak_I"'),
    (PEAK, "I_peak", '"peak_I"'),
    (PEAK, "max_incidence", '"peak_incidence"'),
    (PEAK, "peak_prevalence", '"peak_I"'),
    (PEAK, "time_to_peak", '"peak_time_I"'),
    (PEAK, "peak_I_time", '"peak_time_I"'),
    (PEAK, "R_end", '"final_R"'),
    (PEAK, "auc_I", '"total_I"'),
    (PEAK, "I_star", '"endemic_I"'),
    (PEAK, "beta_crit", '"critical_beta"'),
    (PEAK, "final_size", '"total_incidence"'),
    (PEAK, "attack_rate", '"total_incidence"'),
    (PEAK, "R_eff", '"Rt", under series'),
    (PEAK, "max_i", '"peak_I"'),
    (PEAK, "peak_cases", '"peak_incidence"'),
    (PEAK, "R_inf", '"final_R"'),
    (PEAK, "peak_E", 'no state or observable "E". Choose from S, I, R'),
    (PEAK, "peak_incidense", 'Did you mean "incidence"?'),
    (PEAK, "beta", "It is a parameter"),
    (PEAK, "R0_sensitivity", "[sensitivity]"),
    ('values = ["peak_I"]', 'series = ["new_cases"]', '"new_incidence", under series'),
    (PEAK, "Ro", '"R0"'),
    (PEAK, "mean_I", 'divide "total_I"'),
    (PEAK, "R0_mean", "[sample]"),
    (PEAK, "I+R", "observables="),
    (PEAK, "R0, peak_I", "its own quotes"),
    ('values = ["peak_I"]', 'series = ["prevalence"]', '"I", under series'),
    ('values = ["peak_I"]', 'series = ["cases"]', 'incidence", under series'),
    ('values = ["peak_I"]', 'states = ["I"]', '"series"?'),
]


@pytest.mark.parametrize(("old", "new", "advice"), NOT_TOML + MISPLACED + OTHERS_WORDS + OUTPUTS)
def test_the_advice_fits(here, old, new, advice):
    (here / "flu.toml").write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(sweep.InputError) as caught:
        load_experiment("flu.toml")
    assert advice in str(caught.value)


def test_a_misplaced_key_is_sent_to_a_section_that_has_it():
    for section, keys in habits.HOMES.items():
        annotation = document_schema().model_fields[section].annotation
        schema = getattr(annotation, "__args__", [annotation])[0]
        assert set(keys) <= set(schema.key_names())


def notes_on(model, **sections):
    return " ".join(load_experiment({"model": model, "outputs": {"values": ["R0"]}, **sections}).notes)


def unitless(initial, **parameters):
    def new(t, y, p):
        return {"I": y.S * y.I}

    def field(t, y, p):
        return {"S": -y.S * y.I, "I": y.S * y.I - y.I}

    return sweep.Model(field, initial, parameters, infected=["I"], new_infections=new)


@pytest.mark.parametrize(
    ("model", "sections", "said"),
    [
        ("sir", {"parameters": {"initial_I": 100}}, "initial_I reaches 100, but the model's own starting values are"),
        ("sir", {"grid": {"initial_I": [0.1, 10]}}, "initial_I reaches 10,"),
        ("sir", {"sample": {"n": 256, "factors": {"initial_I": {"uniform": [1, 5]}}}}, "initial_I reaches 5,"),
        ("sir", {"parameters": {"initial_I": 1}}, "as much as 1.99"),
        ("sir", {"scenarios": {"a": {}, "b": {"initial_R": 0.4}}}, "as much as 1.4, but"),
        ("age_seir", {"parameters": {"initial_I": 1e-4}}, "less than one person"),
        ("age_seir", {"parameters": {"initial_S": [0.24, 0.58, 0.18]}}, "initial_S is at most 0.58"),
    ],
)
def test_a_starting_value_on_another_scale_gets_a_note(model, sections, said):
    assert said in notes_on(model, **sections)


def test_a_starting_value_that_fits_gets_none():
    assert not notes_on("sir", grid={"initial_I": [1e-6, 0.1]})
    assert not notes_on("sir", scenarios={"a": {}, "b": {"initial_S": 0.5, "initial_R": 0.49}})
    assert not notes_on("sir", grid={"initial_R": [0, 0.5]}, derived={"initial_S": "0.99 - initial_R"})
    assert not notes_on("age_seir", grid={"initial_I": [0, 0.5, 100]})


def test_without_units_the_scale_is_told_from_the_models_own_start():
    assert "fractions" in notes_on(unitless({"S": 0.999, "I": 0.001}), parameters={"initial_I": 10})
    assert "counts people" in notes_on(unitless({"S": 999, "I": 1}), parameters={"initial_I": 0.01})
    scaled = unitless(lambda p: {"S": 0.99 * p.N, "I": 0.01 * p.N}, N=1)
    assert "fractions" in notes_on(scaled, parameters={"initial_I": 10})
    assert not notes_on(scaled, parameters={"initial_I": 10, "N": 1e6})
