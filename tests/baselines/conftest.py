import numpy as np
import pytest


@pytest.fixture(scope="session")
def shifted():
    """Rows in which x0 and x1 cause y, x2 is its unstable effect, and all differ in mean, spread and units."""

    def draw(seed=0, d=5, sizes=(120, 200, 160), slopes=0.8):
        rng = np.random.default_rng(seed)
        mixing, parts = np.eye(d) + 0.3 * rng.normal(size=(d, d)), []
        for size in sizes:
            X = rng.normal(rng.normal(0, 0.7, d), rng.uniform(0.6, 1.6, d), (size, d)) @ mixing
            y = X[:, 0] - 0.7 * X[:, 1] + rng.normal(3.0, 1.0, size)
            X[:, 2] += (0.5 + slopes * rng.normal()) * y
            parts.append(np.column_stack([X, y]))
        rows = np.vstack(parts)
        return rows[:, :-1] * rng.uniform(0.5, 4, d), rows[:, -1], np.repeat(np.arange(len(sizes)), sizes)

    return draw


@pytest.fixture(scope="session")
def scaled():
    """Each environment's rows on the scale that penalties refer to, and the way from there to predictions."""

    def split(X, y, env, center="pooled", by_size=False):
        rows, labels = np.column_stack([X, y]), np.unique(env)
        parts = [rows[env == label] for label in labels]
        shares = [len(part) if by_size else 1 for part in parts]
        origin = np.average([part.mean(axis=0) for part in parts], axis=0, weights=shares) * (center != "none")
        parts = [part - (part.mean(axis=0) if center == "environment" else origin) for part in parts]
        scale = np.sqrt(np.average([np.mean(part**2, axis=0) for part in parts], axis=0, weights=shares))

        def predict(beta, constant=0.0):
            return origin[-1] + scale[-1] * ((X - origin[:-1]) / scale[:-1] @ beta + constant)

        return [(part[:, :-1] / scale[:-1], part[:, -1] / scale[-1]) for part in parts], predict

    return split
