"""A study's design, and the regression that tests each of its contrasts. Rows are samples."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_RANK_TOLERANCE = 1e-6  # of a column of length 1: float32 copies of a covariate differ by less


class Design(NamedTuple):
    """Categories are codes, of which 0 is the reference."""

    condition: np.ndarray  # with `is_trend`, numbers
    is_trend: bool = False
    interaction: np.ndarray | None = None
    block: np.ndarray | None = None
    adjustments: tuple[np.ndarray, ...] = ()  # each samples by columns

    def take(self, rows: np.ndarray) -> Design:
        interaction, block = (None if codes is None else codes[rows] for codes in self[2:4])
        adjustments = tuple(columns[rows] for columns in self.adjustments)
        return Design(self.condition[rows], self.is_trend, interaction, block, adjustments)


class Contrast(NamedTuple):
    """A condition against the reference, or the trend; and how that differs at a level from 0."""

    condition: int = 1
    level: int = 0  # of the interaction, if there is one


class Regression(NamedTuple):
    """The effect is ``estimator @ y``. ``y @ residuals`` is noise alone, of equal variances."""

    estimator: np.ndarray
    residuals: np.ndarray  # samples by degrees of freedom
    repeats: np.ndarray  # multiplies a sample's variance, so that repeats of a donor count once
    tested: np.ndarray  # the model's column for the effect
    nuisance: np.ndarray  # and an orthonormal basis of its other columns

    @property
    def df(self) -> int:
        return self.residuals.shape[1]


def indicators(codes: np.ndarray) -> np.ndarray:
    """Return a column of zeros and ones for each distinct code."""
    return (codes[:, None] == np.unique(codes)).astype(np.float64)


def contrasts(design: Design) -> list[Contrast]:
    conditions = [1] if design.is_trend else range(1, design.condition.max() + 1)
    levels = [0] if design.interaction is None else range(1, design.interaction.max() + 1)
    return [Contrast(condition, level) for condition in conditions for level in levels]


def make_regression(design: Design, contrast: Contrast) -> Regression | None:
    """Return None if these samples cannot tell the contrast from the rest of the design."""
    from scipy.linalg import null_space

    if not len(design.condition):
        return None
    tested, others = _columns(design, contrast)
    blocks = [] if design.block is None else [indicators(design.block)]
    nuisance = _basis(np.hstack([others, *blocks]))
    summaries, repeats = _block_summaries(design, contrast)
    if summaries is None:
        summaries, adjusted = np.eye(len(tested)), nuisance
    else:
        adjusted = _basis(summaries @ others)
    column = summaries @ tested
    column -= adjusted @ (adjusted.T @ column)
    if np.linalg.norm(column) <= _RANK_TOLERANCE * np.linalg.norm(tested):
        return None
    residuals = null_space(np.column_stack([column / np.linalg.norm(column), adjusted]).T)
    estimator = column @ summaries / (column @ column)
    return Regression(estimator, summaries.T @ residuals, repeats, tested, nuisance)


def is_between_blocks(design: Design) -> tuple[bool, bool]:
    """Whether the condition, and the interaction, have one value in each block."""
    block = design.block

    def is_constant(values: np.ndarray | None) -> bool:
        if block is None or values is None:
            return False
        return len(set(zip(block, values, strict=True))) == len(set(block))

    return is_constant(design.condition), is_constant(design.interaction)


def _columns(design: Design, contrast: Contrast) -> tuple[np.ndarray, np.ndarray]:
    """The tested column, and the others but for the blocks'."""
    ones = np.ones(len(design.condition))
    if design.is_trend:
        conditions = {0: ones, 1: design.condition - design.condition.mean()}
    else:
        conditions = _against_reference(design.condition)
    levels = {0: ones} if design.interaction is None else _against_reference(design.interaction)
    columns = {
        Contrast(condition, level): first * second
        for condition, first in conditions.items()
        for level, second in levels.items()
    }
    tested = columns.pop(contrast, 0 * ones)
    centred = [part - part.mean(axis=0) for part in design.adjustments]
    others = np.column_stack([*columns.values(), *centred])
    lengths = np.linalg.norm(others, axis=0)
    return tested, others[:, lengths > 0] / lengths[lengths > 0]


def _against_reference(codes: np.ndarray) -> dict[int, np.ndarray]:
    present = {int(code): (codes == code).astype(np.float64) for code in np.unique(codes)}
    return present | {0: np.ones(len(codes))}


def _basis(columns: np.ndarray) -> np.ndarray:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > _RANK_TOLERANCE]


def _block_summaries(design: Design, contrast: Contrast) -> tuple[np.ndarray | None, np.ndarray]:
    """Where donors are compared, reduce each to one number: its mean, its change or its slope.

    The effect is then tested against the variation between donors, however often each was
    measured. Returns the weights (donors by samples; rows have variance 1), and the repeats.
    """
    by_condition, by_level = is_between_blocks(design)
    is_paired = design.interaction is None and not design.is_trend  # `block` then promises pairs
    if design.block is None or is_paired or not (by_condition or by_level):
        return None, np.ones(len(design.condition))
    within, tested = np.zeros(len(design.block)), None
    if not by_condition:
        within, tested = design.condition, contrast.condition
    elif design.interaction is not None and not by_level:
        within, tested = design.interaction, contrast.level
    repeats = ((design.block[:, None] == design.block) & (within[:, None] == within)).sum(axis=1)
    members = indicators(design.block).T
    if tested is None:
        weights = members / repeats
    elif design.is_trend and not by_condition:
        weights = members / repeats
        weights *= within - (weights @ within / weights.sum(axis=1))[:, None]
        weights = weights[[np.ptp(within[member > 0]) > 0 for member in members]]
    else:
        is_complete = (members @ (within == tested) > 0) & (members @ (within == 0) > 0)
        weights = members[is_complete] * (1.0 * (within == tested) - (within == 0)) / repeats
    return weights / np.sqrt(weights**2 @ repeats)[:, None], repeats.astype(np.float64)
