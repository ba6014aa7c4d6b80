"""The body of the report: for each main output its findings, and the pictures and tables that bear them out."""

import base64
import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple, Unpack

import numpy as np
import xarray

from sweep.base.errors import InputError
from sweep.base.names import counted
from sweep.base.status import Status
from sweep.cube.naming import has_global_indices

from .defaults import telling_outputs
from .findings import basic_number, effects, fields, indices, measures, overall, samples
from .findings.fields import Field
from .findings.wording import all_but, heading, joined, number, span, unit
from .origin import Origin, with_origin
from .plot import PlotOptions, rendered
from .slices import basic_number_in, holds_numbers, kind_of, result_names

# These keep the page small and quick to make. What they leave out is named in it.
_MOST_CHAPTERS = 12
_MOST_AXIS_PICTURES = 32
_MOST_PAIR_PICTURES = 30
_MOST_OTHER_PICTURES = 16
_MOST_INDEX_TABLES = 12
_MOST_TABLES_OF_DRAWS = 16  # for one output
_MOST_ROWS = 48

_LEVELS_OF_DRAWS = (0, 0.025, 0.25, 0.5, 0.75, 0.975, 1)  # in place of `indices.LEVELS`, for the usual 95% interval

_DPI = 130
_SMALL = "76x64mm"
_MAP = "92x78mm"
_LARGE = "112mm"
_STATISTICS = ("mean", "dropped", "convergence")  # over a sample; the others lie along `factor` or `quantile`


class Picture(NamedTuple):
    alt: str
    caption: str
    data: str  # a PNG in base 64


class Row(NamedTuple):
    """One label's values in a table of spreads."""

    label: str
    numbers: list[str]  # at `indices.LEVELS`
    marks: list[float]  # the same, in percent of the table's range
    remark: str


class SpreadTable(NamedTuple):
    caption: str
    rows: list[Row]
    zero: float | None  # where 0 lies in the range, in percent
    tail: float = 5  # the percentage of values that lie beyond each end of a bar


@dataclass
class Chapter:
    """What the page says of one output. `headlines` open the page, and `details` stand with the pictures."""

    name: str
    title: str
    headlines: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)
    uncertainty: list[SpreadTable] = field(default_factory=list)
    effects: list[Picture] = field(default_factory=list)
    tables: list[SpreadTable] = field(default_factory=list)
    pairs: list[Picture] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)

    @property
    def has_body(self) -> bool:
        return any((self.details, self.uncertainty, self.effects, self.tables, self.pairs, self.pictures))


def outputs_of(cube: xarray.Dataset) -> list[str]:
    """The numerical outputs, the most telling first. Flags, indices and statistics are none."""
    names = []
    for name in dict.fromkeys([*telling_outputs(cube), *result_names(cube)]):
        variable = cube[name]
        is_statistic = kind_of(variable) in _STATISTICS or not {"factor", "quantile"}.isdisjoint(variable.dims)
        is_number = holds_numbers(variable) and "flag_values" not in variable.attrs
        if is_number and not is_statistic and has_global_indices(variable.attrs.get("sweep_kind")):
            names.append(name)
    return names


class Body:
    """The chapters, the tables of local indices, the other pictures, and a sentence for whatever is left out."""

    def __init__(self, cube: xarray.Dataset) -> None:
        self._cube = cube
        self._room_for_axes = _MOST_AXIS_PICTURES
        self._room_for_pairs = _MOST_PAIR_PICTURES
        self._covered: set[str] = {"status", "solver"}  # variables that have findings or a picture
        self._drawn: set[str] = set()  # those that need no further picture
        self.chapters: list[Chapter] = []
        self.lone_values: list[str] = []  # sentences on outputs with one value
        self.index_tables: list[SpreadTable] = []
        self.index_findings: list[str] = []
        self.pictures: list[Picture] = []
        self.thinned: list[str] = []
        self.left_out: list[str] = []

        self._add_chapters()
        self._add_indices()
        self._add_other_pictures()
        others = [str(name) for name in cube.data_vars if name not in self._covered]
        if others:
            self.left_out.append(
                f"These have no section or picture of their own, though some appear in another’s: {', '.join(others)}."
            )

    def _add_chapters(self) -> None:
        cube = self._cube
        outputs = [name for name in outputs_of(cube) if "parameter" not in cube[name].dims]
        values = [name for name in outputs if "time" not in cube[name].dims]
        has_only_series = set(values) <= {basic_number_in(cube)}
        for name in values:
            if kind_of(cube[name]) == "fitted" and overall.has_estimates_told(cube, name):
                self._covered.update([name, f"{name}_low", f"{name}_high"])
            elif len(self.chapters) < _MOST_CHAPTERS:
                self._add_chapter(fields.read(cube, name))
        for name in outputs:
            if has_only_series and name not in values and len(self.chapters) < _MOST_CHAPTERS:
                self._add_chapter(fields.highest_over_time(cube, name))

    def _add_chapter(self, output: Field) -> None:
        self._covered.add(output.name)
        if output.values.size == 1:
            self._drawn.add(output.name)
            if output.name != basic_number_in(self._cube):  # which has a sentence already
                self.lone_values += effects.extent(output)
            return
        chapter = Chapter(output.name, heading(output.data), effects.extent(output) + effects.gaps(output))
        self.chapters.append(chapter)
        self.thinned += overall.thinning(output)
        if output.name == basic_number_in(self._cube):
            chapter.headlines[:0] = basic_number.meaning(self._cube)
        if not effects.varies(output):
            self._drawn.add(output.name)
            return

        swings = effects.swings(output)
        chapter.headlines += effects.ranking(output, swings) + effects.single_steps(output) + effects.directions(output)
        chapter.headlines += effects.comparisons(output) + samples.drivers(self._cube, output)
        chapter.details += effects.extremes(output) + effects.interactions(output, swings)
        if output.draws and output.axes:
            self._add_uncertainty(chapter, output)
        if output.draws and len(output.axes) > 1:
            self._add_effects(chapter, fields.median_over_draws(output))
        elif len(output.dims) > 1:
            self._add_effects(chapter, output)
        if len(output.dims) > 2 and len(output.axes) > 1:
            self._add_pairs(chapter, output, [*swings, *(dim for dim in output.axes if dim not in swings)])
        if output.draws or len(output.dims) <= 2:
            self._add_plain_picture(chapter, output)
        if output.draws and not output.axes:
            self._add_scatter(chapter, output)
        self._drawn.add(output.name)

    def _add_plain_picture(self, chapter: Chapter, output: Field) -> None:
        """For an output that one picture can show. The cube also has its failed cells, R0 and global indices."""
        if output.name in self._cube and not output.is_thinned:
            chapter.pictures += self._ordinary_picture(self._cube, output.name)
        else:
            chapter.pictures += self._ordinary_picture(_as_cube(output), output.name)

    def _add_scatter(self, chapter: Chapter, output: Field) -> None:
        factors = samples.factors_of(output)
        if factors and self._room_for_axes <= 0:
            self.left_out.append(f"There was no room for {output.name} against each factor (--kind scatter).")
        elif factors:
            self._room_for_axes -= len(factors)
            caption = f"{output.name} against {joined(list(factors))}, with a point for a run."
            options: PlotOptions = {"show": output.name, "kind": "scatter", "size": _LARGE}
            chapter.pictures += self._picture(_as_cube(output), caption, caption, **options)

    def _add_uncertainty(self, chapter: Chapter, output: Field) -> None:
        """The spread over the draws alone: a row for each value of one axis, and a table for each of the others'."""
        labelled = [dim for dim in output.axes if not output.is_ordered(dim) and dim not in output.groups]
        dim = (labelled or output.axes)[0]
        others = [other for other in output.axes if other != dim]
        count = math.prod(output.data.sizes[other] for other in others)
        settings = itertools.product(*(range(output.data.sizes[other]) for other in others))
        for positions in itertools.islice(settings, _MOST_TABLES_OF_DRAWS):
            setting = dict(zip(others, positions, strict=True))
            rows = output.data.isel(setting).transpose(dim, ...).values
            spread = measures.quantiles(rows.reshape(len(rows), -1), _LEVELS_OF_DRAWS)
            caption = f"{output.name}{_in_unit(output)} by {dim}"
            caption += "".join(f", at {other} = {output.labels(other)[at]}" for other, at in setting.items())
            table = _spread_table(caption, output.labels(dim), spread, [""] * len(spread))
            chapter.uncertainty.append(table._replace(tail=100 * _LEVELS_OF_DRAWS[1]))
        if count > _MOST_TABLES_OF_DRAWS:
            self.left_out.append(
                f"The uncertainty of {output.name} is given for the first {_MOST_TABLES_OF_DRAWS} of the {count:,}"
                f" settings of {joined(others)}. For others, report on a part of the cube."
            )

    def _add_effects(self, chapter: Chapter, output: Field) -> None:
        """A picture for each axis that measures something, and a table for each that has labels."""
        measured = list(filter(output.is_ordered, output.axes))
        if len(output.axes) == len(output.dims) == 2 and len(measured) == 1 and not chapter.uncertainty:
            measured = []  # the plain picture has a curve for each label, which says more than their median
        if len(measured) > self._room_for_axes:
            self.left_out.append(f"There was no room for the effect of each axis on {output.name} (--kind effect).")
            measured = []
        self._room_for_axes -= len(measured)

        for dim in output.axes:
            if dim not in measured and (output.is_ordered(dim) or chapter.uncertainty):
                continue  # a picture or a table has it already
            spread = measures.quantiles(measures.by_position(output.values, output.position(dim)), indices.LEVELS)
            rest = all_but(output, dim)
            if dim in measured:
                alt = f"{output.name} against {dim}: the median and the spread over {rest}."
                caption = _course_of_median(output, dim, spread[:, indices.MEDIAN])
                if chapter.uncertainty and not output.draws:
                    caption += f" The bands show how {output.name} differs over {rest}, and are not its uncertainty."
                chapter.effects += self._pooled_picture(output, alt, caption, {"x": dim, "size": _SMALL})
            else:
                caption = f"{output.name}{_in_unit(output)} by {dim}, over {rest}"
                chapter.tables.append(_spread_table(caption, output.labels(dim), spread, [""] * len(spread)))

    def _add_pairs(self, chapter: Chapter, output: Field, ranked: list[str]) -> None:
        """A map for each pair of axes. If they are too many, those of the axes that matter most come first."""
        pairs = sorted(itertools.combinations(ranked, 2), key=lambda pair: ranked.index(pair[1]))
        shown = pairs[: self._room_for_pairs]
        self._room_for_pairs -= len(shown)
        if len(shown) < len(pairs):
            self.left_out.append(
                f"There was no room for {len(pairs) - len(shown):,} of the {counted(len(pairs), 'pair')} of axes of"
                f" {output.name} (--kind effect, with --x and --y)."
            )
        if not shown:
            return

        medians = {}
        for x, y in itertools.combinations(output.axes, 2):
            if (x, y) in shown or (y, x) in shown:
                medians[x, y] = measures.medians_by_pair(output.values, output.position(x), output.position(y))
        every = np.concatenate(list(medians.values()))
        limits = None if measures.is_constant(every) else (float(np.nanmin(every)), float(np.nanmax(every)))
        for (x, y), values in medians.items():
            caption = f"{output.name} over {x} and {y}: each point is the median over {all_but(output, x, y)}."
            has_line = output.is_ordered(x) and output.is_ordered(y) and np.nanmin(values) < 1 < np.nanmax(values)
            if has_line and output.name == basic_number_in(self._cube):
                caption += " The line is where that median is 1."
            options: PlotOptions = {"x": x, "y": y, "limits": limits, "size": _MAP}
            chapter.pairs += self._pooled_picture(output, f"A map of {caption}", caption, options)

    def _pooled_picture(self, output: Field, alt: str, caption: str, options: PlotOptions) -> list[Picture]:
        return self._picture(_as_cube(output), alt, caption, **(options | {"show": output.name, "kind": "effect"}))

    def _add_indices(self) -> None:
        for name, variable in self._cube.data_vars.items():
            if kind_of(variable) != "index" or len(self.index_tables) == _MOST_INDEX_TABLES:
                continue
            if "parameter" not in variable.coords:
                continue  # it was pooled over the parameters
            index = fields.read(self._cube, str(name))
            if "parameter" not in index.dims:
                index = index.with_dim("parameter")
            output = index.name.removesuffix("_index")
            spreads = indices.spreads(index)
            self.thinned += overall.thinning(index)
            self.index_findings += indices.sentences(output, spreads)
            self._covered.add(index.name)
            if "time" not in index.dims and len(index.dims) > 1:  # or else a picture of it shows more
                self._drawn.add(index.name)
            if spreads:
                self.index_tables.append(_index_table(index, output, spreads))

    def _add_other_pictures(self) -> None:
        names = telling_outputs(self._cube)
        if not names and not self._drawn:
            names = result_names(self._cube)
        names = [name for name in names if name not in self._drawn]
        for name in names[:_MOST_OTHER_PICTURES]:
            self.pictures += self._ordinary_picture(self._cube, name)
        if names[_MOST_OTHER_PICTURES:]:
            self.left_out.append(f"There was no room for pictures of {', '.join(names[_MOST_OTHER_PICTURES:])}.")

    def _ordinary_picture(self, cube: xarray.Dataset, name: str) -> list[Picture]:
        """What `sweep plot --show` draws."""
        self._covered.add(name)
        caption = heading(cube[name])
        over = f", over {joined(list(map(str, cube[name].dims)))}" if cube[name].dims else ""
        return self._picture(cube, f"A picture of {caption}{over}.", f"{caption}.", show=name, size=_LARGE)

    def _picture(self, cube: xarray.Dataset, alt: str, caption: str, **options: Unpack[PlotOptions]) -> list[Picture]:
        """One picture, or none and the reason under `left_out`."""
        try:
            image = rendered(cube, "png", _DPI, **options)
        except InputError as error:
            self.left_out.append(f"A picture of {options['show']} could not be drawn: {error}")
            return []
        return [Picture(alt, caption, base64.b64encode(image).decode())]


def _as_cube(output: Field) -> xarray.Dataset:
    """So that a picture is drawn from the very values that the findings speak of."""
    cube = with_origin(output.data.to_dataset(), Origin())  # which keeps them from being checked again
    # A picture pools the dimensions of `status`, and the findings pool groups as well as cells.
    cube["status"] = (output.dims, np.broadcast_to(np.int8(Status.ok), output.values.shape))
    return cube


def _in_unit(output: Field) -> str:
    return f" [{output.data.attrs['units']}]" if unit(output.data) else ""


def _course_of_median(output: Field, dim: str, medians: np.ndarray) -> str:
    first, last = np.flatnonzero(~np.isnan(medians))[[0, -1]]
    start, _, end = span(medians[first], medians[last]).partition(" to ")
    values = output.data[dim].values
    return (
        f"The median is {start}{unit(output.data)} at {dim} = {number(values[first], 4)}, and {end} at"
        f" {number(values[last], 4)}."
    )


def _index_table(index: Field, output: str, spreads: list[indices.IndexSpread]) -> SpreadTable:
    rest = all_but(index, "parameter")
    caption = f"Index of {output}, over {rest}" if rest else f"Index of {output}"
    if index.draws and len(index.dims) > 2:
        caption += " together, so the spread is no measure of uncertainty"
    without = sorted(set(map(str, index.data["parameter"].values)) - {spread.parameter for spread in spreads})
    if without:
        caption += f" (it has no value for {joined(without)})"
    quantiles = np.array([spread.quantiles for spread in spreads])
    quantiles[abs(quantiles) < indices.ROUND_OFF] = 0
    labels = [spread.parameter for spread in spreads]
    return _spread_table(caption, labels, quantiles, [spread.sign for spread in spreads], with_zero=True)


def _spread_table(
    caption: str, labels: list[str], quantiles: np.ndarray, remarks: list[str], with_zero: bool = False
) -> SpreadTable:
    """`quantiles` is (label, level). Bars leave out the tails, so that no outlier flattens them all."""
    if len(labels) > _MOST_ROWS:
        caption += f": the first {_MOST_ROWS} of {len(labels):,}"
        quantiles = quantiles[:_MOST_ROWS]
    ends = measures.present(quantiles[:, 1:-1]).tolist() + [0] * with_zero or [0]
    low = min(ends)
    width = max(ends) - low or 1

    rows = []
    for label, values, remark in zip(labels, quantiles, remarks, strict=False):
        if np.isnan(values).all():
            rows.append(Row(label, [""] * len(values), [], "no value"))
        else:
            marks = np.round(100 * (values - low) / width, 1).tolist()
            rows.append(Row(label, list(map(number, values)), marks, remark))
    return SpreadTable(caption, rows, round(-100 * low / width, 1) if with_zero else None)
