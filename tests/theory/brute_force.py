"""The definitions, written out with no thought for speed, and random problems to try them on."""

from fractions import Fraction
from itertools import combinations

import numpy as np
from pysat.solvers import Minisat22

from igr import Moments
from igr.theory import LinearSCM, population_moments


def subsets(d):
    return [subset for size in range(d + 1) for subset in combinations(range(d), size)]


def least_squares(cross, subset):
    beta, at = np.zeros(len(cross) - 1), list(subset)
    beta[at] = np.linalg.solve(cross[np.ix_(at, at)], cross[at, -1])
    return beta


def shared_fits(moments):
    """Each invariant set with its coefficients."""
    fits = {s: np.array([least_squares(cross, s) for cross in moments.cross]) for s in subsets(moments.n_features)}
    return {s: betas[0] for s, betas in fits.items() if np.abs(betas - betas[0]).max() < 1e-11}


def maximum_sets(moments):
    fits, pooled = shared_fits(moments), moments.cross.mean(axis=0)
    return [
        s
        for s, beta in fits.items()
        if all(np.abs(least_squares(pooled, sorted({*s, *other})) - beta).max() < 1e-11 for other in fits)
    ]


def random_models(seed, d=6, edges=0.4, intervened=0.4):
    """A random graph with y among its variables, and one or two environments that change some features."""
    generator = np.random.default_rng(seed)
    names = [f"x{j}" for j in range(d)]
    order = generator.permutation([*names, "y"]).tolist()
    graph = {name: {} for name in [*names, "y"]}
    for place, child in enumerate(order):
        graph[child] = {parent: generator.uniform(0.3, 1) for parent in order[:place] if generator.random() < edges}
    models = [LinearSCM(graph)]
    for _ in range(generator.integers(1, 3)):
        chosen = [name for name in names if generator.random() < intervened]
        changes = {name: {parent: generator.uniform(-1, 0) for parent in graph[name]} for name in chosen}
        models.append(models[0].intervene(edges=changes, noise={name: generator.uniform(1.2, 2) for name in chosen}))
    return models


def random_moments(seed, d=6):
    """Floats from a causal model for odd seeds. For even ones, small fractions, which often coincide."""
    if seed % 2:
        return population_moments(random_models(seed, d))
    generator = np.random.default_rng(seed)
    factors = generator.choice([0, 0, 0, 0, 1, -1], (2, d, d))
    factors[1, generator.integers(d) :] = factors[0, 0]
    if seed % 3 == 0:
        factors[0] = 0
    sigmas = factors @ factors.mT + np.eye(d, dtype=int)
    us = sigmas @ generator.choice([0, 1, 1, -1], d) + generator.choice([0, 0, 1, -1], (2, d))
    return Moments.from_covariances(sigmas.astype(object) * Fraction(1, 3), us)


def planted_moments(seed, d=9):
    """A diagonal environment, and a sparse one in which up to two sets are made invariant. Signs are mixed."""
    generator = np.random.default_rng(seed)
    beta = generator.choice([-2, -1, 1, 1, 1, 3], d)
    upper = np.triu(generator.choice([-1, 1, 1, 2, 4], (d, d)) * (generator.random((d, d)) < generator.random()), 1)
    second = upper + upper.T + 4 * d * np.eye(d, dtype=int)
    options = [(second - np.diag(second.diagonal())) @ (beta * (generator.random(d) < 0.6)) for _ in range(2)]
    u = second.diagonal() * beta + np.where(generator.random(d) < 0.85, *options)
    order = generator.permutation(2)
    return Moments.from_covariances(np.array([np.eye(d, dtype=int), second])[order], np.array([beta, u])[order])


def sat_solutions(formula):
    """The solutions that python-sat finds, on the variables that occur."""
    found, used = [], set(formula.variables)
    if not all(formula.clauses):
        return found
    with Minisat22(bootstrap_with=formula.clauses) as solver:
        while solver.solve():
            model = {abs(literal): literal for literal in solver.get_model()}
            found.append(tuple(model.get(variable, -variable) for variable in sorted(used)))
            solver.add_clause([-literal for literal in found[-1]])
    return sorted(found)
