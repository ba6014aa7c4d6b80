"""Random files: a valid one gives its numbers however it was saved, and any other a result or a message."""

import contextlib
import random
from pathlib import Path

import numpy as np
import pytest

from sweep.base.errors import InputError
from sweep.sheets import units
from sweep.sheets.account import Account
from sweep.sheets.arrays import read_array
from sweep.sheets.labels import Dimension
from sweep.sheets.series import read_series
from sweep.sheets.sources import Source
from sweep.sheets.time_columns import Run
from sweep.sheets.wanted import Wanted

AGES = ["0-4", "5-19", "20-64", "65+"]
CELLS = [
    *("0", "1", "2", "0.5", "1,5", "1,250", "1/5", "7%", "43891", "20200301", "2020-03-01", "03/04/20", "12:00"),
    *("time", "date", "day", "month", "year", "x", "x (%)", "days", "age", "Total", "NA", "-", "#", "# x", '"', "[0"),
    *("", "", "é", "²", "---", *AGES[:2], *AGES[:2]),
]


def wanted(*sizes):
    return Wanted("m", [Dimension("age", AGES[:size]) for size in sizes], units.Expected("", "day"))


def source_of(rows, delimiter):
    Path("any.csv").write_text("".join(delimiter.join(row) + "\n" for row in rows), "utf-8")
    return Source(Path("any.csv"))


@pytest.mark.parametrize("seed", range(4))
def test_a_shuffled_matrix_comes_back_in_order(seed):
    rng = random.Random(seed)
    for _ in range(50):
        size = rng.choice([2, 3, 4])
        matrix = np.array(
            [[round(rng.uniform(0, 20), rng.choice([0, 1, 2])) for _ in range(size)] for _ in range(size)]
        )
        delimiter, decimal = rng.choice([",.", ";,", ";.", "\t.", "\t,", " .", "|."])
        above, beside = rng.choice([(True, True), (True, False), (False, True)])
        order = rng.sample(range(size), size)
        columns = rng.sample(range(size), size) if above and beside else order

        rows = [[f"{matrix[row, column]:g}".replace(".", decimal) for column in columns] for row in order]
        if beside:
            rows = [[AGES[row], *cells] for row, cells in zip(order, rows, strict=True)]
        if above:
            corner = rng.choice([[], ["age"], [""]]) if beside else []
            rows.insert(0, corner + [AGES[column] for column in columns])
        titles = rng.choice([[], [["Contacts"]], [["# by age"], []]])
        found = read_array(source_of(titles + rows, delimiter), wanted(size, size), Account())
        assert found.tolist() == matrix.tolist(), rows


@pytest.mark.parametrize("seed", range(4))
def test_any_cells_give_finite_numbers_or_a_message(seed):
    rng = random.Random(seed)
    for _ in range(150):
        cells = [*rng.sample(CELLS, 6), "0", "1", "0.5"]
        width = rng.randint(1, 4)
        rows = [rng.choices(cells, k=width - (rng.random() < 0.1)) for _ in range(rng.randint(1, 5))]
        source = source_of(rows, rng.choice(",; \t"))
        for sizes in ((1,), (2,), (2, 2), (1, 2), (2, 1, 2)):
            with contextlib.suppress(InputError):
                array = read_array(source, wanted(*sizes), Account())
                assert array.shape == sizes and np.isfinite(array).all(), rows
        with contextlib.suppress(InputError):
            times, values = read_series(source, Run(0, 10, "day", None), Account())
            assert times.shape == values.shape and np.isfinite(values).all(), rows
