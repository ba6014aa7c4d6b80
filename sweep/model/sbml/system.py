"""`System`: the differential equations that an SBML file stands for, with nothing of SBML's own rules left in them.

Both the `Model` and the Python text of `sweep import` are made from it, and so give the same numbers.
"""

from dataclasses import dataclass

from .expressions import Expression


@dataclass(frozen=True)
class Constant:
    """A parameter of the model. Only an event changes it during a run.

    start: a `Number`, or a formula of earlier constants that is worked out once in each cell.
    """

    start: Expression
    unit: str = ""
    doc: str = ""


@dataclass(frozen=True)
class Variable:
    """A state of the model.

    start: a formula of constants.
    species: the id of the species whose amount or concentration it is, if any.
    compartment: if it is a concentration, the constant or definition that is its compartment's size.
    """

    start: Expression
    rate: Expression
    species: str | None = None
    compartment: str | None = None
    signed: bool = False
    unit: str = ""
    doc: str = ""


@dataclass(frozen=True)
class Definition:
    """A value that follows from the time, constants, variables and earlier definitions. It is an observable too."""

    formula: Expression
    unit: str = ""
    doc: str = ""


@dataclass(frozen=True)
class Reaction:
    """Its rate is the definition that has its id.

    reactants, products, modifiers: names of variables. Species that reactions do not change are left out.
    gains: for each variable that it changes, the term that it adds to that variable's rate.
    """

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    modifiers: tuple[str, ...]
    gains: dict[str, Expression]
    doc: str = ""


@dataclass(frozen=True)
class Occurrence:
    """An event, with the meaning of `sweep.Event`. `assignments` are by variable or constant."""

    trigger: Expression
    assignments: dict[str, Expression]
    at_start: bool
    doc: str = ""


@dataclass(frozen=True)
class System:
    """No name stands in two of `constants`, `variables` and `definitions`.

    notes: what the user should be told about the way in which the file was read.
    starts_at_zero: whether a starting value depends on the time, and so holds only for a run that starts at 0.
    """

    name: str
    doc: str
    time_unit: str
    constants: dict[str, Constant]
    variables: dict[str, Variable]
    definitions: dict[str, Definition]
    reactions: dict[str, Reaction]
    events: dict[str, Occurrence]
    notes: tuple[str, ...] = ()
    starts_at_zero: bool = False

    def formulas(self) -> dict[str, Expression]:
        """Those of the definitions, by name."""
        return {name: definition.formula for name, definition in self.definitions.items()}


@dataclass(frozen=True)
class Infection:
    """What SBML does not say: which variables are infected, and which reactions are new infections."""

    infected: tuple[str, ...]
    reactions: tuple[str, ...]
