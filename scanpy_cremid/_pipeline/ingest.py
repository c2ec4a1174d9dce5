"""The stages of an ingest: adapt the fit to new groups, then label and score as a fit does."""

from typing import Any, NamedTuple

import numpy as np

from .._calibration.design import Design
from .._matrix.source import Source
from .._matrix.survey import survey
from .._model.cells import Cells, balanced_rows
from .._posterior.correction import Labels, make_calibrator
from .._posterior.new_batches import map_new_batches
from .._posterior.new_groups import Freedom, adapt, replaced
from .._posterior.result import Groups, Posterior
from .._quality.checks import judge_query
from .._quality.evidence import gather
from .._quality.findings import Quality
from .._quality.layout import Layout
from .._runtime.progress import Progress
from .._runtime.threads import Workers
from .passes import label_cells, score_cells

_CELLS_PER_GROUP = 10_000  # that a new group is adapted on; more would barely move its means
_MOST_CELLS = 200_000  # of all new groups together; bounds the time and the memory
_CHECKED_PER_GROUP = 800  # cells; enough for the checks


class Query(NamedTuple):
    source: Source  # the fitted features, and then the others that are calibrated
    groups: np.ndarray
    names: list[str]
    known: np.ndarray  # each group's number in the fit, or -1
    pools: np.ndarray  # each group's target
    # Batches are numbered as in the fit, and new ones after those. `fixed` has only the new ones.
    design: Design


class Ingested(NamedTuple):
    calibrated: Any
    labels: Labels
    log_density: np.ndarray
    quality: Quality


def ingest(
    query: Query,
    posterior: Posterior,
    freedom: Freedom,
    layout: Layout,
    workers: Workers,
    progress: Progress,
) -> Ingested:
    source, groups = query.source, query.groups
    survey(source, groups, query.names, workers)
    fitted = _for_groups(query, posterior, freedom)
    calibrator = make_calibrator(posterior, fitted)
    labelled = label_cells(source, groups, calibrator, workers, progress)
    log_density, unlike = score_cells(
        source.keep(np.arange(len(posterior.shifted))), groups, posterior, fitted, workers
    )

    size = min(len(groups), _CHECKED_PER_GROUP * len(query.names), _MOST_CELLS)
    rows = balanced_rows(groups, None, size, np.random.default_rng(0))
    cells = Cells(source.rows(rows), groups[rows], len(query.names))
    learned = np.ones(len(groups), bool)
    evidence = gather(layout, posterior, calibrator, cells, rows, groups, labelled.labels, learned)
    offsets = fitted.frame.drift.offset * (query.known < 0)[:, None]
    quality = judge_query(evidence, np.bincount(groups, unlike), unlike[rows], offsets)
    return Ingested(labelled.calibrated, labelled.labels, log_density, quality)


def _for_groups(query: Query, posterior: Posterior, freedom: Freedom) -> Groups:
    """The fit's posterior for the groups that it knows, and an adapted one for the others."""
    fitted, is_new = posterior.groups(query.known), query.known < 0
    if not is_new.any():
        return fitted
    wanted = is_new[query.groups]
    size = min(int(wanted.sum()), _CELLS_PER_GROUP * int(is_new.sum()), _MOST_CELLS)
    renumbered = (np.cumsum(is_new) - 1)[query.groups]
    rows = balanced_rows(renumbered, wanted, size, np.random.default_rng(0))
    raw = Cells(query.source.rows(rows), query.groups[rows], len(is_new))
    fitted = _with_new_batches(fitted, posterior, raw, query.design)
    standard = posterior.scaling.standardise(raw.values[:, : len(posterior.shifted)])
    cells = Cells(fitted.frame.unbend(standard, raw.groups), renumbered[rows], int(is_new.sum()))
    return replaced(fitted, is_new, adapt(posterior, cells, query.pools[is_new], freedom))


def _with_new_batches(fitted: Groups, posterior: Posterior, raw: Cells, design: Design) -> Groups:
    frame, matched = fitted.frame._replace(batches=design.batches), fitted.matched
    if design.present:
        is_new = design.batches >= len(matched.knots)
        cells = raw.take(np.flatnonzero(is_new[raw.groups]))
        cells = Cells(cells.values, (np.cumsum(is_new) - 1)[cells.groups], int(is_new.sum()))
        batches = design.batches[is_new] - len(matched.knots)
        new = design._replace(
            batches=batches,
            conditions=design.conditions[is_new],
            specimens=design.specimens[is_new],
        )
        bends, maps = map_new_batches(posterior, cells, new)
        frame, matched = frame._replace(maps=frame.maps.joined(bends)), matched.joined(maps)
    return fitted._replace(frame=frame, matched=matched)
