import io
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dcsr_core import read_table

FOOTERS = [["sum"], ["mean"], ["sum", "mean"], ["mean", "std", "min", "max"], ["count", "median", "sum"]]


def measured(seed, rows=12):
    a, b = np.random.default_rng(seed).uniform(-1, 9, (2, rows))
    return pd.DataFrame({"a": a, "b": 100 * b, "y": a * b})


def read(frame, write="to_csv", **options):
    getattr(frame, write)(stream := io.BytesIO(), **{"index": False, **options})
    stream.seek(0)
    return read_table(stream, "y")


@given(
    st.integers(0, 999), st.integers(4, 60), st.sampled_from(FOOTERS), st.sampled_from([None, "%.2f", "%.6g"])
)
def test_summary_rows_are_left_out_at_any_rounding(seed, rows, footer, digits):
    frame = measured(seed, rows)
    table = read(pd.concat([frame, frame.agg(footer)]), float_format=digits)
    assert len(table.y) == rows and f"sums or means, from row {rows + 2}" in table.notes[0]
    assert len(read(frame, float_format=digits).y) == rows


@pytest.mark.parametrize("write", ["to_csv", "to_excel", "to_parquet"])
def test_in_any_format_and_beside_a_counter(write):
    if write == "to_parquet":
        pytest.importorskip("pyarrow")
    frame = measured(0)
    frame.loc[12] = [frame.a.mean(), frame.b.sum(), frame.y.sum()]
    assert len(read(frame.assign(run=range(13), site="north"), write).y) == 12


def test_under_a_label_in_any_language():
    table = read_table(io.StringIO("a,y\n1,2.25\n2,3.5\n4,7.75\n5,9.5\nYhteensä,23\n"))
    assert table.y.tolist() == [2.25, 3.5, 7.75, 9.5]


def test_whole_numbers():
    assert len(read(pd.DataFrame({"n": [1, 2, 3, 4, 5, 15], "y": [1, 4, 9, 16, 25, 55]})).y) == 5


@pytest.mark.parametrize(
    "x",
    [
        [1, 2, 3],
        [1, 2, 3, 4],
        [1, 2, 3, 5, 8],
        [10, 20, 30, 40, 50, 30],
        2.0 ** np.arange(12),
        0.1 * 2.0 ** np.arange(9),
        [7] * 9,
    ],
)
def test_data_that_happen_to_add_up_are_kept(x):
    assert len(read(pd.DataFrame({"x": x, "y": 3 * np.array(x)})).y) == len(x)


def test_a_design_s_centre_point_is_kept():
    a, b = np.array([*itertools.product([1.25, 1.75], [0.115, 0.315]), (1.5, 0.215)]).T
    assert len(read(pd.DataFrame({"a": a, "b": b, "y": a**2 / b})).y) == 5


def test_coarse_rows_above_a_sum_stay():
    level = np.array([2, 3, 1, 2, 3, 3, 1, 2, 2, 3, 1, 3, 2, 3, 1])
    frame = pd.DataFrame({"level": level, "y": 2 * level})
    assert len(read(pd.concat([frame, frame.agg(["sum"])])).y) == len(level)
