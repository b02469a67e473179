"""The estimator that chooses its own penalties."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from igr.core.arrays import Floats
from igr.core.errors import InputError, check_choice
from igr.core.moments import Moments
from igr.core.path import check_grid, solve_grid
from igr.core.problem import Always, EnvWeights, Problem
from igr.core.variation import MAX_SUBSETS
from igr.estimators.guided import GuidedRegressor
from igr.estimators.tuning import held_out_errors


class IGRCV(GuidedRegressor):
    """`IGR` with γ and α chosen on a validation environment, or by leaving one environment out."""

    __metadata_request__fit = {"env": True, "validation": True}  # noqa: RUF012

    def __init__(
        self,
        k: int = 2,
        gammas: ArrayLike | None = None,
        alphas: ArrayLike | None = None,
        *,
        select: str = "auto",
        ridge: float = 0.0,
        center: str = "pooled",
        standardize: bool = True,
        env_weights: EnvWeights = "equal",
        always: Always = None,
        n_jobs: int | None = None,
        max_subsets: float = MAX_SUBSETS,
        search: str = "exact",
    ) -> None:
        self.k = k
        self.gammas = gammas
        self.alphas = alphas
        self.select = select
        self.ridge = ridge
        self.center = center
        self.standardize = standardize
        self.env_weights = env_weights
        self.always = always
        self.n_jobs = n_jobs
        self.max_subsets = max_subsets
        self.search = search

    def fit(self, X: Any, y: Any, env: Any = None, validation: Any = None) -> Self:
        """As `IGR.fit`. `validation` is (X, y), (X, y, env) or `Moments` of rows from a shifted environment."""
        return self.fit_moments(self._summarise(X, y, env), validation)

    def fit_moments(self, moments: Moments, validation: Any = None) -> Self:
        """Fit from moments instead of rows."""
        check_choice("select", self.select, ("auto", "validation", "holdout"))
        gammas = np.append(0, 2.0 ** np.arange(-7, 6)) if self.gammas is None else check_grid("gammas", self.gammas)
        alphas = np.append(0, 4.0 ** np.arange(-5, 1)) if self.alphas is None else check_grid("alphas", self.alphas)
        problem = self._checked_problem(moments)
        variation = self._variation(problem)
        path = solve_grid(problem, variation.weights, gammas, alphas, ridge=self.ridge, n_jobs=self.n_jobs)
        if self.select == "validation" or (self.select == "auto" and validation is not None):
            self.selected_by_, errors = "validation", held_out_errors(problem, path, _validation(validation, moments))
        elif len(moments.environments) > 1:
            self.selected_by_, errors = "holdout", self._holdout_errors(problem, gammas, alphas)
        else:
            self.selected_by_, errors = "training", held_out_errors(problem, path, moments)
        g, a = np.unravel_index(np.argmin(errors), errors.shape)
        self._set_solution(problem, variation, path[g, a], gammas[g], alphas[a])
        return self

    def _holdout_errors(self, problem: Problem, gammas: Floats, alphas: Floats) -> Floats:
        moments, errors = problem.moments, []
        for out in range(len(moments.environments)):
            rest = [index for index in range(len(moments.environments)) if index != out]
            fold = self._problem(moments.take(rest), problem.env_weights[rest])
            path = solve_grid(fold, self._variation(fold).weights, gammas, alphas, ridge=self.ridge, n_jobs=self.n_jobs)
            errors.append(held_out_errors(fold, path, moments.take([out])))
        return np.average(errors, axis=0, weights=problem.env_weights)

    def _selection(self) -> dict[str, Any]:
        return {"selected_by": self.selected_by_}

    def _restore_selection(self, stored: dict[str, Any]) -> None:
        self.selected_by_ = str(stored["selected_by"])


def _validation(given: Any, training: Moments) -> Moments:
    if not isinstance(given, Moments):
        if not isinstance(given, tuple | list) or len(given) not in (2, 3):
            raise InputError("Choosing by validation needs validation=(X, y): rows from a shifted environment.")
        try:
            given = Moments.from_data(*given)
        except InputError as error:
            raise InputError(f"In the validation rows: {error}") from error
    return given.aligned_with(training)
