import h5py
import pytest

import zoo
from tests.contract.case import fit_of
from zoo.common.files import replacing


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


def test_a_changed_number_is_found(saved):
    content, count = saved.read_bytes(), (1008).to_bytes(8, "little")
    with h5py.File(saved) as file:
        start = file["zoo_data/counts"].id.get_offset()
    at = content.index(count, start)
    saved.write_bytes(content[:at] + (1009).to_bytes(8, "little") + content[at + 8 :])
    with pytest.raises(zoo.DataError, match="not as it was saved"):
        zoo.load(saved)


@pytest.mark.parametrize(
    ("name", "value"), [("seed", "2"), ("zoo_format", "x"), ("checksums", "{")]
)
def test_a_changed_header_is_called_damaged(name, value, saved):
    with h5py.File(saved, "r+") as file:
        file.attrs[name] = value
    with pytest.raises(zoo.DataError, match="is damaged"):
        zoo.load(saved)


def test_a_group_that_a_user_adds_is_no_damage(saved):
    with h5py.File(saved, "r+") as file:
        file.create_group("mine")
    assert zoo.load(saved).table().equals(fit_of("fish").table())


def test_saving_again_keeps_a_file_private_and_respects_one_that_is_read_only(saved):
    saved.chmod(0o600)
    fit_of("fish").save(saved)
    assert saved.stat().st_mode & 0o777 == 0o600
    saved.chmod(0o400)
    with pytest.raises(zoo.DataError, match="read-only"):
        fit_of("fish").save(saved)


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
