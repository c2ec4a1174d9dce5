"""Posterior predictive densities, with the smoothing taken off again."""

import numpy as np
from scipy import special

from .._kernels.averaging import Ensemble
from .._model.frame import Drift, Scaling
from .._model.weighing import weigh
from .result import Novelty, Posterior
from .summaries import unsmoothed

NOVEL_DF = 3.0  # degrees of freedom of an unseen component: the heaviest tails with a variance
_GRID_POINTS = 400  # enough for a smooth curve
_TAIL_LEFT_OUT = 2e-4  # the share of a group that each component may have beyond the grid's end
_GRID_COVER = 0.499  # quantiles either side of the median, so that no stray draw sets the ends
_POINTS_AT_ONCE = 500  # of a grid; bounds the memory


def _marginals(posterior: Posterior, feature: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(J, D * K) weights, means and standard deviations of one feature, in the user's units."""
    draws, drift, scaling = posterior.draws, posterior.drift, posterior.scaling
    variances = unsmoothed(draws.variances()[..., feature], posterior.smoothing)[:, None]
    common = 1 / (draws.counts.sum(axis=1, keepdims=True) + 1)
    variances = variances * (1 + np.maximum(draws.mean_uncertainty(), common))
    sds = np.sqrt(variances) * scaling.scale[feature] / drift.gain[:, feature, None]
    single = drift._replace(gain=drift.gain[:, [feature]], offset=drift.offset[:, [feature]])
    means = single.restore(draws.means[..., [feature]])[..., 0]
    means = scaling.center[feature] + scaling.scale[feature] * means
    weights = draws.weights / len(draws.weights)
    flat = [np.concatenate(array, axis=1) for array in (weights, means, sds)]
    return flat[0], flat[1], flat[2]


def default_grid(posterior: Posterior, feature: int) -> np.ndarray:
    """Covers all but about a thousandth of each group."""
    weights, means, sds = _marginals(posterior, feature)
    reach = -special.ndtri(
        (_TAIL_LEFT_OUT / (weights * len(posterior.draws.weights) + 1e-30)).clip(0, 0.5)
    )
    ends = [
        np.quantile((means + side * reach * sds)[reach > 0], 0.5 + _GRID_COVER * side)
        for side in (-1, 1)
    ]
    return np.linspace(ends[0], ends[1], _GRID_POINTS)


def marginal_density(posterior: Posterior, feature: int, grid: np.ndarray) -> np.ndarray:
    """(grid, J)"""
    columns = []
    for weights, means, sds in zip(*_marginals(posterior, feature), strict=True):
        used = weights > 0
        heights = weights[used] / (sds[used] * np.sqrt(2 * np.pi))
        column = [
            np.exp(-0.5 * ((part[:, None] - means[used]) / sds[used]) ** 2) @ heights
            for part in np.array_split(grid, len(grid) // _POINTS_AT_ONCE + 1)
        ]
        columns.append(np.concatenate(column))
    return np.stack(columns, axis=1)


def with_novelty(log_density: np.ndarray, values: np.ndarray, novelty: Novelty) -> np.ndarray:
    """Add the components that no cell has filled yet, which give the density its heavy tails."""
    p = values.shape[1]
    factor = np.linalg.cholesky(novelty.spread)
    distance = (((values - novelty.center) @ np.linalg.inv(factor).T) ** 2).sum(axis=1)
    height = special.gammaln((NOVEL_DF + p) / 2) - special.gammaln(NOVEL_DF / 2)
    height -= 0.5 * p * np.log(NOVEL_DF * np.pi) + np.log(np.diag(factor)).sum()
    novel = height - 0.5 * (NOVEL_DF + p) * np.log1p(distance / NOVEL_DF)
    return np.logaddexp(log_density + np.log1p(-novelty.weight), novel + np.log(novelty.weight))


def score_block(
    scaling: Scaling,
    drift: Drift,
    predictive: Ensemble,
    novelty: Novelty,
    block: np.ndarray,
    groups: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log density in the user's units, and whether it is unlike the fit's cells."""
    values = drift.remove(scaling.standardise(block), groups)
    log_density = weigh(predictive, values, groups).log_density
    stretch = np.log(drift.gain / scaling.scale).sum(axis=1)[groups]
    in_units = with_novelty(log_density, values, novelty) + stretch
    return in_units.astype(np.float32), log_density < novelty.low_density
