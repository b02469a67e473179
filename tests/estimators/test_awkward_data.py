"""Data that has broken similar packages. Each case is compared with a clean equivalent or with the definition."""

import numpy as np
import pytest
import reference

from igr import IGR, IGRCV, IGRWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")
X, y, env = reference.random_rows(0, d=4)
both = pytest.mark.parametrize("make", [lambda: IGR(gamma=0.3, alpha=0.01), IGRCV], ids=["IGR", "IGRCV"])


def defined_predictions(X, y, env, gamma):
    weights = reference.weights(reference.variations(X, y, env, 2), X.shape[1])
    Xs, ys, mass, origin, scale = reference.prepare(X, y, env)
    return Xs @ reference.convex_solution(Xs, ys, mass, gamma * weights) * scale[-1] + origin[-1]


@both
@pytest.mark.parametrize("value", [0.0, 0.1, 1e12 + 0.1, np.where(np.arange(len(y)) % 2, 0.1 + 0.2, 0.3)])
def test_a_constant_column_changes_nothing(make, value):
    model = make().fit(np.column_stack([X, np.full(len(y), value)]), y, env)
    np.testing.assert_allclose(model.coef_, [*make().fit(X, y, env).coef_, 0], atol=1e-10)


@pytest.mark.parametrize(
    "extra",
    [
        np.where(env == 1, 5.0, X[:, 0] ** 2),
        X[:, 0],
        X[:, 0] - 2 * X[:, 1],
        np.eye(3)[np.arange(len(y)) % 3],
        np.eye(3)[env],
    ],
    ids=["constant in one environment", "duplicate", "collinear", "all dummies", "dummies of env"],
)
@pytest.mark.parametrize("gamma", [0, 0.3])
def test_singular_columns_give_the_defined_fit(extra, gamma):
    wide = np.column_stack([X, extra])
    model = IGR(gamma=gamma).fit(wide, y, env)
    np.testing.assert_allclose(model.predict(wide), defined_predictions(wide, y, env, gamma), atol=1e-5)


def test_more_features_than_rows():
    X, y, env = reference.random_rows(0, d=30, environments=2, rows=7)
    assert len(y) < 30
    np.testing.assert_allclose(IGR(gamma=0.5).fit(X, y, env).predict(X), defined_predictions(X, y, env, 0.5), atol=1e-5)


@both
def test_a_constant_target(make):
    with pytest.warns(IGRWarning, match='"y" is constant'):
        model = make().fit(X, np.full(len(y), 0.7), env)
    assert model.coef_.tolist() == [0, 0, 0, 0]
    assert model.intercept_ == 0.7


@both
def test_extreme_scales_and_offsets(make):
    moved = X * [1e-9, 1e12, 1, 1] + [0, 0, 1.7e9, -1e6]
    expected = make().fit(X, y, env).predict(X)
    np.testing.assert_allclose(
        (make().fit(moved, 1e-9 * y + 1e-3, env).predict(moved) - 1e-3) * 1e9, expected, atol=1e-5
    )


@both
@pytest.mark.parametrize(
    "form",
    [
        X.astype(np.float32),
        (X + 9).astype(np.float16),
        (20 * X).astype(np.int8),
        (np.abs(X) * 1e9).astype(np.uint64),
        X > 0,
        np.asfortranarray(X),
        np.repeat(X, 2, axis=1)[:, ::2],
        X.astype(">f8"),
        X.astype(object),
    ],
    ids=lambda form: f"{form.dtype}-{form.strides}",
)
def test_any_dtype_and_layout_is_read_and_left_alone(make, form):
    form, target, labels = form.view(), y.copy(), env.copy()
    for array in (form, target, labels):
        array.flags.writeable = False
    clean = np.ascontiguousarray(form, dtype=np.float64)
    np.testing.assert_allclose(make().fit(form, target, labels).predict(form), make().fit(clean, y, env).predict(clean))


@both
def test_the_callers_arrays_are_not_changed(make):
    copies = X.copy(), y.copy(), env.copy()
    make().fit(*copies).predict(copies[0])
    for copy, original in zip(copies, (X, y, env), strict=True):
        np.testing.assert_array_equal(copy, original)


@both
@pytest.mark.parametrize(("leak", "names"), [(y, '"x4"'), (y - X[:, 1], '"x1", "x4"')])
def test_a_leak_is_named(make, leak, names):
    with pytest.warns(IGRWarning, match=f"exact linear function of {names}\\. .*leak"):
        model = make().fit(np.column_stack([X, leak]), y, env)
    assert model.score(np.column_stack([X, leak]), y) > 0.99


def test_a_leak_is_found_among_many_features():
    X, _, env = reference.random_rows(0, d=300, rows=30)
    with pytest.warns(IGRWarning, match='function of "x7", "x250"\\.'):
        IGR().fit(X, X[:, 7] + X[:, 250], env)


@both
def test_environments_too_small(make):
    with pytest.raises(InputError, match='Environment "9" has too few rows'):
        make().fit(X, y, np.append(env[:-1], 9))
    with pytest.warns(IGRWarning, match='Environment "9" has too few rows to compare'):
        make().fit(X, y, np.append(env[:-3], [9, 9, 9]))
    with pytest.raises(InputError, match="row identifier"):
        make().fit(X, y, [f"patient {row}" for row in range(len(y))])


def test_hundreds_of_environments():
    X, y, env = reference.random_rows(0, d=3, environments=400, rows=6)
    np.testing.assert_allclose(IGR(gamma=0.3).fit(X, y, env).predict(X), defined_predictions(X, y, env, 0.3), atol=1e-5)
