from hypothesis import given
from hypothesis import strategies as st

from zoo.report.paper import blocks

TABLES = st.integers(1, 40).flatmap(
    lambda n: st.lists(
        st.lists(st.text("ab", max_size=30), min_size=n, max_size=n), min_size=1, max_size=3
    )
)


@given(TABLES)
def test_a_table_cut_for_paper_keeps_every_cell_and_repeats_its_labels(rows):
    parts = blocks(rows)
    for row, *pieces in zip(rows, *parts, strict=True):
        assert {piece[0] for piece in pieces} == {row[0]}
        assert [cell for piece in pieces for cell in piece[1:]] == row[1:]
