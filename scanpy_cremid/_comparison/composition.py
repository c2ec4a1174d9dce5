"""Differential abundance on a table of counts, samples by clusters.

Counts give abundances only up to a factor for each sample, so a cluster is measured against a
baseline: a weighted mean of the other clusters that look unchanged. Its log ratio to that
baseline is regressed on the design. The baseline's noise is then part of the residuals, and
doubt over which clusters belong in it is added to the standard error. Logs are natural.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

_N_ITERATIONS = 30
_PRIOR_UNCHANGED = 0.8
# A change is taken to follow a t distribution with these, whose tails allow a lost population.
_CHANGE_SCALE = 1.0
_CHANGE_DF = 3.0
_MIN_SPREAD = 1e-6


class Effects(NamedTuple):
    """One condition against another. Arrays have one entry for each cluster."""

    log_fold_change: np.ndarray
    standard_error: np.ndarray
    df: np.ndarray
    n_agreeing: int  # the largest number of clusters that one baseline leaves unchanged


class _LogCounts(NamedTuple):
    """Counts on the log scale. Arrays are clusters by samples, or one entry for each cluster."""

    values: np.ndarray
    counting_variance: np.ndarray
    informative: np.ndarray  # False for a zero where a zero is expected: it shows no spread
    effect: np.ndarray
    effect_variance: np.ndarray


def design_matrix(condition: np.ndarray, adjustments: list[np.ndarray]) -> np.ndarray | None:
    """Return one indicator for each condition, then independent columns for the adjustments.

    Each adjustment is samples by columns. Returns None if they are confounded with condition.
    """
    from scipy.linalg import orth

    groups = indicators(condition)
    if not adjustments:
        return groups
    columns = np.hstack(adjustments).astype(np.float64)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not columns.size:
        return groups
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    design = np.hstack([groups, orth(columns, rcond=1e-6)])
    return design if np.linalg.matrix_rank(design, tol=1e-6) == design.shape[1] else None


def indicators(codes: np.ndarray) -> np.ndarray:
    """Return a column of zeros and ones for each code."""
    return (codes[:, None] == np.arange(codes.max() + 1)).astype(np.float64)


def compare_counts(
    counts: np.ndarray, condition: np.ndarray, design: np.ndarray, tested: int, reference: int
) -> Effects:
    """Estimate each cluster's change from condition ``reference`` to condition ``tested``."""
    from statsmodels.regression.linear_model import WLS

    contrast = np.zeros(design.shape[1])
    contrast[[tested, reference]] = 1, -1
    residual_df = design.shape[0] - design.shape[1]
    logs = _log_counts(counts, condition, design, contrast)
    baseline, baseline_doubt, n_agreeing = _baseline(logs.effect, logs.effect_variance, residual_df)
    ratios = logs.values - baseline @ logs.values
    counting = logs.counting_variance + baseline**2 @ logs.counting_variance

    informative_df = _informative_df(logs.informative, design)
    spread = np.ones(len(ratios))
    for _ in range(_N_ITERATIONS):
        variances = _at_least_typical(spread, informative_df)[:, None] + counting
        residuals = ratios - _regress(ratios, variances, design)[0]
        spread = _update_spread(residuals, variances, counting, logs.informative, informative_df)
    variances = _at_least_typical(spread, informative_df)[:, None] + counting

    effect, variance, df = np.empty((3, len(ratios)))
    for cluster, informative in enumerate(logs.informative):
        fit = WLS(ratios[cluster], design, weights=1 / variances[cluster]).fit()
        effect[cluster] = contrast @ fit.params
        influence = design @ fit.normalized_cov_params @ contrast / variances[cluster]
        shares = influence**2 * variances[cluster]
        own_df = max(informative_df[cluster], 1)
        scale = np.sum(fit.wresid[informative] ** 2) / own_df if informative_df[cluster] else 1
        estimated, known = scale * shares[informative].sum(), shares[~informative].sum()
        # Samples that agree by luck cannot make an effect more certain than counting allows.
        variance[cluster] = max(estimated + known, influence**2 @ counting[cluster])
        # Satterthwaite: only the informative samples' share of the variance is estimated.
        estimated_share = shares[informative].sum() / shares.sum()
        df[cluster] = own_df / max(estimated_share**2, own_df / residual_df)
    return Effects(effect, np.sqrt(variance + baseline_doubt), df, n_agreeing)


def p_and_q_values(
    effect: np.ndarray, standard_error: np.ndarray, df: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return two-sided p-values and their Benjamini-Hochberg adjustment."""
    from statsmodels.stats.multitest import fdrcorrection

    pvalues = 2 * special.stdtr(df, -np.abs(effect) / standard_error)
    return pvalues, fdrcorrection(pvalues)[1]


def _pseudocounts(counts: np.ndarray, condition: np.ndarray, compared: np.ndarray) -> np.ndarray:
    """Add at most one cell of each cluster to each condition, to keep effects finite.

    A constant would make rare clusters look commoner in small samples, so the addition follows
    the count expected if the compared conditions did not differ.
    """
    pooled = counts[compared].sum(axis=0) + 0.5
    expected = np.outer(counts.sum(axis=1), pooled / pooled.sum())
    expected_in_condition = indicators(condition).T @ expected
    return expected / (1 + expected_in_condition[condition])


def _log_counts(
    counts: np.ndarray, condition: np.ndarray, design: np.ndarray, contrast: np.ndarray
) -> _LogCounts:
    """Linearise a Poisson log-normal model by penalised quasi-likelihood.

    A large count becomes its logarithm. A small one becomes the working response of a Poisson
    regression, which unlike log(count + constant) is not biased by the size of the sample.
    """
    padded = (counts + _pseudocounts(counts, condition, contrast[condition] != 0)).T
    log_rate = np.log(padded + 0.5)
    log_size = np.log(counts.sum(axis=1))
    spread = np.ones(len(padded))
    informative = np.ones(padded.shape, dtype=bool)
    informative_df = _informative_df(informative, design)
    for iteration in range(_N_ITERATIONS):
        counting = np.exp(-log_rate)
        values = log_rate + padded * counting - 1 - log_size
        between = _at_least_typical(spread, informative_df)[:, None]
        variances = between + counting
        fitted, coefficients, information = _regress(values, variances, design)
        residuals = values - fitted
        target = log_size + fitted + residuals * between / variances
        log_rate += np.clip(target - log_rate, -2, 2)
        # What all clusters of a sample share is its size, and not their own spread.
        shared = np.average(residuals, axis=0, weights=1 / variances)
        log_size = log_size + shared
        if iteration == _N_ITERATIONS // 3:  # once only, or borderline samples could flip forever
            informative = (counts.T > 0) | (log_size + fitted > 0)
            informative_df = _informative_df(informative, design)
        spread = _update_spread(
            residuals - shared, variances, counting, informative, informative_df
        )
    effect_variance = np.linalg.inv(information) @ contrast @ contrast
    return _LogCounts(values, counting, informative, coefficients @ contrast, effect_variance)


def _regress(
    values: np.ndarray, variances: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return fitted values, coefficients and information of every row's weighted regression."""
    information = np.stack([design.T / row @ design for row in variances])
    coefficients = np.linalg.solve(information, (values / variances @ design)[..., None])[..., 0]
    return coefficients @ design.T, coefficients, information


def _informative_df(informative: np.ndarray, design: np.ndarray) -> np.ndarray:
    df = np.full(len(informative), design.shape[0] - design.shape[1])
    for cluster in np.flatnonzero(~informative.all(axis=1)):
        rows = design[informative[cluster]]
        df[cluster] = len(rows) - np.linalg.matrix_rank(rows) if len(rows) else 0
    return df


def _update_spread(
    residuals: np.ndarray,
    variances: np.ndarray,
    counting: np.ndarray,
    informative: np.ndarray,
    df: np.ndarray,
) -> np.ndarray:
    """Take one scoring step for each cluster's variance between samples, net of counting noise."""
    weights = informative / variances**2
    inflation = informative.sum(axis=1) / np.maximum(df, 1)
    excess = residuals**2 * inflation[:, None] - counting
    estimate = (weights * excess).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    current = (variances - counting).max(axis=1)
    return np.where(df > 0, (current + np.maximum(estimate, _MIN_SPREAD)) / 2, _MIN_SPREAD)


def _at_least_typical(spread: np.ndarray, df: np.ndarray) -> np.ndarray:
    """Raise spreads to their median, so that one that is small by luck earns no great weight."""
    return np.maximum(spread, np.median(spread[df > 0]) if df.any() else 1.0)


def _baseline(
    effect: np.ndarray, variance: np.ndarray, df: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Weigh, for each cluster, the other clusters by precision and chance of being unchanged.

    Unchanged clusters share one apparent effect, whose posterior is integrated on a grid.
    Returns the weights (rows sum to one), the variance that doubt about them adds to each
    effect, and the largest number of clusters that agree on an apparent effect.
    """
    error = np.sqrt(variance)
    candidates = np.sort(effect + np.linspace(-4, 4, 33)[:, None] * error, axis=None)
    distance = effect - candidates[:, None]
    unchanged = np.log(_PRIOR_UNCHANGED) + _log_t_density(distance, error, df)
    changed = np.log(1 - _PRIOR_UNCHANGED) + _log_t_density(
        distance, np.hypot(error, _CHANGE_SCALE), _CHANGE_DF
    )
    posterior = special.softmax(np.logaddexp(unchanged, changed).sum(axis=1))
    posterior *= np.gradient(candidates)
    posterior /= posterior.sum()

    # The floor leaves a baseline even for a cluster whose every neighbour has changed.
    chance = np.maximum(special.expit(unchanged - changed), 1e-6)
    weights = chance / variance
    others = 1 - np.eye(len(effect))
    total = weights @ others
    baseline = (posterior[:, None] / total).T @ weights * others

    level = (weights * effect) @ others / total
    doubt = posterior @ (level - posterior @ level) ** 2
    agrees = np.abs(distance) < special.stdtrit(df, 0.95) * error
    return baseline, doubt, int(agrees.sum(axis=1).max())


def _log_t_density(distance: np.ndarray, scale: np.ndarray, df: float) -> np.ndarray:
    constant = -special.betaln(0.5, df / 2) - np.log(scale * np.sqrt(df))
    return constant - (df + 1) / 2 * np.log1p((distance / scale) ** 2 / df)
