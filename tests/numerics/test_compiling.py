"""Kernels give the same bits compiled or loaded, and are never loaded once they are stale."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from scipy import stats

import zoo
from zoo.numerics.compiling import kernel_sources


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


def test_after_an_upgrade_in_place_a_changed_callee_is_not_run_from_the_cache(tmp_path):
    """Only the file of `normal` changes. The kernel `lkj`, in another file, calls it."""
    ignored = shutil.ignore_patterns("__pycache__", "files")
    shutil.copytree(Path(zoo.__file__).parent, tmp_path / "zoo", ignore=ignored)
    code = (
        "import numpy as np; from zoo.inference.cholesky import lkj\n"
        "print(lkj(np.eye(1), np.eye(2)[::-1, :1].copy(), np.eye(1), np.ones(1)))\n"
        "print(sum(lkj.stats.cache_hits.values()))"
    )

    def run():
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
        assert done.returncode == 0, done.stderr
        return [float(word) for word in done.stdout.split()]

    at_mean = stats.norm.logpdf(0)
    assert [run(), run()] == [pytest.approx([at_mean, hits]) for hits in (0, 1)]
    callee = tmp_path / "zoo" / "inference" / "prior_densities.py"
    callee.write_text(callee.read_text().replace("return -z * z / 2", "return 7 - z * z / 2"))
    assert run() == pytest.approx([at_mean + 7, 0])


def test_whatever_a_kernel_freezes_comes_from_a_file_in_the_digest():
    """Numba copies the globals that a kernel names into its machine code."""
    sources = {file.resolve() for file in kernel_sources()}
    root, frozen = Path(zoo.__file__).resolve().parents[1], {}
    for file in sources:
        tree = ast.parse(file.read_bytes())
        homes = {
            alias.asname or alias.name: root / f"{node.module.replace('.', '/')}.py"
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module.startswith("zoo.")
            for alias in node.names
        }
        for node in ast.walk(tree):
            if "kernel" in " ".join(map(ast.unparse, getattr(node, "decorator_list", []))):
                bodies = (one for line in node.body for one in ast.walk(line))
                names = {one.id for one in bodies if isinstance(one, ast.Name)}
                frozen |= {name: homes[name] for name in names & homes.keys()}
    assert "normal" in frozen
    assert {name: f for name, f in frozen.items() if f.exists() and f not in sources} == {}
