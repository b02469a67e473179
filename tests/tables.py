"""A small simulated table, and ways to write it, for the tests of reading."""

import csv
import io

import numpy as np
import polars as pl

from igr.theory import LinearSCM

SCM = LinearSCM({"y": {"dose": 2.0, "income": 0.5}, "marker": {"y": 0.7}})


def trial(rows=24, seed=0):
    """Two sites, with a marker whose relation to y differs between them."""
    frames = []
    for site, scm in (("Oslo", SCM), ("Zürich", SCM.intervene(edges={"marker": {"y": -0.3}}))):
        X, y = scm.sample(rows // 2, seed=seed + len(frames))
        frame = pl.DataFrame(X, schema=list(scm.feature_names)).with_columns(y=y).select(pl.all().round(2))
        frames.append(frame.select(pl.lit(site).alias("site"), pl.all()))
    return pl.concat(frames).with_columns(income=(pl.col("income").abs() * 1e6 + 1000.5).round(1))


def cells(frame, number=str):
    rows = [[number(cell) if isinstance(cell, float) else cell for cell in row] for row in frame.rows()]
    return [frame.columns, *rows]


def text(rows, separator=",", **dialect):
    written = io.StringIO()
    csv.writer(written, delimiter=separator, lineterminator="\n", **dialect).writerows(rows)
    return written.getvalue()


def put(path, content):
    """Write a data frame, rows of cells, text or bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    content = cells(content) if isinstance(content, pl.DataFrame) else content
    content = text(content) if isinstance(content, list) else content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def assert_same_moments(found, expected):
    assert (found.environments, found.feature_names) == (expected.environments, expected.feature_names)
    assert found.counts.tolist() == expected.counts.tolist()
    np.testing.assert_allclose(found.means, expected.means, rtol=1e-10, atol=1e-12)
    spread = np.sqrt(np.einsum("ejj->j", expected.cross)) + 1e-30
    scale = np.outer(spread, spread)
    np.testing.assert_allclose(found.cross / scale, expected.cross / scale, atol=1e-10)
