"""Picks the draws out of the cube of a fit, which holds much else, so that a [table] can read them."""

import numpy as np

from sweep.base import sampling
from sweep.base.errors import InputError
from sweep.base.names import listing

from .variables import Variable, Variables


def only_draws(variables: Variables) -> Variables:
    """Each parameter's draws under its own name, over (chain, draw). Anything but a fit's cube stays as it is.

    What the fit's cell had from a grid or a scenario comes along, with the same value in each draw.
    """
    drawn = {each.draws_of: each for each in variables.by_name.values() if each.draws_of}
    if not drawn:
        _check_is_no_best_fit(variables)
        return variables

    by_name = {name: _of_one_cell(variable) for name, variable in drawn.items()}
    shape = next(iter(by_name.values())).values.shape
    dims = next(iter(by_name.values())).dims
    of_cell = []
    for name in sorted(variables.coordinates - {*sampling.DIMS, *drawn}):
        coordinate = variables.by_name.get(name)
        if coordinate is not None and coordinate.is_numeric and coordinate.values.size == 1:
            by_name[name] = coordinate._replace(dims=dims, values=np.full(shape, coordinate.values.item()))
            of_cell.append(name)

    _pass_on_trouble(variables)
    return Variables(by_name, set(of_cell), variables.account)


def _check_is_no_best_fit(variables: Variables) -> None:
    """The cube of a fit by maximum likelihood is known by an estimate that has a profile."""
    for name in variables.by_name:
        if name.startswith("fitted_") and f"profile_{name.removeprefix('fitted_')}" in variables.by_name:
            raise InputError(
                'holds the best estimates of a fit, but no draws. Fit again with method = "posterior" under [fit].'
            )


def _of_one_cell(variable: Variable) -> Variable:
    sizes = dict(zip(variable.dims, variable.values.shape, strict=True))
    # If the two have been stacked into one, that comes last.
    dims = tuple(dim for dim in sizes if dim in sampling.DIMS) or variable.dims[-1:]
    of_cells = [dim for dim, size in sizes.items() if dim not in dims and size > 1]
    if of_cells:
        raise InputError(
            f"holds a fit for each {listing(of_cells)}. Fit only the one that is meant, or from Python give"
            f" cube.isel({of_cells[0]}=0) as the table."
        )
    return variable._replace(dims=dims, values=variable.values.reshape([sizes[dim] for dim in dims]))


def _pass_on_trouble(variables: Variables) -> None:
    """Whoever uses the draws should hear again what was wrong with them."""
    verdict = variables.by_name.get(sampling.VERDICT)
    if verdict is None or not verdict.is_numeric:
        return
    for trouble, words in sampling.TROUBLES.items():
        if trouble > sampling.Sampling.medians_do_not_fit and (verdict.values == trouble).any():
            variables.account.doubt(f"In the fit that gave these draws, {words}")
