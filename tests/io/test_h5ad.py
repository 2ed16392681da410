from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import zoo
from zoo.io.tables import read_table
from zoo.tables.table import as_table


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.h5ad"


def written(path, store=np.asarray):
    obs = {
        "group": pd.Categorical(["a", None, "β"]),
        "dose": pd.Categorical([1, 2, 1]),
        "age": pd.array([30, None, 50], "Int64"),
        "ill": pd.array([True, None, False], "boolean"),
        "note": pd.array(["x", None, "z"], "string"),
        "kept": [True, False, True],
        "weight": [1.5, np.nan, 2],
    }
    data = anndata.AnnData(
        store(np.arange(12, dtype="f4").reshape(3, 4)),
        pd.DataFrame(obs, pd.Index(["s1", "s2", "s3"], name="mouse")),
        pd.DataFrame({"symbol": list("wxyz")}, list("ABCD")),
    )
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(path, convert_strings_to_categoricals=False)
    return data


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_a_file_gives_the_table_that_its_anndata_does(path, store):
    expected = as_table(written(path, store))
    for found in [read_table(path), as_table(zoo.read(path))]:
        pd.testing.assert_frame_equal(found.to_pandas(), expected.to_pandas())
        assert found.annotations == expected.annotations
        assert found.column_annotations.to_pandas()["symbol"].to_dict() == dict(
            zip("ABCD", "wxyz", strict=True)
        )


def test_a_frame_that_the_user_has_transposed_is_a_plain_table(path):
    written(path)
    assert as_table(zoo.read(path)[list("ABCD")].T).annotations is None


def test_a_saved_result_is_not_data():
    with pytest.raises(zoo.DataError, match="saved result"):
        read_table(next((Path(__file__).parents[1] / "saved").rglob("*.nc")))


def test_a_damaged_or_incomplete_file_is_refused(path):
    written(path, sparse.csr_matrix)
    with h5py.File(path, "r+") as file:
        file["X/indices"][0] = 99
    with pytest.raises(zoo.DataError, match="damaged"):
        read_table(path)
    with h5py.File(path, "r+") as file:
        del file["X"]
    with pytest.raises(zoo.DataError, match="no X"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(zoo.DataError, match="damaged"):
        read_table(path)
