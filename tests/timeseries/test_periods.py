import numpy as np
import pandas as pd
import pytest

from igr import InputError
from igr.timeseries import period_labels


@pytest.mark.parametrize(("by", "code"), [("year", "Y"), ("quarter", "Q"), ("month", "M")])
def test_calendar_periods_agree_with_pandas(by, code):
    times = pd.Series(pd.date_range("1968-11-01", "1971-02-01", freq="17h")).sample(frac=1, random_state=0)
    expected = times.dt.to_period(code).astype(str).str.replace("Q", "-Q")
    assert period_labels(times, by).tolist() == expected.tolist()


def test_a_year_ends_by_the_local_clock():
    times = pd.Series(pd.to_datetime(["2023-12-31 23:30", "2024-01-01 00:30"])).dt.tz_localize("Asia/Tokyo")
    assert period_labels(times).tolist() == ["2023", "2024"]


def test_blocks_are_equal_and_sort_by_time_and_never_split_a_time():
    labels = period_labels(np.repeat(np.arange(125), 3), 12)
    assert labels.tolist() == sorted(labels)
    assert set(np.unique(labels, return_counts=True)[1]) == {30, 33}


def test_a_breakpoint_starts_its_period():
    assert period_labels([4, 1, 3, 2], [4, 1.5]).tolist() == ["3: 4 to 4", "1: 1 to 1", "2: 2 to 3", "2: 2 to 3"]


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("year", "are numbers"),
        ("week", "not 'week'"),
        (4, "cannot make 4"),
        (0, "at least 1"),
        ([9], "breakpoint 9 leaves"),
        ([1], "breakpoint 1 leaves"),
        (["2024-01-01"], "written as the times are"),
    ],
)
def test_bad_periods_are_named(by, message):
    with pytest.raises(InputError, match=message):
        period_labels([1, 2, 3], by)
