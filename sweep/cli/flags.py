"""The arguments and options that several commands share, each as a type that carries its flag and its help."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Experiment = Annotated[str, Argument(metavar="EXPERIMENT", help="A TOML file, or the name of a shipped experiment.")]
Cube = Annotated[Path, Argument(metavar="CUBE", help="A netCDF file that `sweep run` writes.")]
Output = Annotated[
    Path | None, Option("-o", "--output", metavar="CUBE", help="Where the cube goes; results/NAME.nc by default.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace a value: beta=0.8, time.end=100. May be repeated."),
]
Backend = Annotated[str, Option(metavar="auto|simd|xla", help="auto is simd on a CPU and xla on a GPU.")]
Device = Annotated[
    str, Option(metavar="auto|cpu|gpu[:0,1]", help="Where to solve; auto takes the GPUs if JAX has any.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace whatever is at the cube's path.")]
NoAudit = Annotated[bool, Option("--no-audit", help="Skip checking a sample of the cells by independent methods.")]
Strict = Annotated[bool, Option("--strict", help="Exit with status 1 if any cell failed.")]
Infected = Annotated[
    list[str] | None, Option("--infected", metavar="E,I", help="For an SBML file: the ids of the infected species.")
]
Reactions = Annotated[
    list[str] | None,
    Option("--reactions", metavar="ID,ID", help="For an SBML file: the ids of the reactions that are new infections."),
]
Selection = Annotated[
    list[str] | None,
    Option(
        "--at",
        metavar="DIM=VALUE",
        help="Take a slice: beta=0.8, scenario=masks, row=LABEL, phi=0,0.4 or time=0:90. May be repeated.",
    ),
]
