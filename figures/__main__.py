"""python -m figures [FOLDER [PAPER ...]]"""

import math
import sys
import warnings
from pathlib import Path

from matplotlib.figure import Figure

import sweep

from .catalogue import FIGURES


def draw(folder: Path, papers: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, (experiment, panels) in FIGURES.items():
        if papers and name.partition("_")[0] not in papers:
            continue
        with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):  # failed cells show in the picture
            cube = sweep.run(experiment, folder / f"{experiment}.nc")
        columns = min(len(panels), 2 if len(panels) <= 4 else 3)
        rows = math.ceil(len(panels) / columns)
        figure = Figure(figsize=(6 * columns, 4.2 * rows), layout="constrained")
        for k, options in enumerate(panels, 1):
            sweep.plot(cube, ax=figure.add_subplot(rows, columns, k), **options)
        figure.savefig(folder / f"{name}.png", dpi=110)
        print(f"Wrote {folder / name}.png")


if __name__ == "__main__":
    try:
        draw(Path(sys.argv[1] if len(sys.argv) > 1 else "results/figures"), sys.argv[2:])
    except sweep.SweepError as error:
        sys.exit(f"{error} (To draw afresh, delete the folder.)")
