"""The tests run on the installed package. RECEDE names the command, whose numbers it must give."""

import csv
import io
import os
import subprocess

import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def command(tmp_path):
    """Runs `recede estimate` on some columns, and gives the columns that it writes."""

    def run(columns, *options):
        path = tmp_path / "input.csv"
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(
                [columns, *zip(*(np.asarray(own).tolist() for own in columns.values()), strict=True)]
            )
        done = subprocess.run(
            [os.environ["RECEDE"], "estimate", path, *options], capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stderr
        names, *rows = csv.reader(io.StringIO(done.stdout))
        return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))

    return run
