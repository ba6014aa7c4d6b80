"""First mistakes on the command line, and what is said of them."""

import pytest
from typer.testing import CliRunner

import sweep
from sweep.cli import slips
from sweep.cli.main import app
from tests.support import command

FILES = {
    "flu.py": "import sweep\n",
    "flu.toml": 'model = "sir"\n[outputs]\nvalues = ["R0"]\n',
    "flu.R": "library(deSolve)\n",
    "flu.yaml": "model: sir\n",
    "flu.nc": "\x89HDF\r\n",
    "draws.csv": "beta,gamma\n1,2\n",
    "study/experiment.toml": "",
}


@pytest.fixture(autouse=True)
def files(here, monkeypatch):
    monkeypatch.setattr("sweep.cli.collector.hold_back", lambda: None)  # it is for a process that runs one command
    (here / "study").mkdir()
    for name, text in FILES.items():
        (here / name).write_text(text)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("run flu.py", 'model = "flu.py"'),
        ("run sir", "`sweep analyze sir`"),
        ("run flu", 'Did you mean "flu.toml"?'),
        ("run study", "experiment.toml"),
        ("run flu.R", "Write the model as a .py file"),
        ("run flu.yaml", "is not TOML"),
        ("run flu.nc", "`sweep plot flu.nc`"),
        ("run draws.csv", "under [table]"),
        ("run flu.py flu.toml", "names its own model"),
        ("run flu.toml out.nc", "Put -o before"),
        ("run flu.toml beta=0.5", "Put --set before each"),
        ("run flu.toml --set beta=0.5 gamma=0.2", "Put --set before each"),
        ("run flu.toml --set beta = 0.5", "without spaces"),
        ("run flu.toml --beta 0.5", '--set "beta=0.5"'),
        ("run flu.toml --gamma=0.5", '--set "gamma=0.5"'),
        ("run flu.toml --cores 4", "--workers"),
        ("run flu.toml --set end=50", "under [time]"),
        ("run flu.toml --set beta=0.1,0.2", "under [grid]"),
        ("run flu.toml --set I0=0.1", '"initial_I"'),
        ("run flu.toml --set model=flu", 'Did you mean "flu.py"?'),
        ("flu.toml", "`sweep run flu.toml`"),
        ("analyze flu.toml", "is an experiment"),
        ("plot flu.toml", "results/flu.nc"),
        ("plot flu.nc peak_I", "Put --show before"),
        ("plot flu.nc beta=0.3", "Put --at before"),
    ],
)
def test_the_advice_fits(line, advice):
    with pytest.raises(sweep.InputError) as caught:
        slips.check(app, line.split())
        CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert advice in str(caught.value)


def test_the_command_itself_answers_a_slip_and_leaves_a_misspelt_option_to_the_parser():
    assert "Put --set before each" in command("run", "flu.toml", "beta=0.5", expect=2).stderr
    assert "--workers" in command("run", "flu.toml", "--worker", "2", expect=2).stderr
