"""Lays a cell's parameters end to end in one row of numbers, which is how the audit's programs take them."""

import jax
import numpy as np

from sweep.experiment.problem import Problem
from sweep.experiment.values import base_values
from sweep.model.equations import Values
from sweep.model.targets import Target


class Columns:
    """Where each parameter lies in a row.

    An array that nothing varies, and that is larger than the state vector, has no columns. It is a constant of the
    programs, so that a contact matrix is not copied into every row.

    base: the value of each parameter and starting state, where a cell's inputs do not replace it.
    varied: the names of those that the run or the audit may change.
    by_name: the columns of each parameter that has any, in the shape of its value.
    constants: the values of the others.
    """

    def __init__(self, problem: Problem) -> None:
        self.base = base_values(problem.space.targets, problem.space.fixed)
        self.varied = problem.varying
        self.by_name: dict[str, np.ndarray] = {}
        self.constants: Values = {}
        self.width = 0

        states = problem.model.equations.size
        for name in problem.space.targets.parameters:
            value = self.base[name]
            if name in self.varied or name in problem.model.equations.set_parameters or value.size <= states:
                self.by_name[name] = self.width + np.arange(value.size).reshape(value.shape)
                self.width += value.size
            else:
                self.constants[name] = value

    def of(self, target: Target) -> np.ndarray:
        """The columns of a whole parameter or of one element, as a flat array."""
        whole = self.by_name[target.name]
        return np.ravel(whole[target.index or ()])

    def unpack(self, row: jax.Array) -> Values:
        """Every parameter by its name, as the model's functions take them."""
        values = dict(self.constants)
        for name, columns in self.by_name.items():
            first = int(columns.flat[0])
            values[name] = row[first : first + columns.size].reshape(columns.shape)
        return values
