"""FCS files, against files that are built and decoded here a byte at a time."""

import gzip
import struct
import warnings

import flowio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import zoo
from zoo.io.cytometry import Reading, read_events
from zoo.io.fcs import write_fcs, write_labelled_fcs
from zoo.io.fcs.keywords import preamble
from zoo.io.fcs.segments import read_data_set
from zoo.io.tables import read_table

STORED = Reading(values="channel", time=True)
ROWS = [[1, 20, 300], [4, 50, 600], [7, 80, 900]]
SPILL = {"$SPILLOVER": "2,FL2,FL1,1,0.25,0.5,1"}


def build(rows=ROWS, more=None, *, kind="I", bits=None, order="little", version="3.0", end=0):
    """A data set. Its events begin at byte 1024; `end` is an error in their last offset."""
    bits = bits or [{"I": 16, "F": 32, "D": 64}[kind]] * len(rows[0])
    code = {"little": "<", "big": ">"}[order] + kind.lower()
    data = b"".join(
        value.to_bytes(width // 8, order) if kind == "I" else struct.pack(code, value)
        for row in rows
        for value, width in zip(row, bits, strict=True)
    )
    last = 1023 + len(data) + end
    keywords = {"$MODE": "L", "$DATATYPE": kind, "$PAR": len(bits), "$TOT": len(rows)}
    keywords["$BYTEORD"] = "1,2,3,4" if order == "little" else "4,3,2,1"
    if version != "2.0":
        keywords |= {"$BEGINDATA": 1024, "$ENDDATA": last}
    for n, width in enumerate(bits, 1):
        keywords |= {f"$P{n}N": f"FL{n}", f"$P{n}S": None, f"$P{n}B": width, f"$P{n}E": "0,0"}
        keywords[f"$P{n}R"] = 2**width
    pairs = [pair for pair in (keywords | (more or {})).items() if pair[1] is not None]
    text = "".join(f"/{key}/{str(value).replace('/', '//')}" for key, value in pairs) + "/"
    header = f"FCS{version}    {58:8}{57 + len(text.encode()):8}{1024:8}{last:8}{0:8}{0:8}"
    return (header + text).encode().ljust(1024) + data


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fcs")

    def write(content, name="tube.fcs"):
        (folder / name).write_bytes(content)
        return folder / name

    return write


def matrix(table):
    return np.column_stack(list(table.columns.values()))


@given(st.data(), st.sampled_from(["little", "big"]), st.sampled_from(["2.0", "3.0", "3.1"]))
def test_integers_of_any_widths_are_masked_to_their_ranges(save, data, order, version):
    bits = data.draw(st.lists(st.sampled_from([8, 16, 24, 32, 48, 64]), min_size=1, max_size=5))
    row = st.tuples(*(st.integers(0, 2**width - 1) for width in bits))
    rows = data.draw(st.lists(row, min_size=1, max_size=5))
    ranges = [data.draw(st.integers(1, 2 ** min(width + 1, 40))) for width in bits]
    more = {f"$P{n}R": top for n, top in enumerate(ranges, 1)}
    path = save(build(rows, more, bits=bits, order=order, version=version))
    powers = [next(2**k for k in range(41) if 2**k >= top) for top in ranges]
    expected = [[value % power for value, power in zip(r, powers, strict=True)] for r in rows]
    assert matrix(read_events(path)).tolist() == expected


def test_one_event_with_bits_above_its_range_is_not_taken_for_a_wrong_offset(save):
    path = save(build([(0, 1, 0)], {"$P1R": 33, "$P2R": 1, "$P3R": 2}, bits=[8, 8, 16]))
    assert matrix(read_events(path)).tolist() == [[0, 0, 0]]


@pytest.mark.parametrize("kind", ["F", "D"])
@pytest.mark.parametrize("order", ["little", "big"])
def test_floats_are_neither_masked_nor_clipped(save, kind, order):
    rows = np.arange(20_000).reshape(-1, 2) / 4 - 100
    table = read_table(save(build(rows, {"$P1R": 16}, kind=kind, order=order), "tube.csv"))
    assert_array_equal(matrix(table), rows)
    assert (table.index[0], table.index[-1], table.notes) == (1, 10_000, ())


def test_scaled_values_are_the_standards(save):
    more = {"$P1E": "4,0", "$P1R": 1024, "$P1G": 5, "$P2G": 8, "$P3E": "2,0.1", "$P3R": 256}
    more |= {"$P4N": "Time", "$P4G": 0.01, "$TIMESTEP": 0.01}
    path = save(build([[512, 20, 128, 300]], more))
    table = read_events(path, Reading(time=True))
    assert_allclose(matrix(table), [[100, 2.5, 1, 3]])
    assert "started at 1: FL1" in table.notes[0]
    assert "ignored: FL1" in table.notes[1]
    assert matrix(read_events(path, STORED)).tolist() == [[512, 20, 128, 300]]
    with pytest.raises(zoo.DataError, match="time channel is left out"):
        read_table(path).find("time")


def test_a_channel_goes_by_its_marker_only_if_that_is_distinct(save):
    more = {"$P1S": "CD4 / FITC™", "$P2S": "CD8", "$P3S": "cd8", "$P4S": "FL1", "$P5S": ""}
    more |= {"$P6N": "FL7", "$P8N": " "}
    table = read_table(save(build([range(8)], more)))
    names = ["CD4 / FITC™", "FL2", "FL3", "FL4", "FL5", "FL7 (P6)", "FL7 (P7)", "P8"]
    assert list(table.columns) == names
    assert table.find("fl1") == table.find("cd4 / fitc™") == names[0]
    assert len(table.notes) == 3
    for ambiguous in ("CD8", "FL7"):
        with pytest.raises(zoo.DataError, match="no column"):
            table.find(ambiguous)
    with pytest.raises(zoo.DataError, match="more than once"):
        table.find_all(["FL1", names[0]])


@given(st.text("/|$a é", min_size=1).filter(lambda text: text == text.strip()))
def test_a_keyword_survives_reading_and_writing(save, value):
    source, copy = save(build(more={"$COM": value, "NEXT": "1"})), save(b"", "copy.fcs")
    write_labelled_fcs(source, copy, {"cluster": np.ones(3)})
    for path in (source, copy):
        keywords = read_data_set(path).keywords
        assert (keywords["$COM"], keywords["NEXT"]) == (value, "1")


@pytest.mark.parametrize("end", [-1, 1])
@pytest.mark.parametrize("more", [{}, {"$TOT": None}])
def test_an_offset_that_is_off_by_one_is_mended_and_noted(save, end, more):
    table = read_table(save(build(more=more, end=end)))
    assert matrix(table).tolist() == ROWS
    assert "off by 1 byte" in table.notes[0]


def test_where_header_and_keywords_disagree_the_offsets_that_fit_are_used(save):
    table = read_table(save(build(more={"$BEGINDATA": 1000})))
    assert matrix(table).tolist() == ROWS
    assert "disagree" in table.notes[0]


def test_offsets_too_large_for_the_header_are_in_the_keywords_alone(save):
    assert preamble({}, 10**8)[26:42].split() == [b"0", b"0"]
    content = build()
    assert matrix(read_table(save(content[:26] + b"       0" * 2 + content[42:]))).tolist() == ROWS


def test_supplemental_keywords_count(save):
    content = build(more={"$BEGINSTEXT": 1042, "$ENDSTEXT": 1051}) + b"/$P2S/CD3/"
    assert list(read_table(save(content)).columns) == ["FL1", "CD3", "FL3"]


def test_each_data_set_can_be_read_and_labelled(save):
    content = build(more={"$NEXTDATA": 1042}) + build([[0.5]], kind="F")
    for path in (save(content), save(gzip.compress(content), "tube.gz")):
        assert "holds 2 data sets" in read_table(path).notes[0]
        assert read_events(path, Reading(dataset=1)).notes == ()
        write_labelled_fcs(path, path.with_name("second"), {"cluster": np.array([2])}, dataset=2)
        assert matrix(read_table(path.with_name("second"))).tolist() == [[0.5, 2]]
        with pytest.raises(zoo.DataError, match="no data set 3"):
            zoo.read(path, dataset=3)


def test_a_file_cut_anywhere_is_refused_as_truncated(save):
    content = build(more={"$NEXTDATA": 1042}) + build()
    for size in [*range(6, 1060, 7), 1041, 1042, len(content) - 2]:
        with pytest.raises(zoo.DataError, match="truncated"):
            read_table(save(content[:size]))
    with pytest.raises(zoo.DataError, match="truncated"):
        zoo.read(save(content[:-1]), dataset=2)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"$TOT": 4}, "4 events need 24 bytes, not 18"),
        ({"$TOT": 0}, "no events"),
        ({"$MODE": "U"}, "histograms"),
        ({"$DATATYPE": "A"}, "ASCII"),
        ({"$P1B": 10}, "PnB 10"),
        ({"$P2R": None}, "FL2 has no range"),
        ({"$P1E": "log"}, "P1E cannot be 'log'"),
        ({"$BYTEORD": "3,4,3,2"}, "byte order"),
        ({"$P1G": "high"}, "P1G cannot be 'high'"),
    ],
)
def test_what_cannot_be_mended_is_refused(save, more, message):
    with pytest.raises(zoo.DataError, match=message):
        read_table(save(build(more=more)))


@given(st.lists(st.tuples(st.integers(0, 320), st.sampled_from(b"/09 -,.\xff")), max_size=4))
def test_a_corrupted_file_is_read_or_refused_and_never_crashes(save, changes):
    content = bytearray(build(more=SPILL))
    for place, byte in changes:
        content[place] = byte
    path = save(bytes(content))
    try:
        outcome = len(read_events(path, Reading(compensate=True)))
    except zoo.DataError as error:
        outcome = str(error)
    assert isinstance(outcome, str) or 1 <= outcome <= 18


@pytest.mark.parametrize(
    "given_as",
    [
        None,
        "FL2,FL1\n1,0.25\n0.5,1\n",
        ",FL2,CD4\nCD4,0.5,1\nFL2,1,0.25\n",
        "dye;FL2 :: x;FL1\nFL2 :: x;100;25\nFL1;50;100\n",
    ],
)
def test_compensation_recovers_the_dyes(save, given_as):
    true = np.array([[100.0, 0, 5], [0, 40, 6], [8, 16, 7]])
    seen = [[2 * (a + 0.25 * b), b + 0.5 * a, c] for a, b, c in true]
    path = save(build(seen, SPILL | {"$P1S": "CD4", "$P1G": 2}, kind="F"))
    compensate = True if given_as is None else save(given_as.encode(), "spill.csv")
    assert_allclose(matrix(read_events(path, Reading(compensate=compensate))), true, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no spillover matrix"),
        ("2,FL1,FL2", "incomplete"),
        ("2,FL1,FL2,1,1,1,1", "cannot be inverted"),
        ("2,FL1,FL9,1,0,0,1", "no column 'FL9'"),
    ],
)
def test_a_useless_spillover_matrix_is_refused(save, text, message):
    with pytest.raises(zoo.DataError, match=message):
        zoo.read(save(build(more={"SPILL": text})), compensate=True)


def test_a_table_is_compensated_and_then_transformed(save):
    path = save(b"id,SS Lin,Time,FL1,FL2\n7,9,1,100,50\n8,9,2,10,40\n", "events.csv")
    spill = save(b"FL2,FL1\n1,0.25\n0.5,1\n", "spill.csv")
    frame = zoo.read(path, compensate=spill, transform="arcsinh:5")
    assert_allclose(frame, [[7, 9, 1, np.arcsinh(20), 0], [8, 9, 2, 0, np.arcsinh(8)]], atol=1e-12)


def test_a_transform_spares_scatter_time_and_labels_unless_they_are_named(save):
    more = {"$P1N": "FSC-A", "$P1S": "Size", "$P2N": "TIME", "$P3S": "CD4"}
    path = save(b"", "labelled.fcs")
    write_labelled_fcs(save(build(more=more)), path, {"cluster": np.array([3, 2, 1])})
    assert_allclose(
        zoo.read(path, transform="arcsinh", time=True).iloc[0], [1, 20, np.arcsinh(2), 3]
    )
    assert_allclose(
        zoo.read(path, transform={"FSC-A": "arcsinh:1"}).iloc[0], [np.arcsinh(1), 300, 3]
    )


@pytest.mark.parametrize(
    ("text", "t", "w", "m", "a"),
    [
        ("logicle", 262144, 0.5, 4.5, 0),
        ("logicle:1000,1,4,1", 1000, 1, 4, 1),
        ("logicle:w=0,a=1", 262144, 0, 4.5, 1),
        ("logicle:w=0.01", 262144, 0.01, 4.5, 0),
        ("Logicle: W=1", 262144, 1, 4.5, 0),
    ],
)
def test_the_logicle_inverts_the_biexponential(save, text, t, w, m, a):
    x = np.array([-500, -3, 0, 1e-30, 1e-6, 0.5, 40, 1000, 262144, np.nan])
    y = zoo.read(save(build(x[:, None], kind="D")), transform=text)["FL1"].to_numpy()
    # Parks, Roederer and Moore (2006), reflected about the position of zero.
    p = brentq(lambda p: 2 * p * np.log10(p) / (p + 1) - w, 1, 1e3, xtol=1e-14)

    def biexponential(decades):
        return 10**decades - p**2 * 10 ** (-decades / p) + p**2 - 1

    above = y * (m + a) - a - w
    back = np.sign(above) * t * biexponential(abs(above)) / biexponential(m - w)
    assert_allclose(back, x, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"values": "raw"},
        {"dataset": 0},
        {"compensate": 1},
        {"compensate": True, "values": "channel"},
        {"time": "no"},
        {"transform": {"FL1": "log"}},
        *({"transform": text} for text in ["arcsinh:0", "arcsinh:x", "arcsinh:1,2", "logicle:w=3"]),
    ],
    ids=str,
)
def test_a_reading_is_checked(options):
    with pytest.raises(zoo.DataError):
        Reading(**options)


def test_written_columns_are_read_exactly_by_flowio(tmp_path):
    for dtype, kind in [(np.float32, "F"), (np.float64, "D")]:
        values = np.random.default_rng(0).normal(0, 1e4, (9000, 2)).astype(dtype)
        write_fcs(tmp_path / "tube.fcs", {"CD4/8": values[:, 0], "µ": values[:, 1]})
        peer = flowio.FlowData(tmp_path / "tube.fcs")
        assert (peer.pnn_labels, peer.data_type, peer.version) == (["CD4/8", "µ"], kind, "3.1")
        assert_array_equal(peer.as_array(), values)


@pytest.mark.parametrize(
    ("label", "expected", "kind"),
    [
        (np.ma.array([2, 9, 1], mask=[0, 1, 0]), [2, 0, 1], "I"),
        (np.array([70000, 0, 1]), [70000, 0, 1], "I"),
        (np.array([-1, np.nan, 0.5]), [-1, 0, 0.5], "F"),
        (np.array([0.1, 0.2, 0.3]), [0.1, 0.2, 0.3], "D"),
    ],
)
def test_labels_are_added_without_changing_the_events(save, label, expected, kind):
    more = {"$P3E": "4,1", "$P3R": 1024, "$P2G": 2, "$P4S": "stale", "$P4G": 7} | SPILL
    source, path = save(build(more=more, order="big")), save(b"", "labelled.fcs")
    write_labelled_fcs(source, path, {"cluster": label})
    peer = flowio.FlowData(path)
    assert (peer.data_type, peer.text["spillover"]) == (kind, SPILL["$SPILLOVER"])
    assert_array_equal(peer.as_array(preprocess=False), np.column_stack([ROWS, expected]))
    assert_allclose(peer.as_array()[:, :3], matrix(read_table(source)))
    assert read_table(path).columns["cluster"].tolist() == expected


def test_bad_labels_leave_the_files_alone(save):
    source, path = save(build()), save(b"earlier", "labelled.fcs")
    for target, labels, message in [
        (path, {"cluster": np.ones(2)}, "one for each event"),
        (path, {"cluster": np.array(list("abc"))}, "one number"),
        (path, {"fl1": np.ones(3)}, "already a channel"),
        (source, {"cluster": np.ones(3)}, "events come from"),
    ]:
        with pytest.raises(zoo.DataError, match=message):
            write_labelled_fcs(source, target, labels)
    assert (source.read_bytes(), path.read_bytes()) == (build(), b"earlier")


# From each file's own bytes: events, first byte, byte order, widths (0 for a float), bits in use.
EXTERNAL = [
    ("0877408774.B08", 1, 10000, 2304, "big", [2] * 8, [10] * 8),
    ("data1.fcs", 1, 13367, 2560, "big", [2] * 8, [10] * 8),
    ("G11.fcs", 1, 5785, 8192, "little", [0] * 12, None),
    ("coulter.lmd", 1, 18110, 8192, "little", [2] * 8, [10] * 8),
    ("coulter.lmd", 2, 18110, 363660, "little", [4] * 8, [20] * 7 + [10]),
    ("Fortessa_A01.fcs", 1, 11585, 2462, "big", [0] * 11, None),
    ("Miltenyi_3.1_A1.fcs", 1, 10000, 127605, "little", [0] * 19, None),
    ("Cytek_xP5.fcs", 1, 23126, 4096, "big", [3] * 8, [15] + [10] * 7),
    ("cyflow_cube_8.fcs", 1, 725, 1456, "little", [2] * 8 + [4, 1], [16] * 8 + [31, 8]),
]


@pytest.mark.parametrize(("name", "dataset", "n", "start", "order", "widths", "bits"), EXTERNAL)
def test_a_cytometers_file_is_read_and_labelled(
    external, tmp_path, name, dataset, n, start, order, widths, bits
):
    source = external(f"fcs/{name}")
    with source.open("rb") as file:
        file.seek(start)
        if bits:
            cells = list(zip(widths, bits, strict=True)) * n
            flat = [int.from_bytes(file.read(width), order) % 2**used for width, used in cells]
        else:
            code = f"{'>' if order == 'big' else '<'}{n * len(widths)}f"
            flat = struct.unpack(code, file.read(struct.calcsize(code)))
    expected = np.reshape(flat, (n, -1))
    stored = read_events(source, Reading(values="channel", time=True, dataset=dataset))
    assert_array_equal(matrix(stored), expected)

    path, label = tmp_path / "labelled.fcs", np.arange(n) % 5
    write_labelled_fcs(source, path, {"cluster": label}, dataset)
    peer = flowio.FlowData(path)
    assert_array_equal(peer.as_array(preprocess=False), np.column_stack([expected, label]))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        scaled = zoo.read(source, dataset=dataset, time=True)
    assert zoo.read(path, time=True).drop(columns="cluster").equals(scaled)
    assert_allclose(peer.as_array()[:, :-1], scaled, rtol=1e-12)


def test_a_cytometers_matrix_compensates_as_flowutils_does(external):
    from flowutils.compensate import compensate, get_spill

    peer = flowio.FlowData(external("fcs/Fortessa_A01.fcs"))
    spill, names = get_spill(peer.text["spill"])
    expected = compensate(peer.as_array(), spill, [peer.pnn_labels.index(name) for name in names])
    found = zoo.read(external("fcs/Fortessa_A01.fcs"), compensate=True, time=True)
    assert_allclose(found, expected, atol=1e-9)
