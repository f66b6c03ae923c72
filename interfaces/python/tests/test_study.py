"""Scaling studies."""

import csv
import importlib
import json
import math
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import exapen


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bowl(size, least=0.0):
    problem = exapen.Problem(
        objective=lambda x: least + np.sum(np.cosh(x) - 1), gradient=lambda x: np.sinh(x)
    )
    return problem, np.linspace(1, 2, size)


def column(study, key):
    return [row.get(key) for row in study.rows]


def test_a_closure_gives_the_table_the_files_and_the_plots(capsys):
    least = 7.0
    study = exapen.scaling_study(
        lambda size: bowl(size, least), np.array([40, 10]), threads=[1, 2], repeats=2, tol=1e-9
    )
    assert study.solved and column(study, "variables") == [10, 10, 40, 40]
    assert column(study, "runs") == [2] * 4 and column(study, "configuration") == ["tol=1e-09"] * 4
    report = exapen.solve(*bowl(40, least), tol=1e-9)
    assert study.rows[2]["objective"] == pytest.approx(least)
    assert study.rows[2]["gradients"] == report.counts.gradients
    seconds = column(study, "seconds")
    assert study.growth[0]["seconds"] == pytest.approx(math.log(seconds[2] / seconds[0], 4))
    assert "growth exponents on 1 rank × 2 threads" in str(study)
    assert "case 4/4" in capsys.readouterr().err

    assert json.loads((study.output / "summary.json").read_text())["rows"] == study.rows
    assert len(list(csv.DictReader((study.output / "runs.csv").read_text().splitlines()))) == 8
    for plot in "time", "memory", "speedup":
        assert "<lambda>" in "".join(
            ElementTree.parse(study.output / f"{plot}.svg").getroot().itertext()
        )


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_and_threads_are_each_runs_own():
    def make_problem(size):
        np.ones(25_000_000 if size == 1 else 1)
        threads = os.environ["OPENBLAS_NUM_THREADS"]
        before = len(os.listdir("/proc/self/task"))
        exapen.solve(*bowl(200_000), max_iterations=1)
        Path(f"started-{threads}").write_text(str(len(os.listdir("/proc/self/task")) - before))
        return bowl(size)

    ballast = np.ones(50_000_000)
    study = exapen.scaling_study(make_problem, [1, 2], threads=[3, 5], repeats=1)
    large, _, small, _ = column(study, "peak_memory_bytes")
    assert small < 200e6 < large < ballast.nbytes
    assert [Path(f"started-{threads}").read_text() for threads in (3, 5)] == ["3", "5"]


def test_a_weak_study_grows_its_sizes():
    study = exapen.scaling_study(bowl, [10], threads=[1, 4], weak=True, dimension=2, repeats=1)
    assert column(study, "size") == [10, 20] and column(study, "problem") == ["bowl"] * 2


def test_every_failure_is_a_row():
    def make_problem(size):
        if size == 2:
            raise RuntimeError("no\nmesh")
        if size == 3:
            os.kill(os.getpid(), signal.SIGKILL)
        if size == 4:
            return bowl(size)[0]
        if size == 5:
            return exapen.Problem(objective=np.sum, gradient=np.ones_like), [0.0]
        return bowl(size)

    study = exapen.scaling_study(make_problem, range(1, 7), repeats=1)
    statuses = ["solved", "error", "crashed", "error", "unbounded", "solved"]
    assert column(study, "status") == statuses and not study.solved
    assert "RuntimeError: no mesh (in make_problem, line" in str(study)
    assert "must return (problem, start)" in study.rows[3]["message"]
    study = exapen.scaling_study(lambda size: time.sleep(600), [1], time_limit=0.1)
    assert column(study, "status") == ["timed-out"]


def test_a_module_that_starts_a_study_on_import_does_not_recurse(tmp_path, monkeypatch):
    source = "import exapen\ndef make(size): ...\nstudy = exapen.scaling_study(make, [1])\n"
    Path("unguarded.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    assert "started another study" in importlib.import_module("unguarded").study.rows[0]["message"]


NOTEBOOK = """
import os, signal, time, exapen

def make_problem(size):
    if size == 2:
        os.kill(os.getppid(), signal.SIGINT)
        time.sleep(600)
    return exapen.Problem(objective=lambda x: x @ x, gradient=lambda x: 2 * x), [1.0]

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    exapen.scaling_study(make_problem, [1, 2, 3])
except KeyboardInterrupt as interruption:
    print(interruption.exapen_study.solved, len(interruption.exapen_study.rows))
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("alive")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_keeps_the_rows_and_the_interpreter():
    assert subprocess.check_output([sys.executable, "-c", NOTEBOOK]) == b"False 1\nalive\n"
    assert json.loads(Path("bench-results/summary.json").read_text())["interrupted"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"make_problem": bowl(1)}, "function of the size"),
        ({"make_problem": threading.Lock().acquire}, "cannot be sent"),
        ({"sizes": []}, "`sizes` is empty"),
        ({"sizes": [1e3]}, "`sizes`.*1000.0"),
        ({"sizes": [-1]}, "`sizes`.*-1"),
        ({"threads": 0}, "`threads`"),
        ({"threads": [1, 5000]}, "threads.*1024"),
        ({"repeats": 2**64}, "`repeats`"),
        ({"dimension": 2}, "weak=True"),
        ({"time_limit": math.nan}, "`time_limit`"),
        ({"output": None}, "`output`"),
        ({"output": __file__}, "cannot write to"),
        ({"tole": 1}, "tole"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(arguments, message):
    with pytest.raises(exapen.InvalidInput, match=message):
        exapen.scaling_study(**{"make_problem": bowl, "sizes": [1]} | arguments)
    assert not os.listdir()
