"""Cuts each cell's time into segments within which nothing jumps, and applies changes and pulses.

The kernels find the next switch as they go. Here every time at which something may happen is listed beforehand: the
model's own jumps, the ends of each change, the rows of its table, and each repeat of a pulse.
"""

from typing import NamedTuple

import numpy as np

from sweep.experiment.problem import Change, Course, Pulse, Quantity

from .cells import Cells

_NO_PULSE = -1
_NO_MOMENT = -1
# A repeat that is due at the start or at `until`, but for round-off of this relative size, still happens.
_ROUND_OFF = 1e-12


class _Events(NamedTuple):
    times: np.ndarray  # (cell, event)
    pulse: int = _NO_PULSE  # the position among the problem's pulses of the one that fires then


def _pulse_times(pulse: Pulse, cells: Cells) -> np.ndarray:
    """(cell, repeat), with infinity for those before the span or after `until`."""
    span = cells.setting.problem.time
    first = cells.read(pulse.at)[:, None]
    if pulse.every is None:
        return np.where(first >= span.start, first, np.inf)

    every = cells.read(pulse.every)[:, None]
    until = cells.read(pulse.until)[:, None]
    missed = np.maximum(np.ceil((span.start - first) / every - _ROUND_OFF), 0)
    active_time = np.minimum(until, span.end) - np.maximum(first, span.start)
    most_periods = int(max(np.max(active_time / every), 0))
    repeats = np.arange(most_periods + 2)  # one more than the periods, and another in case of round-off

    times = first + every * (missed + repeats)
    is_due = times - _ROUND_OFF * abs(times) <= until
    return np.where(is_due, times, np.inf)


def _by_element(size: Quantity | np.ndarray, cells: Cells) -> np.ndarray:
    """What broadcasts to (cell, element), for a number in each cell or an array that all share."""
    if isinstance(size, np.ndarray):
        return size.reshape(1, -1)
    return cells.read(size)[:, None]


def _amount(change: Change, cells: Cells, t: np.ndarray) -> np.ndarray:
    """The change's factor or value at each cell's time, to be broadcast to (cell, element)."""
    amount = change.amount
    if not isinstance(amount, Course):
        return _by_element(amount, cells)
    if amount.linear:
        return np.interp(t, amount.times, amount.values)[:, None]
    row = np.searchsorted(amount.times, t, side="right") - 1
    return amount.values[np.maximum(row, 0), None]


def _is_triggered(change: Change, cells: Cells, t: np.ndarray) -> np.ndarray:
    """(cell,): whether a reacting change has begun more often than it has ended."""
    assert cells.toggles is not None
    toggles = cells.toggles[:, cells.setting.problem.interventions.reacting.index(change)]
    return (toggles <= np.reshape(t, (-1, 1))).sum(axis=1) % 2 == 1


def in_force(cells: Cells, t: np.ndarray) -> np.ndarray:
    """(cell, column): the parameters of each cell at its own time. Changes apply in their order, on top of events."""
    parameters = cells.parameters_at(t)
    for change in cells.setting.problem.interventions.changes:
        columns = cells.setting.columns.of(change.target)
        old = parameters[:, columns]
        new = _amount(change, cells, t)
        if change.scales:
            new = old * new
        is_active = (cells.read(change.start) <= t) & (t < cells.read(change.until))
        if change.when is not None:
            is_active &= _is_triggered(change, cells, t)
        parameters[:, columns] = np.where(is_active[:, None], new, old)
    return parameters


def _events(cells: Cells, jumps: np.ndarray) -> list[_Events]:
    interventions = cells.setting.problem.interventions
    events = [_Events(jumps)]
    if cells.toggles is not None:
        events.append(_Events(np.concatenate(np.moveaxis(cells.toggles, 1, 0), axis=1)))
    for change in interventions.changes:
        events.append(_Events(cells.read(change.start)[:, None]))
        events.append(_Events(cells.read(change.until)[:, None]))
        if isinstance(change.amount, Course):
            events.append(_Events(np.tile(change.amount.times, (len(cells), 1))))
    for number, pulse in enumerate(interventions.pulses):
        events.append(_Events(_pulse_times(pulse, cells), number))
    return events


def _between(first: float, values: np.ndarray, last: float) -> np.ndarray:
    """`values`, with a column of `first` before and one of `last` behind."""
    return np.column_stack([np.full(len(values), first), values, np.full(len(values), last)])


class Schedule:
    """The segments of some cells, given the times of the model's own `jumps`, (cell, jump).

    edges: (cell, segment + 1). All cells have as many segments, and so some are empty.
    interventions: (cell, time), all the times of the changes and the pulses.
    """

    def __init__(self, cells: Cells, jumps: np.ndarray) -> None:
        self._cells = cells
        span = cells.setting.problem.time
        events = _events(cells, jumps)
        times = np.concatenate([each.times for each in events], axis=1)
        pulses = np.concatenate([np.full(each.times.shape, each.pulse) for each in events], axis=1)
        self.interventions = times[:, jumps.shape[1] :]

        pulses[times >= span.end] = _NO_PULSE  # one at the very end does nothing
        moments = np.full(times.shape, _NO_MOMENT)
        if cells.history is not None:  # last, since the events of an instant come after its pulses
            own_times = cells.history.times[cells.history.rows]
            own_moments = np.where(np.isfinite(own_times), np.arange(own_times.shape[1]), _NO_MOMENT)
            times = np.hstack([times, own_times])
            moments = np.hstack([moments, own_moments])
            pulses = np.hstack([pulses, np.full(own_times.shape, _NO_PULSE)])
        times = times.clip(span.start, span.end)
        order = np.argsort(times, axis=1, kind="stable")  # pulses at one time keep their order
        self.edges = _between(span.start, np.take_along_axis(times, order, axis=1), span.end)
        self._pulse_at_edge = _between(_NO_PULSE, np.take_along_axis(pulses, order, axis=1), _NO_PULSE)
        self._moment_at_edge = _between(_NO_MOMENT, np.take_along_axis(moments, order, axis=1), _NO_MOMENT)
        self.segments = self.edges.shape[1] - 1

    def fire(self, segment: int, y: np.ndarray) -> None:
        """Applies to `y`, (cell, state), the pulses and events with which this segment begins."""
        setting = self._cells.setting
        for number, pulse in enumerate(setting.problem.interventions.pulses):
            is_due = self._pulse_at_edge[:, segment] == number
            moved = np.where(is_due[:, None], _by_element(pulse.size, self._cells), 0.0)
            if pulse.source is not None:
                source = setting.position(pulse.source)
                held = y[:, source]
                moved = moved * held if pulse.is_fraction else np.minimum(moved, held.clip(0))
                y[:, source] -= moved
            y[:, setting.position(pulse.destination)] += moved

        history = self._cells.history
        if history is not None:
            moments = self._moment_at_edge[:, segment]
            for cell in np.flatnonzero(moments != _NO_MOMENT):
                new = history.states[history.rows[cell], moments[cell]]
                is_set = np.flatnonzero(~np.isnan(new))
                y[cell, is_set] = new[is_set]
