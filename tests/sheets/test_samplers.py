"""Draws as CmdStan, RStan, PyMC and ArviZ leave them."""

from pathlib import Path

import numpy as np
import pytest
import xarray

import sweep
from tests.sheets.support import columns_of, load, load_table, table

AGES = ["0-19", "20-64", "65+"]
ELEMENTS = [f"susceptibility[{age}]" for age in AGES]
ADAPTED = "# Adaptation terminated\n# Step size = 0.8\n# Diagonal elements of inverse mass matrix:\n# 0.5, 0.25\n"


def chain(draws, warm_up=8, adapted=ADAPTED, settings="#     save_warmup = true\n#     num_warmup = 8\n"):
    rows = "".join(f"-3,{draw}\n" for draw in draws)
    return (
        f"# model = sir_model\n{settings}lp__,beta\n"
        + "-90,9\n" * warm_up
        + adapted
        + rows
        + "# \n#  Elapsed Time: 1 s\n"
    )


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (chain([1, 2, 3]), "8 warm-up rows skipped"),
        (chain([1, 2, 3], settings=""), "8 warm-up rows skipped"),
        (chain([1, 2, 3], adapted=""), "8 warm-up rows skipped"),
        (chain([1, 2, 3], 3, "", "# warmup=8\n# save_warmup=1\n# thin=3\n"), "3 warm-up rows skipped"),
        (chain([1, 2, 3], 0, settings="# save_warmup = 0 (Default)\n# num_warmup = 8\n"), '"lp__"'),
        (chain([1, 2, 3], 1, "", "# method = variational\n"), "1 variational mean skipped"),
        (chain([1, 2]) + chain([3]), "16 warm-up rows skipped"),
        (chain([1, 2]) + chain([3]).replace("lp__,beta\n", ""), "16 warm-up rows skipped"),
        ([chain([1, 2]), chain([3])], "8 warm-up rows skipped"),
    ],
)
def test_only_draws_from_the_posterior_are_run(content, said):
    experiment = load_table(content)
    assert columns_of(experiment) == {"beta": [1, 2, 3]}
    assert said in experiment.reading[-1]


def test_a_file_a_chain(here):
    (here / "chain_1.csv").write_text("beta,gamma\n1,4\n2,5\n")
    (here / "chain_2.csv").write_text("gamma,beta\n6,3\n")
    assert table(Path("chain_*.csv")) == {"beta": [1, 2, 3], "gamma": [4, 5, 6]}
    with pytest.raises(sweep.InputError, match="names a file twice"):
        table([Path("chain_1.csv"), Path("chain_*.csv")])
    with pytest.raises(sweep.InputError, match="sets beta, but the first file sets beta, gamma"):
        table([Path("chain_1.csv"), "beta\n1\n"])
    with pytest.raises(sweep.InputError, match="only warm-up"):
        table(chain([], 5, ""))


@pytest.mark.parametrize(
    "form", ["susceptibility.{one}", "susceptibility[{one}]", "susceptibility[{zero}]", "susceptibility__{zero}"]
)
def test_numbered_elements(form):
    header = ",".join(form.format(zero=place, one=place + 1) for place in (2, 0, 1))
    assert table(f"{header}\n30,10,20\n", "age_seir") == dict(zip(ELEMENTS, [[10], [20], [30]], strict=True))


def test_numbers_that_may_count_from_either_end():
    assert table("lp__,susceptibility[1]\n0,5\n", "age_seir") == {"susceptibility[0-19]": [5]}
    assert table("contacts.1.2\n5\n", "age_seir") == {"contacts[0-19,20-64]": [5]}
    assert table("contacts[1,3],beta\n5,0.5\n", "age_seir") == {
        "contacts[0-19,65+]": [5],
        "beta": [0.5],
    }
    with pytest.raises(sweep.InputError, match="may count from 0 or from 1"):
        table("susceptibility[1]\n5\n", "age_seir")
    with pytest.raises(sweep.InputError, match="do not fit its shape"):
        table("susceptibility.4\n5\n", "age_seir")
    with pytest.raises(sweep.InputError, match="two columns"):
        table("susceptibility,susceptibility.1\n5,6\n", "age_seir")


def test_hundreds_of_other_columns():
    others = [f"{name}.{number}" for name in ("y_rep", "log_lik") for number in range(1, 3001)]
    content = ",".join(["beta", *others]) + "\n" + ",".join(["0.5"] + ["nan", "3"] * 3000) + "\n"
    with pytest.raises(sweep.InputError, match=r'add ignore = \["y_rep", "log_lik"\]'):
        table(content)
    for ignore in (["y_rep", "log_lik"], ["y_*", "log_lik.*"], "*"):
        experiment = load_table(content, ignore=ignore)
        assert columns_of(experiment) == {"beta": [0.5]}
        assert '6,000 columns skipped ("y_rep", "log_lik")' in experiment.reading[0]


DRAWS = np.arange(18.0).reshape(2, 3, 3)
BY_ELEMENT = dict(zip(ELEMENTS, DRAWS.reshape(6, 3).T.tolist(), strict=True))


def posterior(dim="susceptibility_dim_0", labels=(0, 1, 2), draws=DRAWS):
    coordinates = {"chain": [0, 1], "draw": [0, 1, 2], dim: list(labels)}
    return xarray.Dataset({"susceptibility": (("chain", "draw", dim), draws)}, coordinates)


@pytest.mark.parametrize(
    "draws",
    [
        posterior(),
        posterior().drop_vars("susceptibility_dim_0"),
        posterior("age", AGES[::-1], DRAWS[..., ::-1]),
        posterior("group", ["[0,20)", "[20,65)", "[65,Inf)"]),
        posterior().transpose("susceptibility_dim_0", "chain", "draw"),
    ],
)
def test_arviz_draws_of_a_vector(draws):
    tree = xarray.DataTree.from_dict({"posterior": draws, "warmup_posterior": draws + 100})
    tree.to_netcdf("fit.nc")
    from_file = load_table(Path("fit.nc"), "age_seir")
    assert columns_of(from_file) == BY_ELEMENT
    assert "warmup_posterior" in from_file.reading[0]
    for held in (tree, draws, draws.susceptibility, draws.stack(sample=("chain", "draw"))):
        assert columns_of(load("age_seir", table=held)) == BY_ELEMENT


def test_draws_that_do_not_fit_the_model():
    with pytest.raises(sweep.InputError, match="but gamma has one number"):
        table(posterior().rename(susceptibility="gamma"), "age_seir")
    with pytest.raises(sweep.InputError, match="but gamma has one number"):
        table(posterior("region").isel(chain=0).rename(susceptibility="gamma"), "age_seir")
    with pytest.raises(sweep.InputError, match='"old" is not one of the model'):
        table(posterior("age", ["old", "middle", "young"]), "age_seir")
    with pytest.raises(sweep.InputError, match=r"has the shape \(2,\)"):
        table(posterior(labels=(0, 1), draws=DRAWS[..., :2]), "age_seir")
    with pytest.raises(sweep.InputError, match='Did you mean "susceptibility"'):
        table(posterior().rename(susceptibility="suceptibility"), "age_seir")
