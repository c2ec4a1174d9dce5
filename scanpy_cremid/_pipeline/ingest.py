"""The stages of an ingest: adapt the fit to new groups, then label and score as a fit does."""

from typing import Any, NamedTuple

import numpy as np

from .._matrix.source import Source
from .._matrix.survey import survey
from .._model.cells import Cells, balanced_rows
from .._model.frame import Drift
from .._posterior.correction import Labels, make_calibrator
from .._posterior.new_groups import Freedom, adapt, replaced
from .._posterior.result import Groups, Posterior
from .._runtime.progress import Progress
from .._runtime.threads import Workers
from .passes import label_cells, score_cells

_CELLS_PER_GROUP = 10_000  # that a new group is adapted on; more would barely move its means
_MOST_CELLS = 200_000  # of all new groups together; bounds the time and the memory


class Query(NamedTuple):
    source: Source
    groups: np.ndarray
    names: list[str]
    known: np.ndarray  # each group's number in the fit, or -1
    pools: np.ndarray  # each group's target


class Ingested(NamedTuple):
    calibrated: Any
    labels: Labels
    log_density: np.ndarray
    unlike: np.ndarray  # whether a cell is unlike the fit's
    drift: Drift


def ingest(
    query: Query, posterior: Posterior, freedom: Freedom, workers: Workers, progress: Progress
) -> Ingested:
    source, groups = query.source, query.groups
    survey(source, groups, query.names, workers)
    fitted = _for_groups(query, posterior, freedom)
    labelled = label_cells(source, groups, make_calibrator(posterior, fitted), workers, progress)
    log_density, unlike = score_cells(source, groups, posterior, fitted, workers)
    return Ingested(labelled.calibrated, labelled.labels, log_density, unlike, fitted.drift)


def _for_groups(query: Query, posterior: Posterior, freedom: Freedom) -> Groups:
    """The fit's posterior for the groups that it knows, and an adapted one for the others."""
    fitted, is_new = posterior.groups(query.known), query.known < 0
    if not is_new.any():
        return fitted
    wanted, renumbered = is_new[query.groups], (np.cumsum(is_new) - 1)[query.groups]
    size = min(int(wanted.sum()), _CELLS_PER_GROUP * int(is_new.sum()), _MOST_CELLS)
    rows = balanced_rows(renumbered, wanted, size, np.random.default_rng(0))
    values = posterior.scaling.standardise(query.source.rows(rows))
    cells = Cells(values, renumbered[rows], int(is_new.sum()))
    return replaced(fitted, is_new, adapt(posterior, cells, query.pools[is_new], freedom))
