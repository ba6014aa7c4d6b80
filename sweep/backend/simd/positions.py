"""Lists of positions in a strip, in a form that can be compared and hashed.

Evenly spaced positions are a `range`, and cost nothing at run time. Any others are the bytes of a table, from which a
loop reads one on each turn.
"""

import numpy as np

Positions = range | bytes

POSITION = np.dtype("int32")  # of an entry in such a table


def as_positions(array: np.ndarray) -> Positions:
    """The positions in a vector of integers, which is not empty."""
    first = int(array[0])
    if len(array) == 1:
        return range(first, first + 1)
    steps = array[1:] - array[:-1]
    step = int(steps[0])
    if step != 0 and (steps == step).all():
        return range(first, first + step * len(array), step)
    return array.astype(POSITION).tobytes()


def as_array(positions: Positions) -> np.ndarray:
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop, positions.step)
    return np.frombuffer(positions, POSITION).astype(np.int64)


def count(positions: Positions) -> int:
    if isinstance(positions, range):
        return len(positions)
    return len(positions) // POSITION.itemsize


def composed(positions: Positions, chosen: Positions) -> Positions:
    """`positions[chosen]`."""
    return as_positions(as_array(positions)[as_array(chosen)])
