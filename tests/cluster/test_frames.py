"""Dask data frames without a cluster, on Dask's own threads."""

import numpy as np
import pandas as pd
import pytest

from igr import IGR, InputError, Moments

dd = pytest.importorskip("dask.dataframe")

FEATURES = ["a", "b", "c"]


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(400, 4)) + 1e3, columns=[*FEATURES, "y"])
    return frame.assign(site=np.repeat(["west", "east"], 200), count=rng.integers(5, size=400))


def assert_moments_of(moments, table):
    groups = table.groupby(table.site.astype(str))[[*FEATURES, "y"]]
    assert moments.environments == tuple(groups.groups)
    assert moments.counts.tolist() == groups.size().tolist()
    np.testing.assert_allclose(moments.means, groups.mean(), rtol=1e-13)
    covariances = moments.cross / (moments.counts - 1)[:, None, None]
    np.testing.assert_allclose(covariances, [group.cov() for _, group in groups], atol=1e-10)


@pytest.mark.parametrize("partitions", [1, 3, 20])
@pytest.mark.parametrize("labels", ["str", "category"])
def test_moments_are_those_of_pandas(table, partitions, labels):
    frame = dd.from_pandas(table, npartitions=partitions).astype({"site": labels})
    moments = Moments.from_data(frame[FEATURES], frame.y, frame.site)
    assert_moments_of(moments, table)
    assert (moments.feature_names, moments.target_names, moments.flat_target) == (tuple(FEATURES), ("y",), True)


def test_filtered_shuffled_and_empty_partitions(table):
    frame = dd.from_pandas(table, npartitions=10)
    frame = frame[(frame.site == "east") | (frame.index < 30)]
    kept = table[(table.site == "east") | (table.index < 30)]
    for each in (frame, frame.shuffle("count")):
        assert_moments_of(Moments.from_data(each[FEATURES], each.y, each.site), kept)
    nothing = frame[frame.a < 0]
    with pytest.raises(InputError, match="every partition is empty"):
        Moments.from_data(nothing[FEATURES], nothing.y, nothing.site)


def test_each_partition_is_read_once(table):
    reads = []

    def read(start):
        reads.append(start)
        return table[start : start + 100]

    frame = dd.from_map(read, [0, 100, 200, 300], meta=table[:0])
    assert Moments.from_data(frame[FEATURES], frame.y).counts.tolist() == [400]
    assert sorted(reads) == [0, 100, 200, 300]


def test_partial_fit_and_prediction_by_partition(table):
    model, expected = IGR(), IGR().fit(table[FEATURES], table.y, env=table.site)
    for rows in (table[::2], table[1::2]):
        frame = dd.from_pandas(rows, npartitions=2)
        model.partial_fit(frame[FEATURES], frame.y, env=frame.site)
    predictions = dd.from_pandas(table[FEATURES], npartitions=3).map_partitions(
        lambda part: pd.Series(model.predict(part), part.index), meta=(None, float)
    )
    np.testing.assert_allclose(predictions.compute(), expected.predict(table[FEATURES]), rtol=0, atol=1e-9)
    with pytest.raises(InputError, match="map_partitions"):
        model.predict(frame[FEATURES])
    with pytest.raises(InputError, match='only one has "c", "count"'):
        model.partial_fit(frame[["a", "b", "count"]], frame.y, env=frame.site)


def test_a_bad_cell_is_placed_in_the_first_partition_that_has_one(table):
    table.loc[[205, 399], "b"] = np.nan
    frame = dd.from_pandas(table, npartitions=4)
    with pytest.raises(InputError, match=r'In partition 2: Column "b" of X has a missing value \(NaN\) in row 5 '):
        IGR().fit(frame[FEATURES], frame.y, env=frame.site)
    with pytest.raises(InputError, match='Column "site" of X holds'):
        IGR().fit(frame[["a", "site"]], frame.y, env=frame.site)


def test_columns_that_may_not_match_the_rows_are_refused(table):
    frame = dd.from_pandas(table, npartitions=4)
    wrong = {
        "y is of type ndarray": (table.y.to_numpy(), frame.site),
        "env is of type str": (frame.y, "site"),
        "X has 4 partitions but y has 2": (frame.y.repartition(npartitions=2), frame.site),
        "do not have the same index": (dd.from_pandas(table.y[::-1], npartitions=4, sort=False), frame.site),
    }
    for message, (y, env) in wrong.items():
        with pytest.raises(InputError, match=message):
            IGR().fit(frame[FEATURES], y, env=env)
