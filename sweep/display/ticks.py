"""Gives an axis as many ticks as have room, for numbers, dates or labels. All lengths are in points."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axis import Axis

from sweep.experiment.calendar import Calendar

from . import labels
from .lettering import SHORTENED, Lettering

_MOST_TICKS = 8
_MOST_LINES = 3  # of a label
_MOST_LABELS = 200  # no page has room for more, so the others need not be measured
# Between neighbouring labels, in font sizes.
_GAP_ALONG_TEXT = 0.7
_GAP_ACROSS_TEXT = 0.1
_GAP_OF_NUMBERS_ABOVE_EACH_OTHER = 0.9
_ROUND_STEPS = (1, 2, 5, 10)
_DATE_STEPS = (
    *(dt.timedelta(seconds=count) for count in (1, 5, 15)),
    *(dt.timedelta(minutes=count) for count in (1, 5, 15)),
    *(dt.timedelta(hours=count) for count in (1, 3, 6, 12)),
    *(dt.timedelta(days=count) for count in (1, 2, 7, 14)),
)
_MONTH_STEPS = (1, 2, 3, 6, *(12 * years for years in (1, 2, 5, 10, 20, 50, 100, 200, 500, 2000)))
_NUMERIC_FORMATTERS = (ticker.ScalarFormatter, ticker.LogFormatter)


class _Numbers(ticker.Formatter):
    """Writes each number in full, with no factor or offset at the axis's end that a reader might miss."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return labels.numbers([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return labels.numbers(values, is_evenly_spaced=_is_evenly_spaced(values))


class _Dates(ticker.Formatter):
    """Writes a model's times as dates, with the year (or the day, under hours) wherever it changes."""

    def __init__(self, calendar: Calendar) -> None:
        self._calendar = calendar

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self._calendar.described(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        moments = [_moment(self._calendar, value) for value in values]
        texts = []
        previous = None
        for fine, coarse in _date_parts(moments):
            texts.append(fine if coarse in (previous, "") else f"{fine}\n{coarse}")
            previous = coarse
        return texts


class Ticks:
    """The ticks of one axis. If the caller sets others later, those are left alone.

    name: what a note calls the axis's labels.
    stays_inside: whether labels must not pass the axis's ends, where a neighbour's begin.
    """

    def __init__(
        self, axis: Axis, lettering: Lettering, calendar: Calendar | None = None, stays_inside: bool = False
    ) -> None:
        self._axis = axis
        self._is_horizontal = axis is axis.axes.xaxis
        self._lettering = lettering
        self._calendar = calendar
        self._stays_inside = stays_inside
        self._positions = np.array(axis.get_majorticklocs())
        self.names = named_ticks(axis)
        self._set_by_us = self._in_force()

    def _in_force(self) -> tuple[ticker.Locator, ticker.Formatter]:
        return self._axis.get_major_locator(), self._axis.get_major_formatter()

    def fit(self, length: float, depth: float) -> list[str]:
        """Chooses the ticks for an axis of this length, whose labels may reach `depth` away. Returns what was lost."""
        if self._in_force() != self._set_by_us or not len(self._positions):
            return []
        notes = []
        if self.names:
            notes = self._fit_names(length, depth)
        else:
            self._fit_numbers(length)
        self._axis.set_tick_params(labelsize=self._lettering.small, labelfontfamily=list(self._lettering.families))
        self._set_by_us = self._in_force()
        return notes

    def _shares(self, values: np.ndarray) -> np.ndarray:
        """Where the values lie, from 0 at one end of the axis to 1 at the other."""
        scale = self._axis.get_transform()
        start, end = scale.transform(np.array(self._axis.get_view_interval()))
        return (scale.transform(np.asarray(values, float)) - start) / (end - start)

    def _fit_numbers(self, length: float) -> None:
        size = self._lettering.small
        gap = size * (_GAP_ALONG_TEXT if self._is_horizontal else _GAP_OF_NUMBERS_ABOVE_EACH_OTHER)
        low, high = sorted(self._axis.get_view_interval())
        formatter: ticker.Formatter = _Numbers()
        choices = _round_numbers(low, high)
        if self._axis.get_scale() == "log":
            choices = _round_logarithms(low, high)
        elif self._calendar is not None and has_dates(self._calendar, low, high):
            formatter = _Dates(self._calendar)
            choices = _round_dates(self._calendar, low, high)

        chosen = np.array([])
        for choice in choices:
            values = choice[abs(self._shares(choice) - 0.5) <= 0.5 + 1e-9]
            extents = [self._lettering.extent(text, size) for text in formatter.format_ticks(values.tolist())]
            halves = np.array([extent.width if self._is_horizontal else extent.height for extent in extents]) / 2
            centres = self._shares(values) * length
            if self._stays_inside:
                is_inside = (centres >= halves) & (centres <= length - halves)
                values, centres, halves = values[is_inside], centres[is_inside], halves[is_inside]
            if len(values) < 2:  # which show no scale, and are only better than none
                chosen = chosen if len(chosen) else values
                continue
            if (abs(np.diff(centres)) >= halves[1:] + halves[:-1] + gap).all():
                chosen = values
                break
            chosen = values[:1]
        self._axis.set_major_locator(ticker.FixedLocator(chosen.tolist()))
        self._axis.set_major_formatter(formatter)
        self._axis.set_minor_formatter(ticker.NullFormatter())

    def _fit_names(self, length: float, depth: float) -> list[str]:
        """Labels are wrapped if that is enough, then turned upright, then shortened, and at last thinned."""
        lettering = self._lettering
        size = lettering.small
        spacing = length * abs(np.diff(self._shares(self._positions))).min(initial=1)
        step = math.ceil(len(self.names) / _MOST_LABELS)

        if self._is_horizontal and step == 1:
            width = spacing - size * _GAP_ALONG_TEXT
            if lettering.widest_word(self.names, size) <= width:
                level = lettering.fitted(self.names, width, _MOST_LINES, size)
                if not level.is_shortened:
                    self._show(level.texts, 1, rotation=0)
                    return []

        gap = size * _GAP_ACROSS_TEXT
        line = lettering.largest([name.replace("\n", " ") for name in self.names[::step]], size).height
        step = max(step, math.ceil((line + gap) / spacing))
        for lines in range(_MOST_LINES, 0, -1):
            if lines * line <= step * spacing:
                fitted = lettering.fitted(self.names[::step], depth, lines, size)
                if lettering.largest(fitted.texts, size).height + gap <= step * spacing:
                    break
        self._show(fitted.texts, step, rotation=90 if self._is_horizontal else 0)

        notes = [SHORTENED] if fitted.is_shortened else []
        if step > 1:
            side = "horizontal" if self._is_horizontal else "vertical"
            notes.append(f"the {side} axis names {len(fitted.texts)} of {len(self.names)}")
        return notes

    def _show(self, texts: list[str], step: int, rotation: float) -> None:
        self._axis.set_major_locator(ticker.FixedLocator(self._positions[::step].tolist()))
        self._axis.set_major_formatter(ticker.FixedFormatter(texts))
        self._axis.set_tick_params(labelrotation=rotation)


def named_ticks(axis: Axis) -> list[str]:
    """The labels that were put at the axis's ticks. There are none if it shows plain numbers."""
    formatter = axis.get_major_formatter()
    if isinstance(formatter, (*_NUMERIC_FORMATTERS, _Numbers, _Dates)):
        return []
    return formatter.format_ticks(list(axis.get_majorticklocs()))


def _is_evenly_spaced(values: Sequence[float]) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _round_numbers(low: float, high: float) -> Iterator[np.ndarray]:
    """Sets of ticks, from the densest. The last ones are for an axis with room for only two."""
    for count in range(_MOST_TICKS - 1, 0, -1):
        values = np.asarray(ticker.MaxNLocator(count, steps=_ROUND_STEPS).tick_values(low, high))
        yield values
    inside = values[(low <= values) & (values <= high)]
    yield inside[:: max(len(inside) - 1, 1)]
    # Pairs ever further from the ends, for labels that must not pass those.
    dense = np.asarray(ticker.MaxNLocator(_MOST_TICKS, steps=_ROUND_STEPS).tick_values(low, high))
    for span in range(len(dense) - 1, 0, -1):
        for first in range(len(dense) - span):
            yield dense[[first, first + span]]


def _round_logarithms(low: float, high: float) -> Iterator[np.ndarray]:
    powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    decades = math.log10(high) - math.log10(low)
    if decades < 1:
        yield from (values[values > 0] for values in _round_numbers(low, high))
    for multiples in ((1, 2, 5), (1, 3)):
        if decades * len(multiples) < _MOST_TICKS:
            yield np.outer(10.0**powers, multiples).ravel()
    for step in range(math.ceil(decades / _MOST_TICKS), len(powers) + 1):
        yield 10.0 ** powers[powers % step == 0]


def _moment(calendar: Calendar, time: float) -> dt.datetime:
    """To the nearest second."""
    assert calendar.start is not None
    return calendar.start + dt.timedelta(seconds=round(time * calendar.unit.total_seconds()))


def has_dates(calendar: Calendar, low: float, high: float) -> bool:
    """Whether the span lies within the years that Python knows, and is long enough for ticks at whole seconds."""
    try:
        return _moment(calendar, high) - _moment(calendar, low) >= dt.timedelta(seconds=_MOST_TICKS)
    except OverflowError:
        return False


def _round_dates(calendar: Calendar, low: float, high: float) -> Iterator[np.ndarray]:
    """Sets of times, from the densest: whole hours and days, Mondays, and then the starts of months and years."""
    first, last = _moment(calendar, low), _moment(calendar, high)
    for step in _DATE_STEPS:
        counts = range((first - dt.datetime.min) // step, (last - dt.datetime.min) // step + 1)  # from a Monday
        if len(counts) <= _MOST_TICKS + 1:
            yield np.array([calendar.time_of(dt.datetime.min + count * step) for count in counts])
    for months in _MONTH_STEPS:
        counts = range((12 * first.year + first.month - 1) // months, (12 * last.year + last.month - 1) // months + 1)
        if len(counts) <= _MOST_TICKS + 1:
            starts = [divmod(count * months, 12) for count in counts]
            yield np.array([calendar.time_of(dt.datetime(year, month + 1, 1)) for year, month in starts if year])


def _date_parts(moments: list[dt.datetime]) -> list[tuple[str, str]]:
    """For each moment, what tells it from its neighbours, and the larger unit that it lies in."""
    if any(moment.time() != dt.time() for moment in moments):
        clock = "%H:%M:%S" if any(moment.second for moment in moments) else "%H:%M"
        return [(f"{moment:{clock}}", f"{moment.day} {moment:%b} {moment.year}") for moment in moments]
    if any(moment.day != 1 for moment in moments):
        return [(f"{moment.day} {moment:%b}", str(moment.year)) for moment in moments]
    if any(moment.month != 1 for moment in moments):
        return [(f"{moment:%b}", str(moment.year)) for moment in moments]
    return [(str(moment.year), "") for moment in moments]
