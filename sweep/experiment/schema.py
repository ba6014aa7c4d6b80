"""The parts that the sections' schemas are made of, and the wording of a schema's refusal.

A schema is a pydantic model. It checks keys and types only; whatever needs the epidemic model is left to its section's
`resolve`. A key whose form depends on the model, such as "a number or a parameter's name", has the type `object`.
"""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .habits import choose_word
from .numbers import number

_LARGEST_COUNT = 2**40  # above every limit in `base.limits`, and far from overflowing 64 bits


def _whole(written: object) -> int:
    if type(written) is int:
        return written  # a float could not hold every seed exactly
    value = number(written)
    if value != int(value):
        raise InputError(f"is {quoted(written)}. Give a whole number.")
    return int(value)


def _listed(written: object) -> object:
    """One name stands for a list of one."""
    if isinstance(written, str):
        return [written]
    return written


def one_of(*options: str) -> BeforeValidator:
    """A validator for text that must be one of `options`, in any spelling that `choose` accepts."""
    return BeforeValidator(lambda written: choose_word(str(written), options, "one of the choices"))


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=_LARGEST_COUNT)]
Names = Annotated[list[str], BeforeValidator(_listed)]
DecimalMark = Literal[".", ","]


def _by_its_value(written: object, known: list[str]) -> str | None:
    """For an unknown key: the advice that its value suggests, among these keys."""
    if isinstance(written, list) and "every" in known and all(isinstance(item, str) for item in written):
        return "If these are outputs, put them under [outputs], as values = [...] or series = [...]."
    if "parameters" in known and isinstance(written, int | float):
        return "If it is a parameter, put it under [parameters]."
    if "factors" in known and isinstance(written, dict):
        return "If it is a factor, put it under [sample.factors]."
    if "scale" in known and isinstance(written, int | float):
        return 'If it is the parameter to change, name it as in parameter = "beta", and give a value or a scale.'
    if "series" in known and written is True:
        return 'List the outputs, as in values = ["R0", "peak_I"].'
    return None


class Keys(BaseModel):
    """The base of every schema. It accepts other spellings of its keys, and names the nearest for an unknown one."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    @classmethod
    def key_names(cls) -> list[str]:
        """The keys as a file spells them. A field has an alias where its key is a word of Python's, like `from`."""
        return [info.alias or name for name, info in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _with_exact_keys(cls, entries: object) -> object:
        if not isinstance(entries, dict):
            return entries  # pydantic refuses it next
        known = cls.key_names()
        exact = {}
        for typed, written in entries.items():
            exact[choose_word(str(typed), known, "a known key", _by_its_value(written, known))] = written
        if len(exact) < len(entries):
            raise InputError("has a key twice, in different spellings. Remove one.")
        return exact


_Schema = TypeVar("_Schema", bound=Keys)

# By pydantic's name for an error, what the user should have written.
_EXPECTED = {
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
    "list_type": "a list, in square brackets",
    "string_type": "text in quotes",
    "bool_type": "true or false, without quotes",
}


def validated(schema: type[_Schema], entries: object) -> _Schema:
    """The entries as an instance of the schema. Raises `InputError` for the first thing that is wrong."""
    try:
        return schema.model_validate(entries)
    except ValidationError as refusal:
        error = refusal.errors()[0]
    raise InputError(explained(error, path_to(error)))


def path_to(error: ErrorDetails) -> list[str]:
    """The keys that lead to an error. A position in a list is counted from 1."""
    path = []
    for step in error["loc"]:
        if isinstance(step, int):
            path.append(f"entry {step + 1}")
        else:
            path.append(step)
    return path


def explained(error: ErrorDetails, path: Sequence[str]) -> str:
    """One of pydantic's errors in our own words: the place, the cause and the remedy."""
    if error["type"] == "missing":
        *table, key = path
        if key == "factors":
            return " ".join(
                [*table, "needs factors. Add [sample.factors], with beta = { uniform = [0.5, 2.0] } or the like."]
            )
        return " ".join([*table, f'needs the key "{key}". Add it.'])

    if error["type"] == "value_error":  # an InputError from one of our validators
        message = str(error["ctx"]["error"])
    elif error["type"] == "list_type" and isinstance(error["input"], dict):  # such as [changes] for [[changes]]
        message = f"is {quoted(error['input'])}. Write it as a list: give its header two brackets, as in [[name]]."
    elif error["type"] in _EXPECTED:
        message = f"is {quoted(error['input'])}. Write it as {_EXPECTED[error['type']]}."
    else:
        rule = error["msg"].replace("Input should", "It must")
        message = f"is {quoted(error['input'])}. {rule}."
    return " ".join([*path, message])
