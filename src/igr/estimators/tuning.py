"""Errors of a path on rows that it was not fitted to."""

import numpy as np

from igr.core.arrays import Floats
from igr.core.moments import Moments
from igr.core.problem import Problem


def held_out_errors(problem: Problem, path: Floats, held_out: Moments) -> Floats:
    """The mean squared error (...) of solutions (..., targets, d) over all rows of `held_out`, summed over targets.

    Targets are on the problem's scale, so their units do not decide. Where each environment's own mean is removed,
    so is that of each held-out one, as in the paper's studies.
    """
    coef, intercept = problem.in_original_units(path)
    errors = held_out.errors(coef, None if problem.center == "environment" else intercept)
    return np.average(errors, axis=-1, weights=held_out.counts) @ problem.scale[problem.n_features :] ** -2.0
