"""What the solver remembers of a model's events from one step to the next. `events` is what changes it.

The parameters that events set are constant between events, so they are not integrated. They are carried here with their
tangents, as (row, element) like z, and laid end to end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep.model.equations import Equations, Values


class EventMemory(NamedTuple):
    """Masks are stored as 0.0 and 1.0, since diffrax turns whatever it carries into floats."""

    held: jax.Array  # (event,): whether each condition held when it was last looked at
    last_times: jax.Array  # (event,): when each last happened; long ago if it never has
    parameters: jax.Array  # (row, element)


def packed(equations: Equations, p: Values) -> jax.Array:
    """(element,): the parameters that events set."""
    pieces = [jnp.ravel(jnp.asarray(p[name], float)) for name in equations.set_parameters]
    return jnp.concatenate([jnp.zeros(0), *pieces])


def unpacked(equations: Equations, elements: jax.Array) -> Values:
    """The reverse of `packed`."""
    values = {}
    first = 0
    for name in equations.set_parameters:
        default = np.asarray(equations.defaults[name])
        values[name] = elements[first : first + default.size].reshape(default.shape)
        first += default.size
    return values
