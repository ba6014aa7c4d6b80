"""The parameters and starting states of the audited cells, as NumPy arrays with a row for each cell."""

import functools
from dataclasses import dataclass, replace

import jax
import numpy as np

from sweep.experiment.digest import digest_of
from sweep.experiment.problem import Problem, Quantity
from sweep.model.equations import Values
from sweep.model.imports import import_parameters
from sweep.model.targets import Target, Targets

from .columns import Columns
from .programs import Function, Program

# The cells in one call of a function of the parameters alone.
_LANES = 64


class Setting:
    """What all the audited cells of a problem share.

    initial: the program of the starting state, if the model computes that from its parameters.
    stated_disease_free: the program of the disease-free state, if the model gives one.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.equations = problem.model.equations
        self.columns = Columns(problem)
        # All that a program reads besides its rows, so the cache has it again after any other value has changed.
        model_alone = Targets(problem.model, {})
        self._key = digest_of([model_alone, self.columns.by_name, self.columns.constants])

        self.initial: Program | None = None
        if callable(problem.model.initial):
            self.initial = self.program("initial", self._initial, _LANES)
        self.stated_disease_free: Program | None = None
        if problem.model.disease_free is not None:
            self.stated_disease_free = self.program("stated", self._stated_disease_free, _LANES)

    def _initial(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        return self.equations.initial(p)

    def _stated_disease_free(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        state = self.equations.stated_disease_free(p)
        assert state is not None
        return state

    @functools.cached_property
    def import_columns(self) -> list[int]:
        """The columns of the parameters that R0 is, by convention, computed without.

        Which those are is the one thing that the audit takes from the run. It checks that the imports then vanish.
        """
        columns = self.columns
        found: list[int] = []
        for name in import_parameters(self.equations, columns.base, columns.varied):
            if name in columns.by_name:
                found += columns.by_name[name].ravel().tolist()
        return found

    def program(self, name: str, function: Function, lanes: int) -> Program:
        """`function`, compiled. `name` must tell it from every other function of the same model."""
        return Program(function, self.equations.size, self.columns, lanes, (self._key, name))

    def position(self, target: Target) -> np.ndarray:
        """Where the state of a starting value lies in the state vector, as a flat array."""
        assert target.state is not None
        whole = self.equations.positions[target.state]
        return np.ravel(whole[target.index or ()])

    def cells(self, inputs: np.ndarray) -> "Cells":
        """The cells that have these inputs. `inputs` is (input, cell), as the design gives it."""
        count = inputs.shape[1]
        base = self.columns.base

        parameters = np.empty((count, self.columns.width))
        for name, columns in self.columns.by_name.items():
            parameters[:, columns.ravel()] = base[name].ravel()
        starts = [base[f"initial_{name}"].ravel() for name in self.equations.positions]
        given = np.tile(np.concatenate(starts), (count, 1))

        for target, values in zip(self.problem.space.inputs, inputs, strict=True):
            if target.state is None:
                parameters[:, self.columns.of(target)] = values[:, None]
            else:
                given[:, self.position(target)] = values[:, None]
        return Cells(self, parameters, given)


@dataclass(frozen=True)
class Cells:
    setting: Setting
    parameters: np.ndarray  # (cell, column)
    given: np.ndarray  # (cell, state): the starting states, with NaN where the model computes them

    def __len__(self) -> int:
        return len(self.parameters)

    def take(self, cells: np.ndarray | slice) -> "Cells":
        return Cells(self.setting, self.parameters[cells], self.given[cells])

    def repeated(self, times: int) -> "Cells":
        """Each cell that many times in a row, in new arrays."""
        return self.take(np.repeat(np.arange(len(self)), times))

    def start(self) -> np.ndarray:
        """(cell, state): the starting states, in a new array."""
        if self.setting.initial is None:
            return self.given.copy()
        computed = self.setting.initial(0.0, np.zeros_like(self.given), self.parameters)
        return np.where(np.isnan(self.given), computed, self.given)

    def read(self, quantity: Quantity) -> np.ndarray:
        """(cell,): the value in each cell of a number, a starting value or a parameter."""
        if not isinstance(quantity, Target):
            return np.full(len(self), float(quantity))
        if quantity.state is not None:
            position = self.setting.position(quantity)[0]
            return self.start()[:, position]

        columns = self.setting.columns
        if quantity.name in columns.by_name:
            column = columns.of(quantity)[0]
            return self.parameters[:, column]
        constant = columns.base[quantity.name][quantity.index or ()]
        return np.full(len(self), constant)

    def assigned(self, target: Target, values: np.ndarray) -> "Cells":
        """The same cells with `values`, (cell,), for the parameter `target`."""
        parameters = self.parameters.copy()
        parameters[:, self.setting.columns.of(target)] = values[:, None]
        return replace(self, parameters=parameters)
