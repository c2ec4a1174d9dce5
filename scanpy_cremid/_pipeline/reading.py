"""The first stage: check all cells, scale the features, and take the sampler's subsample."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .._matrix.source import Source
from .._matrix.survey import survey
from .._model.cells import Cells, balanced_rows
from .._model.frame import FAR, Drift, Scaling, learn_scaling
from .._quality.transform import warn_about_scale
from .._runtime.messages import quoted, warn

if TYPE_CHECKING:
    from .._runtime.threads import Workers

_LARGER_SAMPLE = 6_000_000  # values; bounds the memory
_LEAST_FAR = 10  # far-off cells that can fill a component of their own
_AUTO_CELLS = 20_000  # the sampler's time grows with these, and later passes use all cells anyway
_AUTO_PER_GROUP = 100  # cells, so that each of many groups still shows its main populations
_LEAST_SAVING = 1.25  # all cells over the subsample; less is not worth two more passes


class Data(NamedTuple):
    """The cells, and the part of them that is in memory for the sampler."""

    source: Source
    groups: np.ndarray
    eligible: np.ndarray  # the cells that may be learned from
    scaling: Scaling
    rows: np.ndarray
    sample: Cells  # those rows, standardised
    subsampled: bool


def read_data(
    source: Source,
    groups: np.ndarray,
    names: list[str],
    eligible: np.ndarray | None,
    max_cells: int | Literal["auto"] | None,
    rng: np.random.Generator,
    workers: Workers,
) -> Data:
    lowest, highest = survey(source, groups, names, workers)
    varies = lowest < highest
    if not varies.any():
        raise ValueError("Every selected feature is constant. Check `layer` and `mask_var`.")
    if not varies.all():
        constant = [source.names[feature] for feature in np.flatnonzero(~varies)]
        warn(f"Constant features are left out of the fit, and unchanged: {quoted(constant)}.")
        source = source.keep(np.flatnonzero(varies))
    n_eligible = len(groups) if eligible is None else int(eligible.sum())
    size = auto_size(n_eligible, len(names)) if max_cells == "auto" else max_cells or n_eligible
    rows = balanced_rows(groups, eligible, min(size, n_eligible), rng)
    values = source.rows(rows)
    warn_about_scale(values, source.names, embedding=source.carried is not None)
    scaling = learn_scaling(values, lowest[varies], highest[varies])
    sample = Cells(scaling.standardise(values), groups[rows], len(names))
    eligible = np.ones(len(groups), bool) if eligible is None else eligible
    kept = ~_strays(sample)
    return Data(source, groups, eligible, scaling, rows[kept], sample.take(kept), size < n_eligible)


def _strays(sample: Cells) -> np.ndarray:
    """Far-off cells that are too few for a component, and would stretch another one instead."""
    far = np.abs(sample.values).max(axis=1) > FAR
    leaves_every_group = np.bincount(sample.groups[~far], minlength=sample.n_groups).all()
    return far & (far.sum() < _LEAST_FAR and leaves_every_group)


def larger_sample(data: Data, drift: Drift, rng: np.random.Generator) -> Cells:
    """A balanced sample in the common frame, larger than the sampler can afford."""
    size = min(int(data.eligible.sum()), _LARGER_SAMPLE // len(data.source.names))
    rows = balanced_rows(data.groups, data.eligible, size, rng)
    values, groups = data.scaling.standardise(data.source.rows(rows)), data.groups[rows]
    return Cells(drift.remove(values, groups), groups, data.sample.n_groups)


def auto_size(n_cells: int, n_groups: int) -> int:
    size = max(_AUTO_CELLS, _AUTO_PER_GROUP * n_groups)
    return size if n_cells > _LEAST_SAVING * size else n_cells
