"""One family's ranks and coverage, printed: `python -m reports.studies.calibration.alone FAMILY`.

The records are the whole study's, which then resumes from them.
"""

import sys
from importlib import import_module

from reports.recording import batch
from reports.studies.calibration import tables
from reports.studies.calibration.page import FALSE_ALARMS


def main():
    family = import_module(f"reports.studies.calibration.{sys.argv.pop(1)}")
    where = batch("calibration")
    ranks, coverage = (
        [(check, check.run(where)) for check in checks]
        for checks in (family.RANKS, getattr(family, "COVERAGE", []))
    )
    quantities = sum(len(tables.rank_counts(findings)) for _, findings in ranks)
    for table in tables.ranks(ranks, FALSE_ALARMS / quantities), tables.coverage(coverage):
        print(table.to_string(index=False))


if __name__ == "__main__":
    main()
