"""The types of everything that a cube or a shard records besides its arrays.

netCDF attributes hold only text and numbers, so the structured ones are stored as JSON text. A cube's attributes
therefore come in two forms: `StoredAttrs` as they are in the file, and `CubeMetadata` once `netcdf.decoded` has parsed
the JSON.

These types describe the stored format, which docs/cubes.md promises to keep readable. A key is `NotRequired` if only
some runs have it, or if an earlier release did not write it. So a new key must always be `NotRequired`.
"""

from typing import Any, Literal, NotRequired, TypedDict

# An experiment with its defaults filled in, laid out like its file. The keys are those of docs/experiments.md.
ResolvedExperiment = dict[str, Any]


class VariableAttrs(TypedDict):
    """The attributes of a variable or a coordinate. Those that do not begin with `sweep_` are CF's."""

    long_name: str
    units: NotRequired[str]
    calendar: NotRequired[str]  # of the coordinate `date`
    coordinates: NotRequired[str]  # names, with blanks between
    flag_values: NotRequired[list[int]]  # of a category, such as `status`
    flag_meanings: NotRequired[str]  # a word for each of those, with blanks between
    sweep_kind: NotRequired[str]  # the name of a `kinds.Kind`, or "index", "derivative" or "draws"
    sweep_subject: NotRequired[str]  # what an output is about; for an index or a derivative, the output
    sweep_role: NotRequired[Literal["noise"]]  # of draws: the parameter describes only the reports, and not the model
    sweep_spacing: NotRequired[Literal["geometric"]]  # of a grid's axis


# The audit

# The likeliest cause of a failed audit. `cautions.ADVICE` says what to do about each.
Cause = Literal["tolerance", "max_step", "equilibrium", "compiler", "engine"]


class WorstValue(TypedDict):
    """The sampled value on which the run and the audit differ most. All but `cause` are text for a message."""

    cell: str  # such as "beta = 0.3, scenario = masks"; empty if the cube has no dimensions
    run: str
    audit: str
    cause: Cause


class AuditEntry(TypedDict):
    """What the audit found for one output or index. The first release wrote only the four required keys."""

    error: float  # the largest among the checked values
    promise: float  # the largest error that is allowed
    measure: str  # what both are divided by: see `kinds.Promise`
    disagreements: int  # cells where only one side has a value, or where the two name different categories
    cells: NotRequired[int]  # cells with a value that was looked at
    checked: NotRequired[int]  # values that were confirmed or refuted
    unchecked: NotRequired[int]  # values that were neither
    reason: NotRequired[str]  # why not; there only if some are unchecked
    worst: NotRequired[WorstValue]  # there only if a value was refuted


class Audit(TypedDict, total=False):
    """It has both keys, or neither if the run was not audited."""

    cells: int  # how many were sampled
    outputs: dict[str, AuditEntry]  # by the variable's name in the cube


# The summary

# Why a sensitivity index is NaN. `cautions.NAN_REASONS` puts each in words.
NanReason = Literal["missing", "zero", "no_derivative"]


class MeanIndex(TypedDict):
    """A sensitivity index to one parameter, averaged over all its finite values."""

    mean: float
    mean_size: float  # of the absolute values


class NanIndices(TypedDict):
    """The values of one index that are NaN for one reason."""

    count: int
    parameters: list[str]  # those to which some value is NaN
    first: str  # the first such cell, in words


class Summary(TypedDict):
    """What the end of a run prints, kept so that nobody has to read the arrays again."""

    cells: int
    ranges: dict[str, list[float | None]]  # by output: [lowest, highest], with None for NaN and infinity
    indices: dict[str, dict[str, MeanIndex]]  # by output, then by parameter
    flags: dict[str, dict[str, int]]  # by variable, such as "status", then by meaning: the cells, if there are any
    first: dict[str, str]  # by status other than "ok": the first cell that has it, in words
    nan_indices: NotRequired[dict[str, dict[NanReason, NanIndices]]]  # by index, such as "peak_I_index"


# Global indices and timings


class GlobalIndices(TypedDict):
    """The settings with which a sample's global indices were last computed, and what came of it."""

    method: str
    on_failure: str
    resamples: int
    confidence: float
    n: int  # the size of the base sample
    notes: list[str]
    refusal: str  # why some output has no indices; empty if all have
    widest: float  # the largest half-width of any Sobol interval
    rankings: dict[str, dict[str, float]]  # by output, then by factor: the mean of the index that ranks the factors


class Timings(TypedDict):
    """A cube has either the three entries of `sweep run` or the one of `sweep merge`."""

    solving_core_seconds: float  # summed over all shards, whenever and wherever they were solved
    indices_seconds: float
    compile_seconds: NotRequired[float]
    run_seconds: NotRequired[float]
    cells_solved: NotRequired[int]  # by the command that wrote the cube; the others were finished before
    merge_seconds: NotRequired[float]


# What a run is recognised by. `identity.py` explains how these are compared.


class Identity(TypedDict):
    """SHA-256 digests."""

    sample: str  # of the first cell's inputs; empty without a [sample]
    program: str  # of the model's traced program, which another toolchain may trace otherwise
    toolchain: str  # of the libraries' versions and the engine's code


class ModelMarks(TypedDict):
    """What outlasts an upgrade. `sweep.model.marks` makes and explains them."""

    tracer: str
    operations: str
    numbers: str
    values: list[list[float] | None]  # at each fixed point: [a weighted sum of the results, its scale], or None


# The attributes as they are stored


class IdentityAttrs(TypedDict):
    """The attributes that tell whether two runs are the same run."""

    experiment: str  # JSON of a ResolvedExperiment
    model_name: str
    model_source: str
    model_sha256: str  # of the source
    identity: str  # JSON of an Identity
    model_marks: NotRequired[str]  # JSON of ModelMarks
    versions: NotRequired[str]  # JSON; a cube always has it, but it is not known before a shard is solved


class LayoutAttrs(IdentityAttrs):
    """The attributes that are known before any cell is solved. An unfinished run's manifest has these."""

    Conventions: str
    title: str
    sweep_format_version: int
    notes: str  # JSON
    reading: NotRequired[str]  # JSON


class StoredAttrs(LayoutAttrs):
    """A cube's global attributes as netCDF holds them. `CubeMetadata` says what is in those that are JSON."""

    complete: int
    source: str
    history: str
    summary: str
    backend: str
    hardware: str
    audit: str
    timings: str
    global_indices: NotRequired[str]


class CubeMetadata(TypedDict):
    """A cube's global attributes, with the JSON parsed.

    A run may be resumed on another machine or after an upgrade. `backend` and `versions` then give all that its shards
    used, joined by "; ".
    """

    Conventions: str
    title: str
    sweep_format_version: int
    source: str  # "episweep" and its version
    history: str  # when the cube was written
    complete: int  # 0 if `sweep merge --partial` marked some cells as not run, and otherwise 1

    experiment: ResolvedExperiment
    model_name: str
    model_source: str
    model_sha256: str
    identity: Identity
    model_marks: NotRequired[ModelMarks]

    versions: dict[str, str]  # by library
    backend: dict[str, str]  # by stage
    hardware: dict[str, list[str]]  # by the name of the processor or GPU: JAX's names of the devices
    timings: Timings

    summary: Summary
    audit: Audit
    notes: list[str]  # warnings about the experiment or the run
    reading: NotRequired[list[str]]  # what was passed over in the experiment's files, if anything was
    global_indices: NotRequired[GlobalIndices]  # a complete cube with a [sample] or statistics over rows has it


# Shards


class ShardAbout(TypedDict):
    """Where and with what a shard was solved, and how long that took."""

    backend: dict[str, str]  # by stage
    hardware: str  # the name of the processor or GPU
    device: str  # JAX's name for it
    versions: dict[str, str]  # by library
    seconds: float  # without compiling


class ShardHeader(TypedDict):
    """The line of JSON that opens a shard's file."""

    token: str  # of the run that it belongs to
    start: int  # its first cell
    stop: int  # the cell after its last
    about: ShardAbout
    arrays: list[tuple[str, str, list[int]]]  # name, NumPy dtype and shape, in the file's order; JSON makes each a list
