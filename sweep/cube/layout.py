"""`Layout`: the shape of a cube, as plain data.

It says everything about a cube but its results. An unfinished run keeps it in a file, the manifest, so that shards can
be merged without the model, the experiment file or JAX.
"""

import json
import math
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from sweep.base import sampling
from sweep.base.limits import MIB

from .metadata import LayoutAttrs, ResolvedExperiment, VariableAttrs

FORMAT_VERSION = 1
FLAG_DTYPE = "i1"
SAMPLED_DTYPE = "<f8"  # whatever [storage] says of the results
# In a shard, the name under which the sampled inputs are kept: (run, factor).
SAMPLED = "sampled inputs"

_BULKY_BYTES = 512 * MIB  # a smaller cube is likely to be read at once, and does the cache no harm


@dataclass(frozen=True)
class Variable:
    """One array of the cube, without its values.

    dims: of a coordinate, its one dimension. Of a result, those that follow the cell's, such as "time".
    """

    dims: list[str]
    dtype: str
    attrs: VariableAttrs


@dataclass(frozen=True)
class Layout:
    """The names of these fields are stored in manifests, so they must not change.

    cell_dims: the dimensions along which cells differ. "sample" comes first, if it is there.
    sizes: of every dimension.
    variables: the results, which have a value in each cell.
    sampled: the factors of a sample, which have a value for each of its runs.
    compression: zlib's level, or 0 for none.
    values: of the coordinates.
    """

    cell_dims: list[str]
    sizes: dict[str, int]
    coordinates: dict[str, Variable]
    variables: dict[str, Variable]
    sampled: dict[str, Variable]
    attrs: LayoutAttrs
    compression: int
    values: dict[str, np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of `cell_dims`."""
        return tuple(self.sizes[dim] for dim in self.cell_dims)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def cells_per_run(self) -> int:
        """How many consecutive cells share one run of the sample; all of them, if there is no sample."""
        return self.cells // self.sizes.get("sample", 1)

    def cell_shape(self, name: str) -> tuple[int, ...]:
        """The shape of what one cell holds of a variable."""
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)

    @property
    def draws(self) -> list[str]:
        """The variables that hold draws from a posterior."""
        return [name for name, each in self.variables.items() if each.attrs.get("sweep_kind") == sampling.KIND]

    @property
    def cell_bytes(self) -> int:
        """The size of one cell's results."""
        total = 0
        for name, variable in self.variables.items():
            values = math.prod(self.cell_shape(name))
            total += values * np.dtype(variable.dtype).itemsize
        return total

    @property
    def bytes(self) -> int:
        """The size of all results and sampled inputs, before compression."""
        sampled_values = len(self.sampled) * self.sizes.get("sample", 0)
        sampled_bytes = sampled_values * np.dtype(SAMPLED_DTYPE).itemsize
        return self.cells * self.cell_bytes + sampled_bytes

    @property
    def is_bulky(self) -> bool:
        """Whether its files are better kept out of the file cache. `sweep.base.uncached` says why."""
        return self.bytes > _BULKY_BYTES

    @property
    def experiment(self) -> ResolvedExperiment:
        return json.loads(self.attrs["experiment"])

    @property
    def grows(self) -> bool:
        """Whether the sample doubles until it converges."""
        return "tolerance" in self.experiment.get("sample", {})

    def doubled(self) -> "Layout":
        """The layout with twice the sample. Its first half is the same cells, so their shards stay valid."""
        sizes = dict(self.sizes)
        sizes["sample"] *= 2
        return replace(self, sizes=sizes)

    def save(self, path: Path) -> None:
        """Writes an .npz file: first the bytes of a JSON text with all but `values`, then each of those in turn."""
        fields = asdict(replace(self, values={}))
        fields["values"] = list(self.values)
        arrays = [np.frombuffer(json.dumps(fields).encode(), np.uint8)]
        for values in self.values.values():
            if values.dtype == object:  # NumPy would pickle it, and loading a pickle runs code
                values = values.astype(str)
            arrays.append(values)
        with path.open("wb") as file:
            np.savez(file, *arrays)

    @classmethod
    def load(cls, path: Path) -> "Layout":
        """The layout that `save` wrote."""
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            fields = json.loads(stored["arr_0"].tobytes())
            values = {}
            for position, name in enumerate(fields["values"], start=1):
                values[name] = stored[f"arr_{position}"]
        fields["values"] = values
        for group in ("coordinates", "variables", "sampled"):
            fields[group] = {name: Variable(**entry) for name, entry in fields[group].items()}
        return cls(**fields)
