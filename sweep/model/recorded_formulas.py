"""The formulas of a model's parameters, recorded once and replayed like its equations."""

import functools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .declarations import Parameter
from .formulas import computed
from .namespace import Namespace
from .recording import Excerpt, on_host, record
from .user_errors import calling

# On the host each operation is compiled once for each shape, so cells come in batches whose size is a power of two.
_SMALLEST_BATCH = 64


class RecordedFormulas:
    """Each formula by itself, as a function of its sources. Those come in the order of `Computed.sources`.

    defaults: the values of all that any formula reads, which the recording takes.
    """

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self._computed = computed(parameters)
        sources = {source for parameter in self._computed.values() for source in parameter.sources}
        self.defaults = {name: parameters[name].value for name in sorted(sources)}  # JAX orders a dict by key

        def formulas(p: dict[str, jax.Array]) -> dict[str, jax.Array]:
            return {name: self._as_written(name, p) for name in self._computed}

        self.traced = record(formulas, self.defaults)  # the function's name is part of the fingerprint

    def _as_written(self, name: str, p: dict[str, jax.Array]) -> jax.Array:
        parameter = self._computed[name]
        sources = Namespace("parameter", {source: p[source] for source in parameter.sources})
        with calling(parameter.formula, ("p",), states=(), parameters=parameter.sources):
            result = jnp.asarray(parameter.formula(sources), float)
            return jnp.broadcast_to(result, parameter.value.shape)

    @functools.cached_property
    def _excerpts(self) -> dict[str, Excerpt]:
        return {name: Excerpt(self.traced.jaxpr, position) for position, name in enumerate(sorted(self._computed))}

    def result(self, name: str, *sources: ArrayLike) -> jax.Array:
        """In the parameter's shape. It can be traced and differentiated, and needs 64-bit mode."""
        given = zip(self._computed[name].sources, sources, strict=True)
        arguments = self.defaults | {source: jnp.asarray(value, float) for source, value in given}
        return self._excerpts[name](list(arguments.values()))

    def everything(self, p: Mapping[str, ArrayLike]) -> list[jax.Array]:
        """The `result` of each formula, with its sources taken from `p`."""
        return [self.result(name, *(p[source] for source in each.sources)) for name, each in self._computed.items()]

    def evaluate(self, name: str, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """`result` in NumPy, with the sources taken from `values`."""
        with on_host():
            return np.array(self.result(name, *(values[source] for source in self._computed[name].sources)))

    def in_cells(self, name: str, sources: Sequence[np.ndarray]) -> np.ndarray:
        """`result` in NumPy for many cells, which run along the first axis of it and of each source."""
        cells = len(sources[0])
        batch = max(_SMALLEST_BATCH, 2 ** (cells - 1).bit_length())
        filled = [np.resize(source, (batch, *source.shape[1:])) for source in sources]
        with on_host():
            return np.array(jax.vmap(functools.partial(self.result, name))(*filled))[:cells]
