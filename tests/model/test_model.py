"""A faulty model is refused when it loads, with the user's own line and what to write."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.base import shipped
from tests.support import close, notes, solve

HEAD = "import math\nimport numpy as np\nimport sweep\n\n"
GOOD = """def new(t, y, p):
    return {"I": p.beta * y.S * y.I}

def field(t, y, p):
    cases = p.beta * y.S * y.I
    return {"S": -cases, "I": cases - p.gamma * y.I}

model = sweep.Model(field, {"S": 0.99, "I": 0.01}, {"beta": 0.3, "gamma": 0.1}, infected=["I"], new_infections=new)
"""
CASES = "cases = p.beta * y.S * y.I"


@pytest.mark.parametrize(
    ("old", "new", "line", "advice"),
    [
        (CASES, "cases = p.beta * y.S * np.exp(y.I)", 9, "jnp.exp in place of np.exp"),
        (CASES, "cases = p.beta * y.S * math.exp(y.I)", 9, "jnp.exp in place of math.exp"),
        (CASES, "cases = p.beta * y.S * y.I if y.I > 0 else 0", 9, "jnp.where"),
        (CASES, "cases = max(p.beta * y.S * y.I, 0)", 9, "jnp.maximum"),
        (CASES, "cases = p.betta * y.S * y.I", 9, 'Did you mean "beta"?'),
        (CASES, "S, I = y", 9, "Read each by its name"),
        (CASES, "cases = p.beta * y.S *", 9, "SyntaxError"),
        (CASES, "cases = rate * y.S", 9, "NameError"),
        ('"S": -cases, ', "", 10, 'omits the state S. Add "S"'),
        ('"S": -cases, ', '"S": -cases, "R": 0, ', 10, '"R", which is not a state'),
        ('"S": -cases, ', '"S": -cases * np.ones(3), ', 10, "shape (3,), but that state has the shape ()"),
        ('"S": -cases, ', '"S": None, ', 10, "Give a real number"),
        ('{"S": -cases, "I": cases - p.gamma * y.I}', "[-cases, cases]", 10, "Return a dict by state"),
        (CASES, "cases = 0.5 * p.beta * y.S * y.I", 6, "not those that the field adds"),
        (CASES, "cases = p.beta * y.S * y.I / (y.S + y.I)", 6, "not those that the field adds"),
        ('"I": cases - p.gamma', '"I": -p.gamma', 6, "not those that the field adds"),
        ('return {"I": p.beta', 'return {"S": p.beta', 6, "not an infected state"),
        ('infected=["I"]', 'infected=["J"]', 12, '"J" is not a state'),
        ('"gamma": 0.1', '"gamma": sweep.Parameter(-1, bounds=(0, None))', 12, "it must be at least 0"),
        ('"gamma": 0.1', '"gamma": 0.1, "a/b": 1', 12, "no usable name"),
        ('"gamma": 0.1', '"gamma": sweep.Parameter(0.1, unit=None)', 12, "Write it as text"),
        ('"gamma": 0.1', '"gamma": True', 12, "Give finite numbers"),
        ('"S": 0.99', '"S": [0.5, 0.4]', 12, "it has no dims"),
        ("new_infections=new", 'new_infections=new, disease_free=lambda p: {"S": 1.0, "I": 0.1}', 12, "Give it 0"),
    ],
)
def test_a_fault_points_at_the_users_line(tmp_path, old, new, line, advice):
    path = tmp_path / "mine.py"
    path.write_text(HEAD + GOOD.replace(old, new))
    with pytest.raises(sweep.InputError) as caught:
        sweep.load_model(path)
    assert str(caught.value).startswith(f"mine.py, line {line} ")
    assert advice in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_model_made_in_python_is_checked_at_once():
    with pytest.raises(sweep.InputError, match="omits the state B"):
        sweep.Model(lambda t, y, p: {"A": -y.A}, {"A": 1.0, "B": 0.0})
    plain = sweep.load_model("seir")
    with pytest.raises(sweep.InputError, match='not an equilibrium: there "S" changes'):
        sweep.Model(
            plain.field,
            plain.states,
            plain.parameters,
            infected=["E", "I"],
            new_infections=plain.new_infections,
            disease_free=lambda p: {"S": 70.0},
        )


def test_deaths_that_depend_on_density_are_not_mistaken_for_infection():
    def field(t, y, p):
        new, death = p.beta * y.S * y.I, p.k * (y.S + y.I)
        return {"S": p.r * (y.S + y.I) - new - death * y.S, "I": new - death * y.I}

    new = lambda t, y, p: {"I": p.beta * y.S * y.I}  # noqa: E731
    model = sweep.Model(
        field, {"S": 3.0, "I": 1.0}, {"beta": 0.02, "k": 0.01, "r": 0.5}, infected=["I"], new_infections=new
    )
    close(solve(model, ["R0"]).R0, 2, rtol=1e-10)


def test_files_with_several_models_helpers_and_arrays_in_full_precision(tmp_path):
    (tmp_path / "rates.py").write_text("RATE = 0.1\n")
    text = "import jax.numpy as jnp, sweep, rates\nK = jnp.array(rates.RATE)\n"
    text += "".join(
        f'{name} = sweep.Model(lambda t, y, p: {{"y": {k} * K}}, {{"y": 0.0}})\n'
        for name, k in (("one", 1), ("two", 2))
    )
    (tmp_path / "both.py").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    with pytest.raises(sweep.InputError, match=r'Choose one: "both\.py:one"'):
        sweep.load_model(tmp_path / "both.py")
    close(solve(f"{tmp_path}/both.py:two", ["final_y"], end=1).final_y, 0.2, rtol=1e-14)
    (tmp_path / "rates.py").write_text("RATE = 0.3\n")
    close(solve(f"{tmp_path}/both.py:two", ["final_y"], end=1).final_y, 0.6, rtol=1e-14)


def test_single_precision_constants_are_reported():
    rate = jnp.array([0.1, 0.2])
    model = sweep.Model(lambda t, y, p: {"y": rate}, {"y": sweep.State(0, dims=["k"])}, dims={"k": [1, 2]})
    assert "float32" in notes(solve(model, ["final_y"], end=1))


def test_an_observable_whose_shape_is_ambiguous_must_name_its_dimension():
    def make(observable):
        start = {"y": sweep.State(np.arange(4).reshape(2, 2), dims=["age", "town"])}
        return sweep.Model(
            lambda t, y, p: {"y": 0},
            start,
            observables={"sums": observable},
            dims={"age": ["a", "b"], "town": ["x", "y"]},
        )

    with pytest.raises(sweep.InputError, match="fits several"):
        make(lambda t, y, p: y.y.sum(0))
    cube = solve(
        make(sweep.Observable(lambda t, y, p: y.y.sum(0), dims=["town"])),
        ["final_sums", "final_y"],
        end=1,
        grid={"initial_y[b,x]": [10]},
    )
    assert cube.final_sums.sel(town="x").item() == 10
    assert cube.final_y.sel(age="a", town="y").item() == 1


def test_too_many_states_are_refused():
    with pytest.raises(sweep.InputError, match="the limit is 2,000"):
        sweep.Model(lambda t, y, p: {"y": 0}, {"y": sweep.State(0, dims=["k"])}, dims={"k": range(3000)})


@pytest.mark.parametrize("name", shipped.models())
def test_every_shipped_parameter_is_described(name):
    for parameter in sweep.load_model(name).parameters.values():
        assert parameter.unit and parameter.doc and parameter.source
        assert math.isfinite(parameter.bounds[0])
