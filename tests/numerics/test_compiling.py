"""A seed fixes the result, wherever arrays lie and whether kernels are compiled or loaded."""

import os
import subprocess
import sys

import pytest

import zoo


@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_chains_repeat_though_their_small_arrays_lie_elsewhere_each_time():
    model = zoo.Logistic(target="low", columns=["age", "lwt", "smoke", "ht", "ui"])
    births = zoo.datasets.load("birthwt")
    runs = [model.sample(births, draws=200, seed=1, progress=False) for _ in range(8)]
    assert len({run.idata["sample_stats"]["lp"].to_numpy().tobytes() for run in runs}) == 1


def test_the_run_that_compiles_has_the_bits_of_one_that_loads(tmp_path):
    code = "import zoo; print(zoo.TMixture(k=2).fit(zoo.datasets.load('crabs'), seed=1).to_dict())"
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            check=True,
        ).stdout
        for _ in range(2)
    )
    assert b"log_likelihood" in first
    assert first == second
