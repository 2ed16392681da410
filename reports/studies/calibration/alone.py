"""Rerun part of the study: `python -m reports.studies.calibration.alone FAMILY [WORD ...]`.

It runs the family's ranks and coverage, or only those of the models whose names hold a word, and
replaces their rows on the page. The page's text and figures stay as they are.
"""

import sys
from dataclasses import replace
from importlib import import_module
from itertools import takewhile

from reports.recording import batch, markdown
from reports.studies.calibration import tables
from reports.studies.calibration.page import FALSE_ALARMS, PAGE


def key_of(line):
    """A row's names, and for coverage its first setting."""
    cells = line.split(" | ")
    is_coverage = len(cells) == 6
    return (*cells[:3], cells[4].partition(":")[0]) if is_coverage else (*cells[:2], len(cells))


def splice(table):
    """Put each row in the place of its namesake, or else after its family's last."""
    page = PAGE.with_suffix(".md")
    lines = page.read_text(encoding="utf-8").splitlines()
    header, _, *rows = markdown(table).splitlines()
    start = lines.index(header)
    for row in rows:
        body = list(takewhile(bool, lines[start:]))
        own = [j for j, line in enumerate(body) if key_of(line)[0] == key_of(row)[0]]
        same = [j for j in own if key_of(body[j]) == key_of(row)]
        at = start + (same[0] if same else own[-1] + 1)
        lines[at : at + bool(same)] = [row]
        print(row, flush=True)
    page.write_text("\n".join(lines) + "\n", encoding="utf-8")


def main():
    family, *words = takewhile(lambda word: not word.startswith("-"), sys.argv[1:])
    del sys.argv[1 : 2 + len(words)]
    checks, where = import_module(f"reports.studies.calibration.{family}"), batch("calibration")

    def wanted(name):
        return not words or any(word in name for word in words)

    for check in getattr(checks, "COVERAGE", []):
        if models := {name: model for name, model in check.models.items() if wanted(name)}:
            splice(tables.coverage([(check, replace(check, models=models).run(where))]))
    if ranks := [(check, check.run(where)) for check in checks.RANKS if wanted(check.name)]:
        quantities = sum(len(tables.rank_counts(findings)) for _, findings in ranks)
        splice(tables.ranks(ranks, FALSE_ALARMS / quantities))


if __name__ == "__main__":
    main()
