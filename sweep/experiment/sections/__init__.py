"""The sections of an experiment file. Each module here holds one's schema, its resolving and its record.

To add one, write a module that defines `SECTION` (see `sweep.experiment.section`), and add its name to this list.
`bifurcation.py` is a short one to copy.
"""

# Messages list the sections in this order. They are resolved in it too, except where one must come `after` another.
NAMES: tuple[str, ...] = (
    "model",
    "infection",
    "title",
    "description",
    "parameters",
    "extra_parameters",
    "grid",
    "scenarios",
    "table",
    "sample",
    "statistics",
    "fit",
    "optimize",
    "derived",
    "time",
    "changes",
    "pulses",
    "outputs",
    "sensitivity",
    "bifurcation",
    "solver",
    "storage",
    "cluster",
)
