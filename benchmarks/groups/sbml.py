"""A year of an SBML model, against libRoadRunner on every core."""

import tempfile
from pathlib import Path

from .. import ours, report
from ..peers import road_runner
from ..problems import care_pathway
from ..problems.probe import random_probe
from ..problems.system import END
from ..running import measure
from ..timing import race

_CELLS_COMPARED = 64


def run() -> None:
    grid = care_pathway.grid(ours.FULL_POINTS)
    probe = random_probe(grid, _CELLS_COMPARED, care_pathway.POPULATION).answered_by(care_pathway.reference)
    text = care_pathway.sbml()
    outputs = [f"final_{name}" for name in care_pathway.START]

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "care_pathway.xml")
        file.write_text(text)
        entries = {"model": str(file), "time": {"end": END}, "outputs": {"values": outputs}}
        entrants = race(measure(entries, probe), road_runner.tuned(text, END, probe))
    report.compare("an SBML model of 12 species, 17 reactions and 2 events: final state", *entrants)
