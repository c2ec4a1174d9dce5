"""Posterior predictive densities, with the smoothing taken off again."""

import numpy as np
from scipy import special

from .._kernels.averaging import Ensemble
from .._model.frame import Frame
from .._model.weighing import weigh
from .result import Novelty, Posterior
from .summaries import unsmoothed

NOVEL_DF = 3.0  # degrees of freedom of an unseen component: the heaviest tails with a variance
_STEP = 0.01  # standard deviations over which a map's slope is taken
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
    bend = np.abs(posterior.maps.moves[:, :, feature : feature + 1]).max(initial=0)
    bend *= posterior.scaling.scale[feature]
    return np.linspace(ends[0] - bend, ends[1] + bend, _GRID_POINTS)


def marginal_density(posterior: Posterior, feature: int, grid: np.ndarray) -> np.ndarray:
    """(grid, J)"""
    columns = []
    for group, (weights, means, sds) in enumerate(
        zip(*_marginals(posterior, feature), strict=True)
    ):
        used, (points, slopes) = weights > 0, _unbent(posterior.frame, feature, group, grid)
        heights = weights[used] / (sds[used] * np.sqrt(2 * np.pi))
        column = [
            np.exp(-0.5 * ((part[:, None] - means[used]) / sds[used]) ** 2) @ heights
            for part in np.array_split(points, len(grid) // _POINTS_AT_ONCE + 1)
        ]
        columns.append(np.concatenate(column) * slopes)
    return np.stack(columns, axis=1)


def _unbent(
    frame: Frame, feature: int, group: int, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where a group's batch map takes the grid, and its slope there."""
    if not frame.maps.present:
        return grid, np.ones(len(grid))
    batch, scale = frame.batches[group], frame.scaling.scale[feature]
    standard = (grid - frame.scaling.center[feature]) / scale
    knots, moves = frame.maps.knots[batch, feature], frame.maps.moves[batch, 0, feature]
    here, further = (np.interp(standard + step, knots, moves) for step in (0, _STEP))
    return grid + scale * here, 1 + (further - here) / _STEP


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
    frame: Frame,
    predictive: Ensemble,
    novelty: Novelty,
    block: np.ndarray,
    groups: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's log density in the user's units, and whether it is unlike the fit's cells."""
    scaling, drift, values = frame.scaling, frame.drift, frame.common(block, groups)
    log_density = weigh(predictive, values, groups).log_density
    stretch = np.log(drift.gain / scaling.scale).sum(axis=1)[groups]
    if frame.maps.present:
        standard = scaling.standardise(block)
        rises = frame.unbend(standard + _STEP, groups) - frame.unbend(standard, groups)
        stretch += np.log(np.maximum(rises / _STEP, _STEP)).sum(axis=1)
    in_units = with_novelty(log_density, values, novelty) + stretch
    return in_units.astype(np.float32), log_density < novelty.low_density
