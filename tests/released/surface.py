"""The public surface of the zoo that is imported, and the lists of those that were released.

To add a release's list, run this file with that release on the path:

    PYTHONPATH=/path/to/the/release python tests/released/surface.py

A list that exists is never rewritten. It has a `[section]` for each of `SECTIONS`, in which a line
of subjects is followed by an indented line of what they all have. An argument `name=` has a
default, and a flag `--name=` takes a value.
"""

import inspect
import io
import json
import re
import sys
import warnings
from collections import defaultdict
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from functools import partial
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import click
import numpy as np
import pandas as pd

import zoo
import zoo.cli

HERE = Path(__file__).resolve().parent
SAVED = HERE.parent / "saved" / "v1"

# For each family, commands that between them give every key and column. SIMULATED
# is data like those of its saved fit.
FAMILIES = {
    "discriminant": [
        "conn --target type --log --doubt 0.3 --error-rates resubstitution",
        "conn --target type --log --mcmc --draws 100 --chains 1",
    ],
    "expression": [
        "SIMULATED --groups a,a,a,b,b,b --scale raw",
        "SIMULATED --groups a,a,b,b,c,c --scale raw",
    ],
    "fish": ["cml --background normal=2 --target 3 --support 2,3 --detect 0.3"],
    "graphical": [
        "mice --discrete A --continuous X,Y,Z --model location",
        "mice --target A --model location --allocations cases.csv --error-rates resubstitution",
    ],
    "karyotype": [
        "SIMULATED --target chromosome --cell cell --columns length,centromere --two-stage"
    ],
    "logistic": ["birthwt --target low --columns age,lwt --error-rates resubstitution"],
    "mixture": ["SIMULATED -k 2", "SIMULATED -k 3 --merge 2"],
    "raters": ["SIMULATED"],
    "screening": [
        "SIMULATED --target p --columns a,b --operator c --trade-off trade_off.csv",
        "grouped.csv --target p --columns a,b --specimen slide --specimens specimens.csv",
    ],
    "sequential": ["crabs --target sex --columns FL,RW --log"],
}
MODULES = [
    *["zoo", "zoo.datasets", "zoo.sklearn", "zoo.io.fcs", "zoo.extend"],
    *(f"zoo.families.{name}" for name in [*FAMILIES, "gating"]),
    *["zoo.families.mixture.gating", "zoo.families.raters.screening"],
]
# Arguments that a method needs, or that make it quick.
ARGUMENTS = {
    "average": {"steps": 20, "seed": 1},
    "baselines": {"folds": 2},
    "cells_needed": {"proportion": 0.3, "replicates": 20},
    "confusion": {"folds": 2},
    "density": {"points": {"a": [1.0]}},
    "error_rate": {"folds": 2, "resamples": 2},
    "error_rates": {"folds": 2, "resamples": 2},
    "exceeds": {"threshold": 0.1},
    "odds_ratios": {"a": "A", "b": "B"},
    "power": {"cells": [50], "proportion": 0.3, "replicates": 20},
    "scores": {"folds": 2},
    "smallest_positive": {"cells": 50},
    "stability": {"resamples": 2, "seed": 1},
}
NOT_CALLED = {"plot", "report", "save", "sensitivity", "simulate", "summary", "loo", "graph"}
NOT_OPENED = {"data", "estimate", "fit", "model", "with_outliers"}  # saved fields, or listed apart
DEEPEST = 2  # members of members are opened, and no further
OF_SCIKIT_LEARN = re.compile(r"set_\w+_request|get_metadata_routing")


def exports():
    for name in MODULES:
        try:
            module = import_module(name)
        except ModuleNotFoundError:
            continue
        own = [n for n in public(module) if getattr(getattr(module, n), "__module__", "") == name]
        names = getattr(module, "__all__", own)
        yield f"names {name}", [n for n in names if hasattr(module, n)]
        for n in names:
            value = getattr(module, n, None)
            if name.startswith("zoo.families") and value is getattr(zoo, n, None):
                continue
            if inspect.isclass(value):
                yield from members(f"{name}.{n}", value)
            if callable(value) and n not in {"Comparison", "Fit", "Posterior"}:  # zoo makes those
                with suppress(ValueError):  # a built-in constructor
                    yield f"arguments {name}.{n}", arguments(value)
    yield "names zoo.datasets.CATALOGUE", list(zoo.datasets.CATALOGUE)
    for name in zoo.datasets.CATALOGUE:
        yield from contents(f"zoo.datasets.load({name})", zoo.datasets.load(name))


def commands():
    group = next(value for value in vars(zoo.cli).values() if isinstance(value, click.Group))
    root = click.Context(group, **group.context_settings)
    named = {f"zoo {name}": group.get_command(root, name) for name in group.list_commands(root)}
    yield "commands zoo", group.list_commands(root)
    for name, command in {"zoo": group, **named}.items():
        parameters = command.get_params(click.Context(command, root))
        flags = [
            flag if option.is_flag else f"{flag}="
            for option in parameters
            if isinstance(option, click.Option)
            for flag in [*option.opts, *option.secondary_opts]
        ]
        yield f"flags {name}", flags


def family(name):
    fit = zoo.load(SAVED / f"{name}-fit.nc")
    new = fit.simulate(seed=1)
    new.to_csv("SIMULATED", index=name == "expression" or bool(new.index.name))
    if name == "screening":
        new.assign(slide=np.arange(len(new)) // 3).to_csv("grouped.csv", index=False)
    for kind in ["fit", "posterior"]:
        file = SAVED / f"{name}-{kind}.nc"
        yield from explore(f"{name}-{kind}", zoo.load(file), data=new)
        yield from run(f"predict {name}-{kind}", ["predict", file, "SIMULATED"])
    plots = import_module(f"{type(fit.model).__module__.rpartition('.')[0]}.plots").KINDS
    yield f"plots {name}", list(plots)
    for kind, draw in plots.items():
        yield f"arguments {name}.plot({kind})", arguments(draw, skip=2)
    for n, line in enumerate(FAMILIES[name], 1):
        yield from run(f"{name}#{n}", [name, *line.split()])


def selections():
    """Tables that only a fit with some option has."""
    conn, mice = zoo.datasets.load("conn"), zoo.datasets.load("mice")
    events = zoo.datasets.load("gvhd_pos")[::30]
    fits = {
        "discriminant": zoo.Discriminant(target="type", log=True, select=2).fit(conn, seed=1),
        "graphical": zoo.ConditionalGaussian(model="location", select="chi2").fit(mice, seed=1),
        "mixture": zoo.TMixture(k=[2, 3], merge=2).fit(events, seed=1),
    }
    for name, fit in fits.items():
        yield from explore(f"{name}-selected", fit, data=fit.simulate(seed=1))


def comparisons():
    for name in ["fish", "logistic"]:
        for kind in ["fit", "posterior"]:
            file = SAVED / f"{name}-{kind}.nc"
            compared = zoo.compare({"a": zoo.load(file), "b": zoo.load(file)})
            yield from explore(f"compare({name}-{kind})", compared)
            Path("b.nc").write_bytes(file.read_bytes())
            yield from run(f"compare {name}-{kind}", ["compare", file, "b.nc"])
    yield from contents("logistic-posterior.sensitivity()", zoo.load(file).sensitivity())


def batches():
    events, batch = zoo.datasets.load("gvhd_pos")[::10], zoo.Batch(workers=1)
    events.to_csv("tube.csv", index=False)
    gating, models = zoo.Gating.read(zoo.datasets.path("gvhd.toml")), {"t": zoo.TMixture(k=1)}
    study = zoo.Study(models=models, data={"events": events}, measures={"bic": "bic"})
    yield from explore("gated-sample", gating.apply(events, seed=1))
    yield from explore("gated-samples", gating.run(["tube.csv"], batch))
    yield from explore("findings", study.run(batch, seed=1))
    yield from explore("batch-fits", batch.fit(models["t"], ["tube.csv"]))
    line = "gate gvhd.toml tube.csv --workers 1 --populations populations.csv"
    yield from run("gate", line.split())


def estimators():
    iris = zoo.datasets.load("iris")
    X, y = iris.select_dtypes("number"), iris.select_dtypes(exclude="number").iloc[:, 0]
    module = import_module("zoo.sklearn")
    for name in module.__all__:
        fitted = getattr(module, name)().fit(X[50:], y[50:])
        yield f"members fitted-{name}", [n for n in public(fitted) if n.endswith("_")]


SECTIONS = {
    "exports": exports,
    "commands": commands,
    **{name: partial(family, name) for name in FAMILIES},
    "selections": selections,
    "comparisons": comparisons,
    "batches": batches,
    "estimators": estimators,
}


def survey(section, wanted=None):
    """Each subject of a section, and what it has.

    Given the `wanted` subjects, it calls only those members that lead to one.
    """
    found = {}

    def gather(entries):
        for subject, items in entries:
            if not callable(items):
                found[subject] = list(map(str, items))
            elif wanted is None or re.search(rf" {re.escape(subject)}\b", "\n".join(wanted)):
                gather(items())

    with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        gather(SECTIONS[section]())
    return found


def public(thing):
    names = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
    return sorted(n for n in names if not n.startswith("_") and not OF_SCIKIT_LEARN.fullmatch(n))


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] == "zoo"


def arguments(function, skip=0):
    found = []
    for p in list(inspect.signature(function).parameters.values())[skip:]:
        if p.kind is p.KEYWORD_ONLY and not any(item.startswith("*") for item in found):
            found.append("*")
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        found.append(stars + p.name + "=" * (p.default is not p.empty))
    return found


def members(subject, thing):
    """The members of a class or an object, with () after a method, and the methods' arguments."""
    cls = thing if inspect.isclass(thing) else type(thing)
    methods = {n: m for n in public(thing) if inspect.isroutine(m := getattr(cls, n, None))}
    methods = {n: m for n, m in methods.items() if not inspect.ismethoddescriptor(m)}
    yield f"members {subject}", [n + "()" * (n in methods) for n in public(thing)]
    for name, method in methods.items():
        if is_ours(method):
            found = arguments(method)
            yield f"arguments {subject}.{name}", found[found[:1] == ["self"] :]


def explore(subject, thing, **given):
    """An object's members, and for each of them a function that lists what it gives."""
    yield from members(subject, thing)
    if hasattr(thing, "stages"):  # a plan names its plots only in a refusal
        try:
            thing.plot("?")
        except zoo.DataError as error:
            kinds = ["thresholds", "stopping", "cost"]
            yield f"plots {subject}", [kind for kind in kinds if kind in str(error)]
    if subject.count(".") < DEEPEST:
        for name in sorted(set(public(thing)) - NOT_CALLED - NOT_OPENED):
            yield f"{subject}.{name}", partial(member, f"{subject}.{name}", thing, name, given)


def member(subject, thing, name, given):
    """The contents of an attribute, or of what a method returns."""
    try:
        value = getattr(thing, name)
        if inspect.ismethod(value):
            offered = ARGUMENTS.get(name, {}) | (given if name == "predict" else {})
            taken = inspect.signature(value).parameters
            chosen = {k: v for k, v in offered.items() if k in taken}
            needed = {argument for argument in arguments(value) if argument.isidentifier()}
            if needed - set(chosen):
                return
            subject, value = f"{subject}()", value(**chosen)
    except zoo.DataError as error:  # it is not for a result with these options
        print(f"{subject}: {error}", file=sys.stderr)
        return
    yield from contents(subject, value, **given)


def contents(subject, value, **given):
    if isinstance(value, list | tuple) and value and not is_ours(value):
        subject, value = f"{subject}[]", value[0]
    if isinstance(value, pd.DataFrame):
        yield f"columns {subject}", [*filter(None, value.index.names), *value.columns]
    elif isinstance(value, dict):
        yield f"keys {subject}", dict.fromkeys(keys(value))
    elif is_ours(type(value)) and not isinstance(value, zoo.Model | zoo.Fit):
        yield from explore(subject, value, **given)


def keys(value, path=""):
    """The paths to the leaves of a JSON value."""
    if isinstance(value, dict) and value:
        for key, inner in value.items():
            yield from keys(inner, f"{path}.{key}" if path else str(key))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for inner in value:
            yield from keys(inner, f"{path}[]")
    elif path:
        yield path


def run(subject, words):
    """The keys of a command's `--json`, and the columns of each table that it writes."""
    words = [*map(str, words), "--json", "--out", "out.csv"]
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err), suppress(SystemExit):
        zoo.cli.main(words)
    if not out.getvalue():
        print(f"zoo {' '.join(words)}: {err.getvalue()}", file=sys.stderr)
        return
    yield from contents(f"zoo {subject} --json", json.loads(out.getvalue()))
    for flag, file in pairwise(words):
        if flag.startswith("--") and file.endswith(".csv"):
            yield f"columns zoo {subject} {flag}", pd.read_csv(file, encoding="utf-8-sig").columns


def write(sections):
    lines = []
    for section, found in sections.items():
        sharing = defaultdict(list)
        for subject, items in found.items():
            kind, name = subject.split(maxsplit=1)
            sharing[kind, ", ".join(items)].append(name)
        lines.append(f"\n[{section}]")
        for (kind, items), names in sharing.items():
            if items or kind == "arguments":
                lines += [f"{kind} {'; '.join(names)}", f"    {items or '-'}"]
    return "\n".join(lines).lstrip() + "\n"


def read(text):
    sections = {}
    for line in filter(None, text.splitlines()):
        if line.startswith("["):
            found = sections[line.strip("[]")] = {}
        elif not line.startswith(" "):
            kind, names = line.split(maxsplit=1)
        else:
            items = [] if line.strip() == "-" else line.strip().split(", ")
            found |= {f"{kind} {name}": items for name in names.split("; ")}
    return sections


if __name__ == "__main__":
    file = HERE / f"{zoo.__version__}.txt"
    if file.exists():
        sys.exit(f"{file} exists. A released list is never rewritten.")
    file.write_text(write({section: survey(section) for section in SECTIONS}), encoding="utf-8")
    print(f"Listed {Path(zoo.__file__).parent} in {file}")
