"""The sections and keys of an experiment file. What needs the model is checked later, in `resolve`."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, ValidationError, model_validator

from sweep.base.errors import InputError
from sweep.base.names import choose, quoted

from .numbers import number


def _whole(value: Any) -> int:
    result = value if type(value) is int else number(value)
    if result != int(result):
        raise InputError(f"is {quoted(value)}. Give a whole number.")
    return int(result)


def _one_of(*options: str) -> BeforeValidator:
    return BeforeValidator(lambda value: choose(str(value), options, "one of the choices"))


Number = Annotated[float, BeforeValidator(number)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Whole = Annotated[int, BeforeValidator(_whole)]
Count = Annotated[Whole, Field(ge=1, le=2**40)]
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
METHODS = ("auto", "tsit5", "dopri5", "dopri8", "kvaerno3", "kvaerno4", "kvaerno5")


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, entries: Any) -> Any:
        if not isinstance(entries, dict):
            return entries
        keys = [info.alias or name for name, info in cls.model_fields.items()]
        result = {choose(str(key), keys, "a known key"): value for key, value in entries.items()}
        if len(result) < len(entries):
            raise InputError("has a key twice, in different spellings. Remove one.")
        return result


class Time(Section):
    start: Number = 0.0
    end: Number
    every: Positive = 1.0


class Outputs(Section):
    values: Names = []
    series: Names = []
    levels: dict[str, Any] = {}


class Sensitivity(Section):
    of: Names | None = None
    to: Names | None = None


class Solver(Section):
    rtol: Annotated[Number, Field(ge=1e-14, le=0.1)] | None = None
    atol: Positive | None = None
    method: Annotated[str, _one_of(*METHODS)] = "auto"
    max_steps: Count | None = None
    max_step: Positive | None = None


class Bifurcation(Section):
    parameter: str


class File(Section):
    file: str
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


class Table(File):
    ignore: Names = []


class Course(Section):
    file: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    column: str | None = None
    times: Any = None
    values: Any = None
    interpolate: Annotated[str, _one_of("linear", "step")] = "linear"


class Change(Section):
    parameter: str
    start: Any = Field(None, alias="from")
    until: Any = None
    value: Any = None
    scale: Any = None


class Pulse(Section):
    at: Any
    source: str = Field(alias="from")
    to: str
    fraction: Any
    every: Any = None
    until: Any = None


class Sample(Section):
    method: Annotated[str, _one_of("sobol", "morris", "fast", "dgsm", "prcc", "latin")] = "sobol"
    n: Count
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    second_order: StrictBool = False
    factors: dict[str, Any]
    groups: dict[str, Names] = {}
    tolerance: Positive | None = None
    max_n: Count | None = None
    on_failure: Annotated[str, _one_of("refuse", "drop")] = "refuse"
    resamples: Annotated[Whole, Field(ge=2, le=10_000)] = 100
    confidence: Share = 0.95
    quantiles: Annotated[list[Annotated[Number, Field(ge=0, le=1)]], Field(min_length=1)] = [
        0.025,
        0.25,
        0.5,
        0.75,
        0.975,
    ]
    levels: Annotated[Whole, Field(ge=2, le=1000, multiple_of=2)] = 4
    harmonics: Annotated[Whole, Field(ge=1, le=100)] = 4


class Storage(Section):
    compression: Annotated[Whole, Field(ge=0, le=9)] = 0
    dtype: Annotated[str, _one_of("float64", "float32")] = "float64"


class Cluster(Section):
    tasks: Count | None = None
    cpus: Count | None = None
    gpus: Count | None = None
    memory: str | None = None
    time: str | None = None
    partition: str | None = None
    account: str | None = None
    max_running: Count | None = None
    options: Names = []
    setup: Names = []


class Document(Section):
    model: Any
    title: str = ""
    description: str = ""
    parameters: dict[str, Any] = {}
    extra_parameters: dict[str, Any] = {}
    grid: dict[str, Any] = {}
    scenarios: dict[str, dict[str, Any]] | None = None
    table: Table | None = None
    sample: Sample | None = None
    time: Time | None = None
    changes: list[Change] = []
    pulses: list[Pulse] = []
    outputs: Outputs = Outputs()
    sensitivity: Sensitivity | None = None
    bifurcation: Bifurcation | None = None
    solver: Solver = Solver()
    storage: Storage = Storage()
    cluster: Cluster = Cluster()


_EXPECTED = {
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
    "list_type": "a list (for changes and pulses, write the header as [[name]])",
    "string_type": "text in quotes",
    "bool_type": "true or false, without quotes",
}


def validated(section: type[Section], entries: Any) -> Any:
    try:
        return section.model_validate(entries)
    except ValidationError as errors:
        error = errors.errors()[0]
    path = [f"entry {part + 1}" if isinstance(part, int) else str(part) for part in error["loc"]]
    if section is Document and path and (len(path) > 1 or isinstance(error["input"], dict)) and path != ["model"]:
        path[0] = f"[[{path[0]}]]" if path[0] in ("changes", "pulses") and len(path) > 1 else f"[{path[0]}]"
    if error["type"] == "missing":
        message = f'needs the key "{path.pop()}". Add it.'
    elif error["type"] == "value_error":
        message = str(error["ctx"]["error"])
    elif error["type"] in _EXPECTED:
        message = f"is {quoted(error['input'])}. Write it as {_EXPECTED[error['type']]}."
    else:
        message = f"is {quoted(error['input'])}. {error['msg'].replace('Input should', 'It must')}."
    raise InputError(" ".join([*path, message]))
