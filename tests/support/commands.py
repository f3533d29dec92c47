"""Running the command line as a user does."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

CHECKOUT = Path(__file__).parents[2]


def hushrelay(*arguments, cwd=None, env=None):
    command = [sys.executable, "-m", "hushrelay", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env={**os.environ, **(env or {})})


def assert_refused(result, *words):
    assert result.returncode == 2, result.stderr
    assert "Traceback" not in result.stderr
    for word in words:
        assert word in result.stderr


def study_rows(folder):
    with (folder / "operations.csv").open() as file:
        return list(csv.DictReader(file))


def column(rows, name, first=1):
    return np.array([float(row[name]) for row in rows if int(row["operation"]) >= first])
