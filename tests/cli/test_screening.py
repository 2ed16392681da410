import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.contract.screening import CASE, objects

DATA, GROUPED = objects(), replace(CASE.model, specimen="slide", lower=0.5, upper=0.7, cutoff=0.6)


def test_the_command_writes_what_the_library_gives(command):
    DATA.to_csv("objects.csv", index=False)
    arguments = "screening objects.csv --target p --columns a,b --operator c --specimen slide"
    arguments += " --lower 0.5 --upper 0.7 --cutoff 0.6 --json --out o.csv --specimens s.csv"
    done, fit = command(*arguments.split(), "--trade-off", "t.csv"), GROUPED.fit(DATA, seed=1)
    assert done.status == 0
    assert json.loads(done.out)["rates"] == pytest.approx(fit.to_dict()["rates"])
    np.testing.assert_allclose(pd.read_csv("t.csv", index_col=0), fit.trade_off())
    np.testing.assert_allclose(pd.read_csv("o.csv")["p_second"], fit.table()["p_second"])
    assert pd.read_csv("s.csv")["predicted"].tolist() == fit.specimens()["predicted"].tolist()
    refused = command(*arguments.split(), "--trade-off", "objects.csv")
    assert (refused.status, "also an input" in refused.err) == (2, True)
