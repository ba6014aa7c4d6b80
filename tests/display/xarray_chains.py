"""Random chains of the things that people do to a cube in xarray, and what must hold of the result."""

import io
import math
import warnings

import numpy as np
import pandas
import xarray
from matplotlib.figure import Figure

import sweep


def _pick(rng, items):
    items = list(items)
    return items[rng.integers(len(items))]


def _dim(rng, cube):
    return _pick(rng, cube.dims)


def _variable(rng, cube):
    return cube if isinstance(cube, xarray.DataArray) else cube[_pick(rng, cube.data_vars)]


def _some(rng, cube, dim):
    return rng.permutation(cube.sizes[dim])[: rng.integers(1, 5)]


def _condition(rng, cube):
    variable = _variable(rng, cube).compute()
    return variable >= variable.median()


def one_position(rng, cube):
    dim = _dim(rng, cube)
    return cube.isel({dim: rng.integers(cube.sizes[dim])}, drop=rng.random() < 0.4)


def several_positions(rng, cube):
    dim = _dim(rng, cube)
    return cube.isel({dim: _some(rng, cube, dim)})


def sliced(rng, cube):
    ranges = [slice(None, None, -1), slice(None, None, -1), slice(1, None, 2), slice(0, 1), slice(2, None), slice(0, 0)]
    return cube.isel({_dim(rng, cube): _pick(rng, ranges)})


def pointwise(rng, cube):
    dims = [_dim(rng, cube), _dim(rng, cube)]
    return cube.isel({dim: xarray.DataArray(rng.integers(cube.sizes[dim], size=4), dims="point") for dim in dims})


def masked(rng, cube):
    return cube.where(_condition(rng, cube), drop=rng.random() < 0.5)


def all_masked(rng, cube):
    return cube.where(False)


def one_variable(rng, cube):
    variable = _variable(rng, cube)
    return variable.rename(None) if rng.random() < 0.2 else variable


def some_variables(rng, cube):
    return cube[list({_pick(rng, cube.data_vars): 0 for _ in range(3)})]


def against_the_first(rng, cube):
    first = cube.isel({_dim(rng, cube): 0})
    return cube - first if rng.random() < 0.5 else cube / first


def reduced(rng, cube):
    dim = _dim(rng, cube)
    if rng.random() < 0.2:
        return cube.compute().quantile([0.1, 0.9], dim)
    return getattr(cube, _pick(rng, ["mean", "max", "sum", "cumsum"]))(dim, keep_attrs=rng.random() < 0.7)


def squeezed(rng, cube):
    return cube.squeeze(drop=rng.random() < 0.5)


def transposed(rng, cube):
    dims = list(cube.dims)
    return cube.transpose(*(dims[place] for place in rng.permutation(len(dims))))


def renamed(rng, cube):
    name = _pick(rng, [*cube.dims, *getattr(cube, "data_vars", ())])
    return cube.rename({name: f"my {name}"})


def swapped(rng, cube):
    name = _pick(rng, [name for name in cube.coords if name not in cube.dims and cube[name].ndim == 1])
    return cube.swap_dims({cube[name].dims[0]: name})


def stacked(rng, cube):
    cells = cube.stack(cell=[_dim(rng, cube), _dim(rng, cube)])
    return cells if rng.random() < 0.5 else cells.isel(cell=slice(1, None))


def joined(rng, cube):
    runs = "run" if rng.random() < 0.5 else pandas.Index(["=a", "b, c"], name="run")
    return xarray.concat([cube, cube * 0.5 if rng.random() < 0.5 else cube], runs)


def binned(rng, cube):
    return cube.groupby_bins(_pick(rng, [name for name in cube.coords if cube[name].ndim == 1]), 3).mean()


def weekly(rng, cube):
    return cube.swap_dims(time="date").resample(date="W").mean()


def interpolated(rng, cube):
    dim = _dim(rng, cube)
    return cube.interp({dim: np.linspace(cube[dim].min().item(), cube[dim].max().item(), 6)})


def place_of_maximum(rng, cube):
    variable = _variable(rng, cube)
    return variable.idxmax(_dim(rng, variable))


def chunked(rng, cube):
    return cube.chunk({_dim(rng, cube): "auto"})


OPERATIONS = [
    *(one_position, several_positions, sliced, pointwise, masked, all_masked, one_variable, some_variables, squeezed),
    *(against_the_first, reduced, _condition, transposed, renamed, swapped, stacked, joined, binned, weekly),
    *(interpolated, place_of_maximum, chunked, one_position, one_variable, masked),
]
_MOST_VALUES = 200_000


def random_result(rng, cube):
    """What one to three operations make of the cube, and their names. One that xarray refuses is passed over."""
    steps = []
    length = rng.integers(1, 4)
    for _ in range(30):
        operation = _pick(rng, OPERATIONS)
        try:
            with warnings.catch_warnings(action="ignore"):
                result = operation(rng, cube)
                result.compute()
        except Exception:
            continue
        if math.prod(result.sizes.values()) <= max(_MOST_VALUES, math.prod(cube.sizes.values())):
            cube = result
            steps.append(operation.__name__)
        if len(steps) == length:
            break
    return cube, steps


def saved(result, path):
    """Whether xarray could save it."""
    try:
        with warnings.catch_warnings(action="ignore"):
            result.to_netcdf(path)
    except (ValueError, TypeError, NotImplementedError, RuntimeError):
        return False
    return True


def is_empty(result):
    return 0 in result.sizes.values() or not len(getattr(result, "data_vars", [0]))


def check_export(rng, result, given, path):
    """The table of one variable has the rows that `to_dataframe` gives, in any order. `given` may be a file of it."""
    variable = result
    show = None
    if isinstance(result, xarray.Dataset):
        names = [name for name in result.data_vars if name not in ("status", "solver", "regime")]
        if not names:
            return
        show = _pick(rng, names)
        variable = result[show]
    try:
        with warnings.catch_warnings(action="ignore"):
            sweep.export(given, path, show=show, overwrite=True)
    except sweep.InputError as error:
        assert is_empty(result) or "The stored statistics" in str(error), error
        return

    table = pandas.read_csv(path, dtype=str, keep_default_na=False, skip_blank_lines=False)
    with warnings.catch_warnings(action="ignore"):
        expected = variable.compute().expand_dims("only").to_dataframe(name="wanted")
    columns = {
        name: expected.index.get_level_values(name) for name in expected.index.names if name not in (None, "only")
    }
    columns |= {name: expected[name] for name in expected.columns if name in table and name != "wanted"}
    columns.pop(table.columns[-1], None)

    found = [table[name] for name in columns]
    wanted = [list(column) for column in columns.values()]
    values = list(expected["wanted"])
    if "flag_meanings" in variable.attrs:
        codes = dict(zip(variable.attrs["flag_meanings"].split(), variable.attrs["flag_values"], strict=True))
        found.append([codes.get(text, text) for text in table.iloc[:, -1]])
    else:
        found.append(table.iloc[:, -1])
    assert _rows(found) == _rows([*wanted, values])


def _rows(columns):
    return sorted(zip(*(map(_field, column) for column in columns), strict=True))


def _field(value):
    """The same text for a value and for what a table should hold in its place."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if pandas.isna(value):
        return ""
    if isinstance(value, pandas.Timestamp):
        return value.isoformat().removesuffix("T00:00:00")
    try:
        return repr(float(value))
    except (TypeError, ValueError):
        return str(value).removeprefix("'")


def check_plot(given, **options):
    """The picture is drawn, or refused in words. Returns the refusal."""
    figure = Figure()
    try:
        with warnings.catch_warnings(action="ignore"):
            sweep.plot(given, ax=figure.subplots(), **options)
            figure.savefig(io.BytesIO(), format="raw", dpi=20)
    except sweep.InputError as error:
        return str(error)
    return None


def check_report(result, given, path):
    try:
        with warnings.catch_warnings(action="ignore"):
            sweep.report(given, path)
    except sweep.InputError as error:
        assert is_empty(result), error
