"""The examples and the code in the model cards run as written."""

import re
import runpy
import shlex
import warnings
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("models/*/README.md")),
    *sorted(ROOT.glob("docs/*.md")),
]


def relative(path):
    return str(path.relative_to(ROOT))


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("example", sorted(ROOT.glob("models/*/example.py")), ids=relative)
def test_an_example_runs_and_prints(example, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=relative)
def test_the_code_on_a_page_runs(page, command):
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                exec(compile(code, str(page), "exec"), namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            words = shlex.split(line.removeprefix("./run "), comments=True)
            # `.ci/run` is what runs pytest, and the demo from the wheel.
            if words and words[0] != "pytest" and words[:2] != ["zoo", "demo"]:
                assert words[0] == "zoo", line
                done = command(*words[1:])
                assert done.status == 0, done.err


@pytest.mark.parametrize("page", PAGES, ids=relative)
def test_the_links_on_a_page_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
