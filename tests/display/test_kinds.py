"""No kind of picture hides or misstates: what is drawn, against cubes whose values are known in closed form."""

import json
import tracemalloc

import numpy as np
import pytest
import xarray
from matplotlib import colors
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.text import Text

import sweep
from sweep.base.status import Status
from sweep.display import gaps, spread, tiles
from tests.support import close

TIME = np.arange(20.0)
FLAGS = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(status.name for status in Status)}


def cube_of(name="I", kind="series", values=None, **coords):
    """One output over these coordinates, whose values all differ. All but `time`, `age` and `sex` are the sweep's."""
    shape = [len(along) for along in coords.values()]
    if values is None:
        values = 1.0 + np.random.default_rng(0).permutation(np.prod(shape)).reshape(shape)
    cells = {dim: len(along) for dim, along in coords.items() if dim not in ("time", "age", "sex", "parameter")}
    variables = {
        name: (list(coords), values, {"sweep_kind": kind, "sweep_subject": "I", "units": "people"}),
        "status": (list(cells), np.zeros(list(cells.values()), np.int8), FLAGS),
    }
    return xarray.Dataset(variables, {dim: np.asarray(along) for dim, along in coords.items()})


def named(stem, count):
    return [f"{stem}{k}" for k in range(count)]


def drawn(cube, show=None, **options):
    return sweep.plot(cube, show, ax=Figure(figsize=(9, 12)).subplots(), **options)


def words(ax):
    """All the text in the figure, on one line."""
    return " ".join(" ".join(text.get_text().split()) for text in ax.figure.findobj(Text))


def panels(ax):
    return [panel for panel in ax.figure.axes if panel.get_label() != "<colorbar>" and panel.has_data()]


def heights(ax):
    """Of every line in every panel."""
    return sorted(tuple(line.get_ydata()) for panel in panels(ax) for line in panel.lines)


def meshes(ax):
    return [part for part in ax.collections if isinstance(part, QuadMesh)]


def where_painted(ax, gap):
    (mesh,) = [mesh for mesh in meshes(ax)[1:] if colors.same_color(mesh.cmap(0), gap.colour)]
    return np.argwhere(~np.ma.getmaskarray(mesh.get_array())).tolist()


def test_forty_scenarios_can_be_told_apart():
    cube = cube_of(scenario=named("plan", 40), time=TIME)
    ax = drawn(cube)
    close([line.get_ydata() for line in ax.lines], cube.I)
    assert len({(line.get_color(), str(line._unscaled_dash_pattern)) for line in ax.lines}) == 40
    assert set(named("plan", 40)) <= set(words(ax).split())


def test_a_long_numeric_family_is_coloured_by_its_values_in_any_order():
    beta = np.random.default_rng(1).permutation(np.r_[np.linspace(0, 0.1, 29), 1])
    cube = cube_of(beta=beta, time=TIME[::-1])
    ax = drawn(cube)
    close([line.get_ydata() for line in ax.lines], cube.I.sortby(["beta", "time"]))
    first, *_, before_last, last = (np.array(line.get_color()) for line in ax.lines)
    assert np.linalg.norm(before_last - first) < np.linalg.norm(last - before_last) / 3
    assert "256 of the 300 values of β" in words(drawn(cube_of(beta=np.arange(300.0), time=TIME[:2])))


@pytest.mark.parametrize(
    "dims",
    [
        {"age": named("a", 16)},
        {"age": [0, 20, 65], "beta": [0.1, 0.2]},
        {"age": named("a", 3), "scenario": named("s", 4)},
        {"age": named("a", 9), "sex": ["f", "m"], "beta": [0.1, 0.2]},
    ],
)
def test_every_group_is_drawn(dims):
    cube = cube_of(**dims, time=TIME)
    assert heights(drawn(cube)) == sorted(map(tuple, cube.I.values.reshape(-1, len(TIME))))


def test_groups_get_a_map_or_a_tornado_each():
    cube = cube_of("peak_I", "peak", beta=np.arange(5.0), gamma=np.arange(6.0), age=named("a", 3))
    close([meshes(panel)[0].get_array() for panel in panels(drawn(cube))], cube.peak_I.T)
    cube = cube_of("peak_I_index", "index", beta=[0.1, 0.2, 0.3], age=named("a", 2), parameter=named("p", 30))
    ax = drawn(cube)
    at_cell = cube.peak_I_index.sel(beta=0.2)
    largest = np.argsort(at_cell.mean("age").values, kind="stable")[-24:]
    close([[bar.get_width() for bar in panel.patches] for panel in panels(ax)], at_cell[:, largest])
    assert "the 24 largest of 30 parameters" in words(ax) and "β = 0.2" in words(ax)


def test_rows_go_by_label_and_are_not_joined():
    cube = cube_of("peak_I", "peak", row=range(3)).assign_coords(row_label=("row", ["Oslo", "Lima", "Pune"]))
    ax = drawn(cube)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["Oslo", "Lima", "Pune"]
    assert ax.lines[0].get_linestyle() == "None"


def test_outputs_with_other_units_and_fewer_dimensions():
    cube = cube_of(age=named("a", 2), time=TIME)
    cube["Rt"] = ("time", -TIME, {"sweep_kind": "series", "units": "1"})
    ax = drawn(cube, ["Rt", "I"])
    assert heights(ax) == sorted(map(tuple, [*cube.I.values, cube.Rt.values]))
    assert "different units" in words(ax) and "I [people]" in words(ax)


def test_a_long_series_keeps_its_spikes_and_gaps():
    values = np.zeros(200_001)
    values[[1234, 99_999, 150_001]] = 7, -3, np.nan
    xs, ys = drawn(cube_of(values=values, time=np.arange(len(values)))).lines[0].get_data()
    assert len(xs) < 25_000
    assert xs[ys != 0].tolist() == [1234, 99_999, 150_001]


def test_a_large_map_keeps_its_spikes_and_failed_cells(monkeypatch):
    monkeypatch.setattr(tiles, "_STRIP_VALUES", 100_000)
    values = np.ones((801, 700))
    values[401, 333], values[800, 699] = 9, 0.5
    cube = cube_of("peak_I", "peak", values, beta=np.arange(801.0), gamma=np.arange(700.0))
    cube.status[7, 11] = Status.diverged
    ax = drawn(cube)
    painted = meshes(ax)[0].get_array()
    assert (painted[333 // 2, 401 // 3], painted[-1, -1], (painted != 1).sum()) == (9, 0.5, 2)
    assert where_painted(ax, gaps.FAILED) == [[11 // 2, 7 // 3]]
    assert meshes(ax)[0].get_rasterized() and "block of 3 × 2 cells" in words(ax)


def test_each_kind_of_gap_stays_apart():
    cube = cube_of("peak_I", "peak", beta=np.arange(8.0), gamma=np.arange(5.0))
    cube.peak_I[:6, 0] = [np.nan, np.nan, np.inf, -np.inf, 0, -1]
    cube.status[0, 0] = Status.diverged
    cube = cube.where((cube.beta != 6) | (cube.gamma != 0))
    ax = drawn(cube, log=True)
    places = {gaps.FAILED: [0], gaps.NO_VALUE: [1], gaps.ABOVE_ALL: [2], gaps.BELOW_ALL: [3], gaps.MASKED: [6]}
    for gap, columns in (places | {gaps.NOT_POSITIVE: [4, 5]}).items():
        assert where_painted(ax, gap) == [[0, column] for column in columns] and gap.label in words(ax)

    ax = drawn(cube, log=True, at={"gamma": 0})
    assert {line.get_marker(): line.get_xdata().tolist() for line in ax.lines[1:]} == {"x": [0], "^": [2], "v": [3]}
    for told in ("2 values are zero or negative", "1 value is masked", "1 value is missing"):
        assert told in words(ax)


def test_a_value_between_two_gaps_is_marked():
    values = np.where(TIME == 7, 1, np.nan)
    assert drawn(cube_of(values=values, time=TIME)).lines[0].get_markevery() == [7]


def band_ends(band, x):
    corners = band.get_paths()[0].vertices
    return np.unique(corners[corners[:, 0] == x, 1])


def test_bands_over_a_table_without_statistics_or_a_part_of_it():
    cube = cube_of(row=range(200), time=TIME)
    cube.I[3] = np.nan
    for rows in (slice(None), slice(0, 60)):
        part = cube.isel(row=rows)
        ax = drawn(part)
        close(ax.lines[0].get_ydata(), part.I.median("row"), rtol=1e-12)
        close(band_ends(ax.collections[0], 5), np.nanquantile(part.I[:, 5], [0.025, 0.975]), rtol=1e-12)
        assert "2.5% to 97.5%" in words(ax) and f"20 of {part.I.size:,} values" in words(ax)


def test_bands_of_several_outputs():
    cube = cube_of(row=range(50), time=TIME)
    cube["R"] = cube.I.copy(data=cube.I.values**2)
    close([line.get_ydata() for line in drawn(cube, ["I", "R"]).lines], cube[["I", "R"]].median("row").to_array())


def test_quantiles_are_numpys_and_take_little_memory(monkeypatch):
    monkeypatch.setattr(spread, "_BLOCK_VALUES", 20_000)
    values = np.random.default_rng(2).normal(size=(50, 30, 40, 10))
    values[values > 2] = np.nan
    variable = xarray.DataArray(values, dims=list("abcd"))
    spread.spread_over(variable[:1], ["c", "a"], [0.5])
    tracemalloc.start()
    quantiles, unknown = spread.spread_over(variable, ["c", "a"], [0, 0.3, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(quantiles, np.nanquantile(values, [0, 0.3, 1], axis=(0, 2)), atol=1e-14)
    assert unknown == np.isnan(values).sum() and peak < values.nbytes / 4


def test_a_scatter_against_each_column_keeps_its_extremes():
    beta, gamma = np.random.default_rng(3).uniform(1, 2, (2, 9000))
    cube = cube_of("peak_I", "peak", beta**2, row=range(9000))
    ax = drawn(cube.assign_coords(beta=("row", beta), gamma=("row", 10 * gamma), mu=("row", 0 * beta)))
    of_beta, of_gamma = panels(ax)
    points, medians = of_beta.lines
    close(points.get_ydata(), points.get_xdata() ** 2)
    close(medians.get_ydata(), medians.get_xdata() ** 2, rtol=1e-6)
    close(of_gamma.lines[1].get_ydata(), np.full(20, 1.5**2), rtol=0.1)
    assert {beta.min(), beta.max()} <= set(points.get_xdata()) and "5,000 of 9,000 points" in words(ax)
    assert (of_beta.get_xlabel(), of_gamma.get_xlabel()) == ("β", "γ") and of_beta.get_xlim()[1] < 3


def test_an_effect_is_over_all_other_cells():
    cube = cube_of("peak_I", "peak", scenario=named("s", 3), beta=[0.3, 0.1, 0.2], gamma=np.arange(4.0))
    ax = drawn(cube, kind="effect", x="beta")
    in_order = cube.peak_I.sortby("beta")
    close(ax.lines[0].get_ydata(), in_order.median(["scenario", "gamma"]))
    close(band_ends(ax.collections[0], 0.1), [in_order[:, 0].min(), in_order[:, 0].max()])
    close(meshes(drawn(cube, kind="effect", x="gamma", y="beta"))[0].get_array(), in_order.median("scenario"))
    indices = cube_of("peak_I_index", "index", beta=np.arange(9.0), parameter=["a", "b"])
    close(drawn(indices, kind="effect").lines[-1].get_xdata(), np.sort(indices.peak_I_index.median("beta")))


def test_the_interval_of_a_prcc_is_fishers_and_names_its_level():
    prcc = np.array([0.1, -0.6, 0.98])
    ends = np.tanh(np.arctanh(prcc) + np.array([[-0.4], [0.4]]))
    variables = {
        "R0_prcc": ("factor", prcc, {"sweep_kind": "prcc", "sweep_subject": "R0"}),
        "R0_prcc_conf": ("factor", (ends[1] - ends[0]) / 2, {"sweep_kind": "prcc_conf", "sweep_subject": "R0"}),
    }
    cube = xarray.Dataset(variables, {"factor": list("abc")}, {"global_indices": json.dumps({"confidence": 0.9})})
    ax = drawn(cube, "R0_prcc")
    close(np.array(ax.collections[0].get_segments())[:, :, 0], ends.T, rtol=1e-12)
    assert "90% confidence interval" in words(ax)


def diagram(R0, endemic, unstable):
    cube = cube_of("endemic_I", "endemic", endemic, beta=R0)
    for kind, values in {"dfe": 0 * R0, "unstable_endemic": unstable}.items():
        cube[f"{kind}_I"] = ("beta", values, {"sweep_kind": kind, "sweep_subject": "I"})
    return cube.assign(R0=("beta", R0, {"sweep_kind": "R0"}))


def joins(cube):
    """Those that leave the disease-free branch."""
    lines = drawn(cube, "endemic_I", kind="bifurcation").lines
    return [line.get_xydata() for line in lines if line.get_linestyle() == ":" and line.get_ydata().any()]


def test_branches_meet_at_a_fold_and_at_the_threshold():
    R0 = np.linspace(0.33, 1.53, 13)
    root = np.sqrt(np.where(R0 > 0.75, R0 - 0.75, np.nan))  # of R0 = 0.75 + (I − 0.5)²
    cube = diagram(R0, 0.5 + root, np.where(R0 < 1, 0.5 - root, np.nan))
    fold, to_threshold = joins(cube)
    close(fold[:, 0], 0.75 + (fold[:, 1] - 0.5) ** 2, rtol=1e-12)
    close(fold[[0, -1], 0], [0.83, 0.83], rtol=1e-12)
    close(to_threshold, [[0.93, 0.5 - np.sqrt(0.18)], [1, 0]], atol=1e-12)

    cube.status[4] = Status.search_failed  # so the branches may go on
    assert len(joins(cube)) == 1


def test_a_branch_is_joined_to_the_threshold_only_if_it_heads_there():
    R0 = np.linspace(0.55, 1.55, 11)
    (join,) = joins(diagram(R0, np.where(R0 > 1, 1 - 1 / R0, np.nan), np.nan * R0))
    close(join[-1], [1, 0], atol=1e-12)
    assert not joins(diagram(R0, np.where(R0 > 1, R0, np.nan), np.nan * R0))


def test_a_branch_is_not_called_unstable_where_that_is_unknown():
    R0 = np.linspace(0.1, 0.5, 5)
    cube = diagram(R0, np.nan * R0, np.nan * R0)
    cube["R0"] = cube.R0.where(cube.beta < 0.35)
    told = words(drawn(cube, "endemic_I", kind="bifurcation"))
    assert "stability not computed" in told and "unstable" not in told


def test_a_leap_between_two_endemic_branches_is_no_line():
    R0 = np.arange(2.0, 7)
    cube = diagram(R0, np.array([1, 1.1, 5, 6, 7]), np.array([np.nan, np.nan, 4, 3, np.nan]))
    lines = drawn(cube, "endemic_I", kind="bifurcation").lines
    close(lines[1].get_ydata(), [1, 1.1, np.nan, 5, 6, 7])
    assert len(joins(cube)) == 1  # the lower fold is on a branch that the cube does not hold


def fit_of_columns(towns=()):
    """Columns of very different sizes, and two parameters."""
    cube = xarray.Dataset({"log_likelihood": 0.0}, {"report_time": ("report", TIME)})
    for column, size in {"cases": 1000, "deaths": 1}.items():
        for name in (f"observed_{column}", f"residual_{column}", *(f"expected_{column}{end}" for end in ENDS)):
            cube[name] = ("report", size * TIME)
    for parameter in ("beta", "k"):
        cube[f"fitted_{parameter}"] = 1.0
        cube[f"profile_{parameter}"] = ("profile_point", [-2.0, 0, -2])
        cube[f"profile_{parameter}_at"] = ("profile_point", [0.0, 1, 2])
    return cube.expand_dims(scenario=list(towns)) if towns else cube


ENDS = ("", "_low", "_high")


def test_a_fit_has_a_panel_and_a_scale_for_each_column_and_parameter():
    cases, deaths = panels(drawn(fit_of_columns()))
    assert (cases.get_title(), deaths.get_title()) == ("cases", "deaths")
    close(deaths.lines[0].get_ydata(), TIME)
    assert deaths.get_ylim()[1] < 25 < cases.get_ylim()[1]
    assert [ax.get_xlabel() for ax in panels(drawn(fit_of_columns(), kind="profile"))] == ["β", "k"]
    named_ones = panels(drawn(fit_of_columns("ab"), ["residual_deaths", "residual_cases"]))
    assert [ax.get_title() for ax in named_ones] == ["deaths, a", "cases, a", "deaths, b", "cases, b"]
    assert "only 1 of the 2 data columns" in words(drawn(fit_of_columns(), panels=[]))
    with pytest.raises(sweep.InputError, match=r"cannot show fitted_k.*expected_cases, expected_deaths"):
        drawn(fit_of_columns(), ["expected_cases", "fitted_k"])


def test_the_median_hides_no_interval_and_passes_for_no_scenario():
    values = np.linspace(0, 2, 51)[:, None] + [100, 500]
    ax = drawn(cube_of(kind="final", values=values, row=range(51), scenario=["a", "b"]), kind="bands")
    assert ax.lines[0].get_marker() == "_" and "the widest spans 1.9" in words(ax)
    ax = drawn(cube_of(row=range(51), scenario=["a", "b"], time=TIME))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b", "2.5% to 97.5%", "25% to 75%"]
    assert "each line is the median" in words(ax) and "narrow" not in words(ax)


def test_the_swept_time_of_a_change_is_shown_as_a_date():
    cube = cube_of(kind="final", day=[1.0, 3, 9], phi=[0.0, 1])
    experiment = {"time": {"start": "2025-01-05"}, "grid": {"day": [1, 3, 9]}, "changes": [{"from": "day"}]}
    cube.attrs = {"experiment": json.dumps(experiment), "model_source": "model = Model(f, time_unit='week')"}
    assert "day = 2025-01-26" in words(drawn(cube, x="phi"))
    assert "day = 2025-01-26" in words(drawn(cube, at={"day": 3}))
    assert "Feb" in words(drawn(cube, x="day"))
    assert cube.day.attrs == {}
    assert "day = 21" in words(drawn(cube.assign_coords(day=7 * cube.day), x="phi"))
    assert "day = 3" in words(drawn(cube.assign_attrs(model_source="model = Model(f, **keys)"), x="phi"))
