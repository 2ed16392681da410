"""Tab completion, set up as docs/command-line.md says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "command-line.md"


@pytest.mark.skipif(not shutil.which("bash"), reason="there is no bash on PATH")
@pytest.mark.parametrize(
    ("typed", "offered"),
    [("zoo disc", ["discriminant"]), ("zoo fish cml --back", ["--background"]), ("zoo xyz", [])],
)
def test_bash_completes_commands_and_options(typed, offered, tmp_path):
    setup = re.search(r"^\| bash \| `(.*?)`", PAGE.read_text(encoding="utf-8"), re.M)[1]
    script = f"""{setup}
        COMP_WORDS=({typed}) COMP_CWORD={typed.count(" ")}
        [[ $(complete -p zoo) =~ -F\\ ([a-z_]+) ]] && "${{BASH_REMATCH[1]}}" zoo
        echo "${{COMPREPLY[@]}}"
    """
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    settings = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "text": True}
    done = subprocess.run(["bash", "-c", script], capture_output=True, **settings)
    assert (done.stdout.split(), done.stderr) == (offered, "")


@pytest.mark.parametrize(("shell", "words"), [("zsh", "#compdef zoo"), ("fish", "--command zoo")])
def test_other_shells_are_given_their_scripts(shell, words, command, monkeypatch):
    monkeypatch.setenv("_ZOO_COMPLETE", f"{shell}_source")
    done = command()
    assert done.status == 0
    assert words in done.out
