"""What a modeller who is used to R, SciPy, odin or Berkeley Madonna writes in a first model, and is told."""

import pytest

import sweep

CLEAN = """import numpy as np
import sweep

def field(t, y, p):
    cases = p.beta * y.S * y.I
    return {"S": -cases, "I": cases - p.gamma * y.I}

model = sweep.Model(field, initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3, "gamma": 0.1})
"""
HEAD = "def field(t, y, p):"
CASES = "cases = p.beta * y.S * y.I"
RATES = '{"S": -cases, "I": cases - p.gamma * y.I}'
START = '{"S": 0.99, "I": 0.01}'
IMPORT = "import sweep"


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        (
            HEAD,
            "def field(y, t, p):",
            "line 4 (`def field(y, t, p):`): this function takes (y, t, p), but it is called",
        ),
        (HEAD, "def field(y, p, t):", "Put them in that order"),
        (HEAD, "def field(t, p, y):", "Put them in that order"),
        (HEAD, "def field(t, y):", "just those arguments"),
        (HEAD, "def field(y, t, beta, gamma):", "as in y.S or p.beta"),
        (HEAD, "field <- function(t, y, p) {\n}\ndef other():", "def field(t, y, p)"),
        (START, f"lambda: {START}", "called with (p)"),
        ("parameters=", 'observables={"all": lambda y: y.S + y.I}, parameters=', "called with (t, y, p)"),
        (CASES, "cases = beta * y.S * y.I", 'line 5 (`cases = beta * y.S * y.I`): "beta" is a parameter. Write p.beta'),
        (CASES, "cases = p.beta * S * I", "Write y.S"),
        (CASES, "cases = y.beta * y.S", "Write p.beta"),
        (CASES, "cases = p.beta * p.S", "Write y.S"),
        (CASES, "cases = p.beta * y[0] * y[1]", "by name"),
        (CASES, "cases = p$beta * y$S", "dot in place of $"),
        (CASES, "cases = p.lambda * y.S", 'p["lambda"]'),
        (CASES, "cases <- p.beta * y.S * y.I", "= in place of <-"),
        (CASES, "cases = p.beta * y.S * y.I^2", "Write **"),
        (CASES, "cases = p.beta * y.S * y.I / 10^6", "1e6"),
        (CASES, "cases = p.beta * exp(-y.I)", "jnp.exp"),
        (CASES, "cases = p.beta * PI", "jnp.pi"),
        (CASES, "cases = jnp.exp(-y.I)", "import jax.numpy as jnp"),
        (CASES, "cases = p.beta * TIME", "first argument, t"),
        (CASES, "cases = ifelse(t < 5, 1, 0)", "jnp.where"),
        (CASES, "cases = IF t < 5 THEN 1 ELSE 0", "jnp.where"),
        (CASES, "cases = if (t < 5) 1 else 0", "jnp.where"),
        (CASES, "cases = p.beta %*% y.I", "Write @"),
        (CASES, "cases = (t > 1) && (t < 2)", "Write & and |"),
        (CASES, "rates = np.zeros(2)\n    rates[0] = -y.S", "filled in place"),
        (CASES, "d/dt(S) = -beta * S * I", "Return the rates"),
        (CASES, "dS/dt = -beta * S * I", "Return the rates"),
        (CASES, "deriv(S) <- -beta * S * I", "Return the rates"),
        (RATES, '{"dS": -cases, "dI": cases}', 'Did you mean "S"?'),
        (RATES, "{S = -cases, I = cases}", "quotes and colons"),
        (RATES, "{S: -cases, I: cases}", "quotes and colons"),
        (RATES, "np.array([-cases, cases])", "Return a dict by state"),
        (CASES, "cases = p.beta(1 - y.S)", "Write * between"),
        (CASES, "cases = p.beta y.S", "Write * between"),
        (CASES, "cases = p.beta * [1 - y.S]", "round brackets"),
        (CASES, "cases = y.S.*y.I", "without a dot"),
        (CASES, "cases = y.S * y.I / N", "N = y.S + y.I"),
        (CASES, "cases = np.sum(y) * 2", "by its name"),
        (CASES, "cases = y.S[0]", "single number"),
        (CASES, "cases = DELAY(y.I, 5)", "chain of states"),
        (CASES, "cases = np.random.binomial(y.S, 0.1)", "binomial(y.S, 0.1)`): A model is deterministic"),
        (CASES, "with(as.list(c(y, p)), {", "Leave out with()"),
        ("0.1}", "lambda t: 0.1}", "[[changes]]"),
        (RATES, "list(c(-cases, cases))", "R's c()"),
        (RATES, "", "returns nothing. Return a dict"),
        (IMPORT, "", "Add `import sweep`"),
        (IMPORT, "import episweep", "Write `import sweep`"),
        (IMPORT, IMPORT + "\nN = 10^6", "line 3 (`N = 10^6`): Python would misread this"),
        (IMPORT, IMPORT + "\nINIT S = 0.99", "initial={"),
        (IMPORT, IMPORT + "\nMETHOD RK4", "[solver]"),
        (IMPORT, IMPORT + "\nbeta = user(0.3)", "parameters={"),
        ("sweep.Model", "Model", "from sweep import Model"),
        ("sweep.Model", "sweep.model", "with a capital"),
        ("initial=", "y0=", "called initial"),
        ("parameters=", "parms=", "called parameters"),
        ("parameters=", "times=range(9), parameters=", "[time]"),
        (START, "[0.99, 0.01]", 'Write {"name": ...}'),
        ("0.1}", '"1/7"}', "without quotes"),
        ("0.1}", "sweep.Parameter(0.1, (0, 1))}", "bounds=(0, 1)"),
        ("0.1}", "sweep.Parameter(0.1, min=0)}", "called bounds"),
    ],
)
def test_the_advice_fits(tmp_path, old, new, advice):
    (tmp_path / "flu.py").write_text(CLEAN.replace(old, new))
    with pytest.raises(sweep.InputError) as caught:
        sweep.load_model(tmp_path / "flu.py")
    assert advice in str(caught.value)


def test_odd_but_right_python_still_loads(tmp_path):
    text = CLEAN.replace(HEAD, "FLAGS = 6 ^ 3\ndef field(x, y, p, unused=1 <-2):")
    (tmp_path / "flu.py").write_text(text)
    assert list(sweep.load_model(tmp_path / "flu.py").states) == ["S", "I"]
