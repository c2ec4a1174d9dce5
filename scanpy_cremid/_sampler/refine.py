"""Update each draw's weights and shifts from cells that the sampler did not see."""

import numpy as np

from .._model.draws import Draws
from .._model.model import Model
from .._model.prior import Prior
from .._model.shifts import shift_evidence, squared_distances

_EPSILONS = np.geomspace(1e-5, 1e3, 60)  # a coarse grid that finds the peak, whatever the prior
_PHIS = np.linspace(0.01, 0.99, 25)  # a grid that stops short of the beta prior's poles
_PEAK_DEPTH = 12  # nats below the peak, beyond which the posterior has no mass to speak of
_FINE_POINTS = 80  # of the second grid, which resolves the peak
_WEIGHT_MEMORY = 20.0  # cells' worth of the sampler's weights that stay, so that none becomes 0


def refine(
    draws: Draws,
    counts: np.ndarray,
    residuals: np.ndarray,
    model: Model,
    n_sweeps: int,
    rng: np.random.Generator,
) -> tuple[Draws, dict[str, np.ndarray]]:
    """Redraw all that concerns the shifts, given all cells' expected sums.

    Also returns new (chains, sweeps) traces of epsilon and phi, each kept draw standing for the
    sweeps around it, so that the summary agrees with the shifts that are reported.
    """
    n_draws, n_groups, n_slots, p = draws.means.shape
    averages = draws.means + (residuals / (counts[..., None] + 1e-9)).astype(np.float32)
    epsilon, shifted, traces = draws.epsilon, np.zeros((n_draws, n_slots), bool), {}
    if model.shifts:
        n_chains = draws.chain.max() + 1
        size = -(-n_sweeps * n_chains // n_draws)
        distances = squared_distances(draws, averages - _weighted_mean(averages, counts))
        epsilons, phis = np.empty((2, n_draws, size))
        for d in range(n_draws):
            used = draws.counts[d].any(axis=0)
            epsilons[d], phis[d], shifted[d, used] = _draw_shifted(
                counts[d][:, used], distances[d][:, used], p, model.prior, size, rng
            )
        epsilon = epsilons[:, 0]
        for name, values in {"epsilon": epsilons, "phi": phis}.items():
            traces[name] = values.reshape(n_chains, -1)[:, :n_sweeps]
    spread = counts * (epsilon[:, None] * shifted)[:, None]
    centroid = _weighted_mean(averages, counts / (1 + spread))
    means = centroid + (spread / (1 + spread)).astype(np.float32)[..., None] * (averages - centroid)

    own = counts.sum(axis=1, keepdims=True).repeat(n_groups, 1) if model.n_varying == 0 else counts
    weights = own + _WEIGHT_MEMORY * draws.weights
    refined = draws._replace(
        epsilon=epsilon,
        shifted=shifted,
        counts=counts.astype(np.float32),
        weights=(weights / weights.sum(axis=2, keepdims=True)).astype(np.float32),
        means=means,
    )
    return refined, traces


def _weighted_mean(averages: np.ndarray, weights: np.ndarray) -> np.ndarray:
    shares = (weights + 1e-9) / (weights + 1e-9).sum(axis=1, keepdims=True)
    return np.einsum("djk,djka->dka", shares.astype(np.float32), averages)[:, None]


def _draw_shifted(
    counts: np.ndarray,
    distances: np.ndarray,
    p: int,
    prior: Prior,
    size: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Many draws of epsilon and phi, and the components' flags that go with the first."""
    grid = np.unique(_EPSILONS.clip(prior.epsilon_min, prior.epsilon_max))
    scores = _grid_posterior(counts, distances, p, prior, grid)[0].max(axis=1)
    likely = np.flatnonzero(scores > scores.max() - _PEAK_DEPTH)  # many cells make the peak narrow
    grid = np.geomspace(
        grid[max(likely[0] - 1, 0)], grid[min(likely[-1] + 1, len(grid) - 1)], _FINE_POINTS
    )
    scores, log_odds = _grid_posterior(counts, distances, p, prior, grid)
    chances = np.exp(scores - scores.max()).ravel()
    rows, columns = np.divmod(rng.choice(len(chances), size, p=chances / chances.sum()), len(_PHIS))
    flags = rng.logistic(size=(size, counts.shape[1])) < log_odds[rows, columns]
    phis = rng.beta(prior.phi_a + flags.sum(axis=1), prior.phi_b + (~flags).sum(axis=1))
    return grid[rows], phis, flags[0]


def _grid_posterior(
    counts: np.ndarray, distances: np.ndarray, p: int, prior: Prior, epsilons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Log posterior by log epsilon and phi, and there each component's log odds of a shift."""
    evidence = np.empty((len(epsilons), counts.shape[1]))
    for row, epsilon in zip(evidence, epsilons, strict=True):
        # The last term gives back the one location that the centroid takes up.
        left = (counts / (1 + counts * epsilon)).sum(axis=0) + 1e-9
        row[:] = shift_evidence(counts, distances, epsilon, p).sum(axis=0)
        row += 0.5 * p * np.log((counts.sum(axis=0) + 1e-9) / left)
    log_odds = evidence[:, None] + np.log(_PHIS / (1 - _PHIS))[:, None]
    scores = (np.logaddexp(0, log_odds) + np.log1p(-_PHIS)[:, None]).sum(axis=-1)
    scores += (prior.phi_a - 1) * np.log(_PHIS) + (prior.phi_b - 1) * np.log1p(-_PHIS)
    if prior.epsilon_prior == "uniform":
        return scores + np.log(epsilons)[:, None], log_odds
    log_prior = -prior.epsilon_shape * np.log(epsilons) - prior.epsilon_scale / epsilons
    return scores + log_prior[:, None], log_odds
