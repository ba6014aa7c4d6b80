"""References for switches that the state sets off: SciPy with events, and central differences of that."""

import numpy as np
from scipy.integrate import solve_ivp


def in_phases(phase, y, end, start=0.0, mode=None):
    """The pieces of a solution. `phase(mode, t, y)` gives the rates, and a list of (zero, direction, next mode)."""
    pieces = []
    t = start
    while t < end:
        rates, exits = phase(mode, t, y)
        events = []
        for zero, direction, _ in exits:
            events.append(lambda t, y, zero=zero: zero(y))
            events[-1].terminal, events[-1].direction = True, direction
        piece = solve_ivp(rates, (t, end), y, "DOP853", events=events, rtol=1e-12, atol=1e-16, dense_output=True)
        pieces.append(piece)
        t, y = piece.t[-1], piece.y[:, -1]
        for times, (_, _, following) in zip(piece.t_events or [], exits, strict=False):
            if len(times):
                mode = following
    return pieces


def at_times(pieces, times):
    """(state, time)"""
    begins = [piece.t[0] for piece in pieces]
    return np.transpose([pieces[np.searchsorted(begins, t, side="right") - 1].sol(t) for t in times])


def highest(pieces, state):
    tops = []
    for piece in pieces:
        times = piece.t
        for _ in range(4):  # each round looks closely around the best of the last
            best = piece.sol(times)[state].argmax()
            times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], 41)
        tops.append(piece.sol(times)[state].max())
    return max(tops)


def with_indices(function, values, names):
    """The function's results, and their indices as (result, name)."""
    step = 1e-5
    centre = np.array(function(**values))
    indices = []
    for name in names:
        up, down = (np.array(function(**values | {name: values[name] * (1 + s)})) for s in (step, -step))
        indices.append((up - down) / (2 * step * centre))
    return centre, np.transpose(indices)
