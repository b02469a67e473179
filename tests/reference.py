"""The method's definitions, computed slowly from the rows, with none of igr's code."""

from itertools import combinations

import numpy as np


def random_rows(seed, d=6, environments=3, rows=40, targets=None):
    """Environments of unequal size that differ in means, covariances and coefficients."""
    rng = np.random.default_rng(seed)
    counts = rows + rng.integers(0, rows, environments)
    X = np.vstack([rng.normal(size=(n, d)) @ (np.eye(d) + rng.normal(size=(d, d)) / np.sqrt(d)) for n in counts])
    env = np.repeat(np.arange(environments), counts)
    X += rng.normal(size=(environments, d))[env]
    coef = rng.normal(size=(d, targets or 1)) + 0.3 * rng.normal(size=(environments, d, targets or 1))
    y = np.einsum("nd,ndt->nt", X, coef[env]) + rng.normal(size=(len(X), targets or 1)) + 2
    return X, y if targets else y[:, 0], env


def prepare(X, y, env, center="pooled", standardize=True, shares=None):
    """Centred and scaled rows, and each row's weight in the pool."""
    labels, codes, counts = np.unique(env, return_inverse=True, return_counts=True)
    shares = np.ones(len(labels)) if shares is None else np.asarray(shares, dtype=float)
    mass = (shares / shares.sum() / counts)[codes]
    Z = np.column_stack([X, y]).astype(float)
    origin = mass @ Z * (center != "none")
    if center == "environment":
        Z = Z - np.array([Z[codes == e].mean(axis=0) for e in range(len(labels))])[codes]
    else:
        Z = Z - origin
    scale = np.sqrt(mass @ Z**2) if standardize else np.ones(Z.shape[1])
    scale[scale < 1e-12] = 1
    Z = Z / scale
    return Z[:, :-1], Z[:, -1], mass, origin, scale


def variation_of(subset, X, y, env, mass, constant):
    """v(S): the mean squared distance between each environment's own predictions and the pooled fit's."""
    design = np.column_stack([X[:, list(subset)], *([np.ones(len(y))] if constant else [])])
    root = np.sqrt(mass)
    pooled = design @ np.linalg.lstsq(design * root[:, None], y * root, rcond=1e-9)[0]
    own = np.empty(len(y))
    for label in np.unique(env):
        rows = env == label
        live = np.abs(design[rows]).max(axis=0) > 1e-12
        own[rows] = design[rows][:, live] @ np.linalg.lstsq(design[rows][:, live], y[rows], rcond=1e-9)[0]
    return mass @ (own - pooled) ** 2


def variations(X, y, env, k, center="pooled", standardize=True, shares=None, always=()):
    """v of every subset of at most k features."""
    X, y, mass, *_ = prepare(X, y, env, center, standardize, shares)
    others = [j for j in range(X.shape[1]) if j not in always]
    subsets = [subset for size in range(1, k + 1) for subset in combinations(others, size)]
    return {subset: variation_of((*always, *subset), X, y, env, mass, center == "pooled") for subset in subsets}


def weights(table, d):
    return np.sqrt([min((v for subset, v in table.items() if j in subset), default=0.0) for j in range(d)])


def objective(gram, products, penalty, ridge, beta):
    return beta @ gram @ beta / 2 - products @ beta + penalty @ np.abs(beta) + np.sum(ridge * beta**2) / 2


def convex_solution(X, y, mass, penalty, ridge=0.0):
    import cvxpy

    beta = cvxpy.Variable(X.shape[1])
    loss = cvxpy.sum_squares(cvxpy.multiply(np.sqrt(mass), y - X @ beta)) / 2
    cost = loss + penalty @ cvxpy.abs(beta) + cvxpy.sum(cvxpy.multiply(ridge, beta**2)) / 2
    cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return beta.value
