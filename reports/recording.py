"""Timing, running studies, and writing a script's result beside it."""

import argparse
import json
import os
import platform
import subprocess
import sys
import textwrap
import time
from importlib.metadata import version
from pathlib import Path
from pkgutil import iter_modules

import pandas as pd

import zoo

ROOT = Path(__file__).parents[1]
EXTERNAL = ROOT.parent / "shared" / "data" / "external"


def fastest(*jobs, repeats=5):
    """The least time of each job in seconds. The jobs take turns, so that noise hits all alike."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [min(taken) for taken in times]


def in_fresh_process(code, **environment):
    """Run code that may fill a dict `found`; add its wall time and peak memory, and return it."""
    script = (
        f"found = {{}}\n{textwrap.dedent(code)}\n"
        "import json, pathlib, re\n"
        "status = pathlib.Path('/proc/self/status').read_text()\n"
        "found['peak_mb'] = int(re.search(r'VmHWM:\\s*(\\d+)', status)[1]) / 1024\n"
        "print(json.dumps(found))"
    )
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=os.environ | environment,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return {"wall": time.perf_counter() - start} | json.loads(done.stdout.splitlines()[-1])


def batch(name):
    """Where a study runs, by the command line. It resumes from reports/.batches/`name`.

    The records know zoo's version but not its code: delete the folder after changing a model.
    """
    parser = argparse.ArgumentParser()
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on instead")
    try:
        return zoo.Batch(folder=ROOT / "reports" / ".batches" / name, **vars(parser.parse_args()))
    except zoo.DataError as error:
        parser.error(str(error))


def run_all(package, skipped):
    """Run every script in a package, each in a process of its own, and stop at a failure."""
    for module in iter_modules([ROOT / package.replace(".", "/")]):
        if module.name not in {"__main__", *skipped}:
            command = [sys.executable, "-m", f"{package}.{module.name}", *sys.argv[1:]]
            subprocess.run(command, cwd=ROOT, check=True)


def record(script, title, *blocks):
    """Write `script`'s result as Markdown. A block is text, or a DataFrame shown without index."""
    path = Path(script)
    module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
    made = f"Made by `./run python -m {module}`"
    made += f" on {_hardware()}." if "benchmarks" in module else "."
    parts = [markdown(b) if isinstance(b, pd.DataFrame) else _wrapped(b) for b in (*blocks, made)]
    text = "\n\n".join([f"# {title}", *parts]) + "\n"
    path.with_suffix(".md").write_text(text, encoding="utf-8")
    print(text)


def _wrapped(text):
    return textwrap.fill(
        " ".join(text.split()), 100, break_on_hyphens=False, break_long_words=False
    )


def markdown(frame):
    def cell(value):
        if isinstance(value, float):
            return (
                "" if value != value else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
            )
        return f"{value:,}" if type(value) is int else str(value)

    rows = [frame.columns, ["---"] * frame.shape[1], *frame.astype(object).itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def _hardware():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pymc"))
    processor = names[0] if names else platform.processor()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {libraries}"
