import h5py
import pytest

import zoo
from tests.contract.case import fit_of
from zoo.core.files import replacing


@pytest.fixture
def saved(tmp_path):
    fit_of("fish").save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_truncated_file_is_called_damaged(saved):
    saved.write_bytes(saved.read_bytes()[:3000])
    with pytest.raises(zoo.DataError, match="damaged"):
        zoo.load(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["zoo_format"] = 99
    with pytest.raises(zoo.DataError, match="Upgrade zoo"):
        zoo.load(saved)


def test_an_interrupted_write_leaves_the_old_file_alone(saved):
    def interrupted():
        with replacing(saved) as partial:
            partial.write_text("half")
            raise KeyboardInterrupt

    before = saved.read_bytes()
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
