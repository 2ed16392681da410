"""What a user's type checker sees."""

import re
import subprocess
import sys
from pathlib import Path

import zoo

SCRIPT = """\
import zoo
from zoo.sklearn import DiscriminantClassifier
reveal_type(zoo.TMixture(k=2).fit([]))
reveal_type(zoo.Fish().sample([]))
reveal_type(zoo.Discriminant().fit([]).plot())
reveal_type(DiscriminantClassifier(plug_in=True).fit([], []))
zoo.TMixture(kk=2)
zoo.Mixture
"""


def test_mypy_sees_the_real_type_of_every_public_name(tmp_path):
    names = [name for name in zoo.__all__ if name != "datasets"]
    script = tmp_path / "analysis.py"
    script.write_text(SCRIPT + "".join(f"reveal_type(zoo.{name})\n" for name in names))
    run = [sys.executable, "-m", "mypy", script]
    out = subprocess.run(run, capture_output=True, text=True, cwd=Path(__file__).parents[1]).stdout
    types = re.findall(r'Revealed type is "(.*)"', out)
    expected = ["MixtureFit", "FishPosterior", "Axes", "DiscriminantClassifier"]
    assert [found.rpartition(".")[2] for found in types[:4]] == expected
    assert len(types) == 4 + len(names)
    assert "Any" not in types
    errors = re.findall(r"analysis.py:(\d+): error: .*\[(.*)\]$", out, re.M)
    assert errors == [("7", "call-arg"), ("8", "attr-defined")]
