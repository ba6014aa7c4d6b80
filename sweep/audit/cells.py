"""The parameters and starting states of the audited cells, as NumPy arrays with a row for each cell."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from sweep.experiment.arithmetic import IN_NUMPY, Expression, Operations
from sweep.experiment.derivation import Formula, ModelFormula
from sweep.experiment.digest import digest_of
from sweep.experiment.problem import Problem, Quantity
from sweep.model.definition import start_name
from sweep.model.equations import Values
from sweep.model.imports import import_parameters
from sweep.model.targets import Target, Targets

from .columns import Columns
from .history import History
from .programs import Function, Program

# The cells in one call of a function of the parameters alone.
_LANES = 64


class Setting:
    """What all the audited cells of a problem share.

    initial: the program of the starting state, if the model computes that from its parameters.
    stated_disease_free: the program of the disease-free state, if the model gives one.
    solve: gives cells the value at which their R0 is what [derived] asks for. The auditor provides it if it is needed.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.equations = problem.model.equations
        self.columns = Columns(problem)
        self.derivation = problem.space.derived
        self.solve: Callable[[Cells], Cells] | None = None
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

    def places(self, target: Target) -> np.ndarray:
        """Where a target lies in a cell's parameters and starting state, when those are laid end to end."""
        if target.state is None:
            return self.columns.of(target)
        return self.columns.width + self.position(target)

    def cells(self, inputs: np.ndarray, solved: np.ndarray | None = None) -> "Cells":
        """The cells that have these inputs. `inputs` is (input, cell), as the design gives it.

        solved: (cell,), the run's values of the parameter that is set by R0. They have an audit of their own.
        """
        count = inputs.shape[1]
        base = self.columns.base

        parameters = np.empty((count, self.columns.width))
        for name, columns in self.columns.by_name.items():
            parameters[:, columns.ravel()] = base[name].ravel()
        starts = [base[start_name(self.problem.model, name)].ravel() for name in self.equations.positions]
        given = np.tile(np.concatenate(starts), (count, 1))

        for target, values in zip(self.problem.space.inputs, inputs, strict=True):
            if target.state is None:
                parameters[:, self.columns.of(target)] = values[:, None]
            else:
                given[:, self.position(target)] = values[:, None]
        if self.derivation.solved is not None:
            assert solved is not None
            parameters[:, self.columns.of(self.derivation.solved)] = solved[:, None]

        kept = np.zeros(parameters.shape, bool)
        for formula in self.derivation.formulas:
            if isinstance(formula, ModelFormula) and formula.kept is not None:
                kept[:, self.columns.of(formula.target)] = formula.kept.ravel()
        return Cells(self, parameters, given, kept=kept & ~np.isnan(parameters)).derived()


@dataclass(frozen=True)
class Cells:
    setting: Setting
    parameters: np.ndarray  # (cell, column)
    given: np.ndarray  # (cell, state): the starting states, with NaN where the model computes them
    held: tuple[Target, ...] = ()  # what a search has set, and no formula may set again
    # (cell, column + state): what is added to the result of a formula, to differentiate to that result itself.
    nudges: np.ndarray | None = None
    # (cell, reacting change, time): when each begins and ends, in turn, filled up with infinity. See `reactions`.
    toggles: np.ndarray | None = None
    # (cell, column): where the experiment gives a value to a parameter that the model has a formula for.
    kept: np.ndarray | None = None
    history: History | None = None  # of the model's events. See `events`

    def __len__(self) -> int:
        return len(self.parameters)

    def take(self, cells: np.ndarray | slice) -> "Cells":
        nudges = None if self.nudges is None else self.nudges[cells]
        toggles = None if self.toggles is None else self.toggles[cells]
        kept = None if self.kept is None else self.kept[cells]
        history = None if self.history is None else self.history.take(cells)
        taken = replace(self, parameters=self.parameters[cells], given=self.given[cells])
        return replace(taken, kept=kept, nudges=nudges, toggles=toggles, history=history)

    def parameters_at(self, t: np.ndarray) -> np.ndarray:
        """(cell, column): as any events have left them by each cell's time, in a new array."""
        return self.parameters.copy() if self.history is None else self.history.parameters_at(t)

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
        """The same cells with `values`, (cell,), for the parameter `target`. The formulas follow it."""
        parameters = self.parameters.copy()
        parameters[:, self.setting.columns.of(target)] = values[:, None]
        return replace(self, parameters=parameters, held=(*self.held, target)).derived()

    def value_of(self, expression: Expression[Target], operations: Operations = IN_NUMPY) -> np.ndarray:
        """(cell, element): the result of a formula. Its arrays all have one shape, so they may as well be flat."""
        steps = [step.reshape(1, -1) if isinstance(step, np.ndarray) else step for step in expression.steps]
        result = Expression(tuple(steps)).evaluate(self.elements, operations)
        return np.broadcast_to(result, (len(self), result.shape[1]))

    def elements(self, target: Target) -> np.ndarray:
        """(cell, element), or (1, element) for a constant."""
        columns = self.setting.columns
        if target.state is not None:
            return self.given[:, self.setting.position(target)]
        if target.name in columns.by_name:
            return self.parameters[:, columns.of(target)]
        return np.reshape(columns.base[target.name][target.index or ()], (1, -1))

    def _result(self, formula: Formula) -> np.ndarray:
        """(cell, element)."""
        if not isinstance(formula, ModelFormula):
            return self.value_of(formula.expression)
        sources = []
        for source in formula.expression.leaves:
            shape = self.setting.problem.subject_shape(source)
            sources.append(np.broadcast_to(self.elements(source).reshape(-1, *shape), (len(self), *shape)))
        return self.setting.equations.formulas.in_cells(formula.target.name, sources).reshape(len(self), -1)

    def derived(self) -> "Cells":
        """The same cells with each formula, of [derived] or of the model, worked out anew."""
        if not self.setting.derivation.formulas or not len(self):
            return self
        width = self.setting.columns.width
        row = np.concatenate([self.parameters, self.given], axis=1)
        cells = replace(self, parameters=row[:, :width], given=row[:, width:])  # views, which see each result

        is_free = np.ones(row.shape[1], bool)
        for target in self.held:
            is_free[self.setting.places(target)] = False
        for formula in self.setting.derivation.formulas:
            places = self.setting.places(formula.target)
            result = cells._result(formula)
            if self.nudges is not None:
                result = result + self.nudges[:, places]
            if isinstance(formula, ModelFormula) and self.kept is not None:
                result = np.where(self.kept[:, places], row[:, places], result)
            row[:, places] = np.where(is_free[places], result, row[:, places])
        return replace(self, parameters=cells.parameters.copy(), given=cells.given.copy())
