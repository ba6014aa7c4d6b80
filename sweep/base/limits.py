"""How large an input may be. docs/experiments.md lists these."""

from .errors import InputError

MIB = 2**20
TEXT_FILE_BYTES = 4 * MIB
TABLE_FILE_BYTES = 128 * MIB
TABLE_COLUMNS = 100_000
TABLE_VALUES = 50_000_000
WORKBOOK_BYTES = 256 * MIB  # unpacked
WORKBOOK_CELLS = 5_000_000
NESTING = 32
STATES = 2_000
AXES = 16
AXIS_VALUES = 10_000_000
SAVED_TIMES = 100_000
SWITCHES = 100_000
CELLS = 10**11
CELL_BYTES = 16 * MIB
SAMPLE_RUNS = 2**26
OPTIMIZED = 20  # parameters
CONSTRAINTS = 64
SBML_FILE_BYTES = 16 * MIB
XML_NESTING = 500
FORMULA_NESTING = 100  # levels; a long sum, product or list of cases counts as few
FORMULA_OPERANDS = 5_000  # of one operator
FORMULA_PARTS = 300_000  # in a whole SBML file, with the calls of its functions written out

_LARGEST_SHOWN = 1e18  # a longer number would only fill the line


def check(count: float, limit: int, what: str, remedy: str) -> None:
    """Refuses a count over the limit, or one that is NaN. `what` names the things counted, in the plural."""
    if count <= limit:
        return
    amount = "too many"
    if count < _LARGEST_SHOWN:
        amount = f"{count:,.0f}"
    raise InputError(f"asks for {amount} {what}; the limit is {limit:,}. {remedy}")
