"""FCS files with unusual encodings, wrong offsets or bad keywords, and bookkeeping channels.

The files in `cases` are simulated, and `events.csv` holds the events that were written to them.
"""

import struct
from itertools import product
from pathlib import Path

import flowio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import zoo
from tests.io.test_fcs import ROWS, STORED, build, matrix
from zoo.io.bookkeeping import measured_channels
from zoo.io.cytometry import Reading, read_events
from zoo.io.fcs import write_labelled_fcs
from zoo.io.tables import read_table
from zoo.tables.table import as_table

CASES = Path(__file__).parent / "cases"
TRUE = pd.read_csv(CASES / "events.csv")[["FSC-A", "CD3", "CD19", "Time"]].to_numpy()


@pytest.fixture
def read(tmp_path):
    def read_bytes(content, reading=STORED):
        (tmp_path / "tube.fcs").write_bytes(content)
        return read_events(tmp_path / "tube.fcs", reading)

    return read_bytes


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("fcs32", None),
        ("byteorder_3412", None),
        ("timestep", "$TIMESTEP cannot be 'xxxxxxxxx', so time is in the clock's ticks"),
        ("start_early", "start of the data is off by 1 byte"),
        ("both_early", "start of the data is off by 1 byte"),
        ("stale_keywords", "disagree"),
        ("late_keywords", "disagree"),
    ],
)
def test_each_case_gives_its_true_events_and_can_be_labelled(name, note, tmp_path):
    table = read_events(CASES / f"{name}.fcs", Reading(time=True))
    assert_array_equal(matrix(table), TRUE)
    assert note in table.notes[0] if note else not table.notes
    write_labelled_fcs(CASES / f"{name}.fcs", tmp_path / "copy.fcs", {"label": np.ones(500)})
    assert_array_equal(matrix(read_events(tmp_path / "copy.fcs", STORED))[:, :4], TRUE)


@pytest.mark.parametrize(
    ("name", "shape", "first"),
    [
        ("accuri_c6", (60661, 14), [350492, 227176, 23461, 13948]),
        ("cyan", (5789, 12), [334, 0, 12, 11198]),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_files_with_stale_keywords_are_read_by_their_headers(external, name, shape, first):
    path = external(f"cytometry/{name}.fcs")
    values = matrix(read_events(path, STORED))
    assert (values.shape, values[0, :4].tolist()) == (shape, first)
    peer = flowio.FlowData(path, use_header_offsets=True, ignore_offset_error=True)
    assert_array_equal(values, peer.as_array(preprocess=False))


def test_in_version_3_2_only_integer_channels_are_masked_and_types_name_channels(read):
    more = {"$MODE": None, "$P1R": 16, "$P2R": 16, "$P2DATATYPE": "F", "$P3DATATYPE": "d"}
    more |= {"$P1TYPE": "Time", "$P2TYPE": "Side Scatter"}
    head = build([[0, 0, 0]], more, bits=[16, 32, 64], version="3.2")[:1024]
    content = head + struct.pack("<Hfd", 19, -70.5, 0.1)
    assert matrix(read(content)).tolist() == [[3, -70.5, 0.1]]
    found = read(content, Reading(transform="arcsinh:1"))
    assert_allclose(matrix(found), [[-70.5, np.arcsinh(0.1)]])


@pytest.mark.parametrize(
    ("order", "stored"), [("3,4,1,2", "0304 0102 0506"), ("2,1,4,3", "0201 0403 0605")]
)
def test_a_mixed_byte_order_is_undone_in_words_of_each_width(read, order, stored):
    head = build([[0, 0]], {"$BYTEORD": order}, bits=[32, 16])[:1024]
    assert matrix(read(head + bytes.fromhex(stored))).tolist() == [[0x04030201, 0x0605]]
    with pytest.raises(zoo.DataError, match="not supported"):
        read(build(more={"$BYTEORD": order}, kind="D"))


@pytest.mark.parametrize(
    "key",
    [
        "$TOT",
        "$BEGINDATA",
        "$ENDDATA",
        "$NEXTDATA",
        "$ENDANALYSIS",
        "$MODE",
        "$P1R",
        "$P2G",
        "$P3G",
    ],
)
def test_a_bad_keyword_that_is_not_needed_is_a_note(read, key):
    more = {"$P2N": "Time", "$P3E": "4,1", "$P3R": 1024, key: "??"}
    table = read(build([[5, 6, 512]], more, kind="F"), Reading(time=True))
    assert_allclose(matrix(table), [[5, 6, 100]])
    assert f"{key} cannot be '??'" in table.notes[0]


def test_stored_values_need_no_scale(read):
    assert matrix(read(build(more={"$P1E": "log"}))).tolist() == ROWS


def with_offsets(values, top, padding, trailer, header, keywords):
    """A file whose first and last offsets are wrong by `header`, and by `keywords`."""
    kind, order = values.dtype.kind.replace("u", "i"), values.dtype.str[0]
    text = f"/$PAR/3/$TOT/{len(values)}/$DATATYPE/{kind}/$BYTEORD/"
    text += "1,2,3,4/" if order == "<" else "4,3,2,1/"
    text += "".join(f"$P{n}N/A{n}/$P{n}B/{8 * values.itemsize}/$P{n}R/{top}/" for n in (1, 2, 3))
    text += "$BEGINDATA/{:8}/$ENDDATA/{:8}/"
    last = 57 + len(text.format(0, 0))
    true = last + len(padding) + np.array([1, values.nbytes])
    head = "FCS3.0    " + "".join(f"{at:8}" for at in (58, last, *(true + header), 0, 0))
    return (head + text.format(*(true + keywords))).encode() + padding + values.tobytes() + trailer


@pytest.mark.parametrize(
    ("dtype", "top"), [("<f4", 2**18), (">f4", 2**18), ("<u2", 1024), (">u4", 2**24)]
)
def test_wrong_offsets_give_the_events_or_a_refusal(read, dtype, top):
    values = (np.random.default_rng(0).beta(2, 5, (60, 3)) * top).astype(dtype)
    errors = [(0, 1), (0, -1), (-1, 0), (1, 0), (-1, -1), (1, 1), (-4, -4), (4, 4), (46, 46)]
    for padding, trailer, error in product([b"", b" " * 40, b"\0" * 40], [b"", b"0" * 8], errors):
        for wrong in [(error, 0), (0, error)]:
            table = read(with_offsets(values, top, padding, trailer, *wrong))
            assert_array_equal(matrix(table), values)
            assert table.notes
        try:
            table = read(with_offsets(values, top, padding, trailer, error, error))
        except zoo.DataError:
            assert error[0] == error[1]  # nothing is left to say where the events are
        else:
            assert_array_equal(matrix(table), values)


def test_two_places_that_the_bytes_cannot_tell_apart_are_refused(read):
    values = np.arange(1000, 1180).reshape(60, 3).astype("<u2")
    with pytest.raises(zoo.DataError, match="different places"):
        read(with_offsets(values, 2**16, b"vendor's own", b"", 0, (-6, -6)))


def test_bookkeeping_is_neither_transformed_nor_clustered_on(command):
    file, options = CASES / "bookkeeping.fcs", ["--boxcox", "none", "--transform", "arcsinh:150"]
    events = zoo.read(file, transform="arcsinh:150")
    assert events["Event"].tolist() == list(range(1, 501))
    assert set(events["Time MSW"]) == set(range(5))
    done = command("mixture", file, "-k", 2, *options, "--out", "out.csv")
    assert "bookkeeping channels: Event and Time MSW" in done.err
    assert pd.read_csv("out.csv")["cluster"].value_counts().tolist() == [300, 200]


def test_time_is_clustered_on_when_it_is_asked_for(command):
    command("mixture", CASES / "fcs32.fcs", "-k", 1, "--time", "--save", "fit.nc")
    assert zoo.load("fit.nc").data.columns == ["FSC-A", "CD3", "CD19", "Time"]


def test_everyday_names_are_bookkeeping_only_from_a_cytometer_or_by_their_values():
    noise = np.random.default_rng(0).normal(size=200)

    def measured(**columns):
        return measured_channels(as_table({"x": noise} | columns), [])

    assert measured(Width=noise, time=noise, Event=noise) == ["x", "Width", "time", "Event"]
    assert measured(Width=noise, Time=noise, Residual=noise, Event_length=noise) == ["x"]
    assert measured(Cell_length=noise, Nd142Di=noise) == ["x", "Nd142Di"]
    assert measured(time=np.sort(noise), n=np.arange(200), y=np.sort(noise)) == ["x", "y"]


@pytest.mark.parametrize(
    ("name", "ignored"),
    [
        ("cyan.fcs", {"Time MSW", "Pulse Width", "Event Count", "Computed Time"}),
        ("accuri_c6.fcs", {"Width"}),
        ("imdata.csv.gz", {"Time", "Cell_length"}),
        ("flowsom_68983.fcs", set()),
    ],
)
def test_the_bookkeeping_of_real_files_is_found(external, name, ignored):
    table = read_table(external(f"cytometry/{name}"))
    assert set(table.columns) - set(measured_channels(table, [])) == ignored
