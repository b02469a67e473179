"""Whether leaving a predictive feature out really removes instability, or only buries it in added noise.

Without the feature, the residual is the residual with it plus a part D. If the feature has nothing to do with the
instability, D varies between environments by chance alone, whatever the target's own noise, intercept or slopes do.
If it is the source, D cancels the instability. So D is tested for cancelling it, in the target's own units.
"""

import numpy as np

from igr.core.arrays import Floats, Indices
from igr.core.invariance import FEWEST_SPARE_ROWS, ROUNDING
from igr.estimators.selection.moves import damped
from igr.estimators.selection.score import SetScorer

# In standard errors. It is high because the search has already picked the set that looks most stable.
CLEAR = 3.0


def with_needless_drops_restored(scorer: SetScorer, members: Indices) -> Indices:
    """The set, with each feature of the blanket put back that predicts and whose absence cuts no instability."""
    while len(missing := scorer.worth_adding(members, scorer.blanket.members)):
        cuts = instability_cuts(scorer, members, missing)
        if cuts.min() >= CLEAR:
            break
        members = np.union1d(members, missing[cuts.argmin()])
    return scorer.pruned(members)


def instability_cuts(scorer: SetScorer, members: Indices, missing: Indices) -> Floats:
    """How many standard errors less unstable the set is than with each of `missing`: about N(0, 1) or less if none."""
    m, columns = len(members), np.concatenate([members, missing, [-1]])
    spare = scorer.rows - (scorer.variances[:, members] > 0).sum(axis=1) - scorer.own_intercept
    used = np.flatnonzero(spare >= FEWEST_SPARE_ROWS)
    if len(used) < 2:
        return np.zeros(len(missing))
    rows, spare, within = scorer.rows[used], spare[used], scorer.within[np.ix_(used, columns, columns)]
    offsets = scorer.offsets[np.ix_(used, columns)]
    offsets = offsets - np.average(offsets, axis=0, weights=rows)
    pooled = np.average(within + offsets[:, :, None] * offsets[:, None], axis=0, weights=rows)

    # As combinations of the columns: the shared fit's residual with each feature, and what dropping it adds.
    given = np.vstack([-np.linalg.solve(damped(pooled[:m, :m]), pooled[:m, m:]), np.eye(len(missing) + 1)])
    left = given.T @ pooled @ given
    added = given[:, :-1] * left[-1, :-1] / (left.diagonal()[:-1] + ROUNDING)
    kept = given[:, -1:] - added

    # Their moments split into what each environment's own fit on the set explains, and the noise around it.
    explained = within[:, :, :m] @ np.linalg.solve(damped(within[:, :m, :m]), within[:, :m])
    misfit = explained + offsets[:, :, None] * offsets[:, None]
    noise = (within - explained) * (rows / spare)[:, None, None]

    def products(matrices: Floats, first: Floats, second: Floats) -> Floats:
        return np.sum(matrices @ first * second, axis=1)

    own, extra = products(noise, kept, kept), products(noise, added, added)
    change = extra + 2 * products(noise, kept, added)
    extra = np.maximum(np.average(extra, axis=0, weights=spare), ROUNDING)
    level = np.average(own, axis=0, weights=spare)

    size = np.maximum(rows @ products(misfit, kept, kept), 0.0)
    # Overshooting is no better than cancelling, so a cut counts only up to the instability that there was.
    cut, variance = np.minimum(-rows @ products(misfit, kept, added), size), size * extra
    # The same for unequal residual variances, weighted as in the likelihood.
    uneven = own - level
    pull = spare[:, None] * uneven / (2 * (level + extra))
    both = cut + np.minimum(-np.sum(pull * change, axis=0), np.sum(pull * uneven, axis=0))
    both_variance = variance + np.sum(pull**2 * extra * (2 * extra + 4 * np.abs(own)) / spare[:, None], axis=0)
    return np.maximum(cut / np.sqrt(variance + ROUNDING**2), both / np.sqrt(both_variance + ROUNDING**2))
