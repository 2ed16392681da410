import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from zoo.common.chunks import chunks, slices


@given(st.integers(0, 200), st.integers(1, 300), st.integers(0, 40))
def test_parts_hold_every_row_once_in_order_and_keep_to_the_bound(n, most, width):
    rows = np.arange(n)
    even = chunks(rows, most, width)
    for parts in (even, [rows[run] for run in slices(n, most, width)]):
        assert [row for part in parts for row in part] == list(range(n))
        assert all(len(part) == 1 or len(part) * width <= most for part in parts)
    assert np.ptp([len(part) for part in even]) <= 1


def test_there_are_no_more_parts_than_the_bound_needs():
    assert [len(part) for part in chunks(np.arange(10), 12, width=3)] == [4, 3, 3]
    assert slices(10, 12, width=3) == [slice(0, 4), slice(4, 8), slice(8, 12)]
