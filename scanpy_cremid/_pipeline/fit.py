"""The whole fit, from a source of values to a posterior and each cell's results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from .._calibration.stretch import Stretch, learn_stretch
from .._calibration.targets import Targets
from .._clusters.borders import cut_bridges
from .._clusters.find import Clusters, find_clusters
from .._clusters.tree import by_size, check_cluster_count
from .._model.cells import Cells
from .._model.draws import Draws, one_hot
from .._model.frame import Drift
from .._model.model import Model
from .._model.weighing import make_ensemble, weigh
from .._posterior.correction import Labels, make_calibrator
from .._posterior.density import NOVEL_DF
from .._posterior.result import Counts, Novelty, Posterior
from .._quality.diagnostics import ChainReport
from .._sampler.refine import refine
from .._sampler.run import Run, Schedule, run_chains
from .passes import Labelled, count_cells, label_cells
from .pilot import PILOT_SWEEPS, Pilot, run_pilot
from .rare import with_rare_cells
from .reading import Data, larger_sample

if TYPE_CHECKING:
    from .._runtime.progress import Progress
    from .._runtime.threads import Workers

_KEPT_DRAWS = (12, 200)  # the least that gives intervals, and the most that improves them
_CELL_DRAWS = 1_000_000  # cells times draws: what a pass over the cells may cost
_KEPT_NUMBERS = 1_000_000  # in all the kept draws, which are saved with the data
_NOVELTY_CELLS = 5000  # enough for the quantile below
# The quantile of the fit's own log densities, below which a cell starts to look unlike them.
_LOW_QUANTILE = 0.01
_OVERFIT = 0.5  # nats for each feature by which new cells may score below those learned from


@dataclass(frozen=True)
class Settings:
    model: Model
    smoothing: float | Literal["auto"]
    drift: bool | Literal["auto"]
    schedule: Schedule
    targets: Targets
    n_clusters: int | None


class Fit(NamedTuple):
    posterior: Posterior
    counts: Counts
    labels: Labels
    calibrated: Any
    chains: ChainReport
    n_sampled: int
    timings: dict[str, float]


def fit(
    data: Data, settings: Settings, rng: np.random.Generator, workers: Workers, progress: Progress
) -> Fit:
    schedule = settings.schedule
    progress.begin("sample", PILOT_SWEEPS + schedule.n_sweeps)
    pilot = run_pilot(
        data.sample, settings.model, data.scaling, settings.smoothing, settings.drift, rng, workers
    )
    progress.advance(PILOT_SWEEPS)
    model = replace(settings.model, smoothing=pilot.smoothing)
    cells = _cells_for_chains(data, pilot, rng, workers)
    n_kept = _affordable_draws(data.source.n_cells, pilot.draw)
    run = run_chains(cells, model, schedule, n_kept, rng, workers, progress.advance)

    progress.begin("summarise")
    found = find_clusters(run.draws, _typical_draw(run), model.smoothing, cells, data.scaling, rng)
    check_cluster_count(settings.n_clusters, found.tree)
    run = run._replace(draws=found.draws)

    progress.begin("label", data.source.n_cells * (1 + data.subsampled))
    if data.subsampled:
        run = _updated_from_all_cells(run, data, pilot.drift, model, rng, workers, progress)
    posterior = _posterior(run, found, data, cells, pilot, settings, rng)
    labelled = label_cells(data.source, data.groups, make_calibrator(posterior), workers, progress)
    by_slot = _counts_by_slot(run.draws, posterior.draws, labelled, data)
    posterior, counts, labels = _numbered_by_size(posterior, labelled.labels, by_slot, data.groups)

    # A drift shifts every component.
    similarity = run.trace["rho"] * (1 - run.trace["phi"]) * (not pilot.drift.present)
    trace = run.trace | {"similarity": similarity}
    chains = ChainReport(schedule, model.max_components, trace, found.agreement, run.crowded)
    n_sampled = len(cells.groups)
    return Fit(posterior, counts, labels, labelled.calibrated, chains, n_sampled, run.timings)


def _cells_for_chains(
    data: Data, pilot: Pilot, rng: np.random.Generator, workers: Workers
) -> Cells:
    """The subsample and any rare cells, in the common frame."""
    sample = with_rare_cells(data, pilot, rng, workers) if data.subsampled else data.sample
    return sample._replace(values=pilot.drift.remove(sample.values, sample.groups))


def _updated_from_all_cells(
    run: Run,
    data: Data,
    drift: Drift,
    model: Model,
    rng: np.random.Generator,
    workers: Workers,
    progress: Progress,
) -> Run:
    counts, residuals = count_cells(data, drift, run.draws, model.smoothing, workers, progress)
    draws, scalars = refine(run.draws, counts, residuals, model, run.trace["rho"].shape[1], rng)
    return run._replace(draws=draws, trace=run.trace | scalars)


def _posterior(
    run: Run,
    found: Clusters,
    data: Data,
    cells: Cells,
    pilot: Pilot,
    settings: Settings,
    rng: np.random.Generator,
) -> Posterior:
    populations, drift = found.tree.cut(), pilot.drift
    draws = cut_bridges(run.draws, found.shapes, populations)
    stretch = Stretch.none(populations, *drift.gain.shape)
    if drift.present:
        more = larger_sample(data, drift, rng) if data.subsampled else cells
        stretch = learn_stretch(draws, draws.centres(), pilot.smoothing, populations, more)
    return Posterior(
        scaling=data.scaling,
        drift=drift,
        stretch=stretch,
        smoothing=pilot.smoothing,
        draws=draws,
        predictive=run.predictive,
        targets=settings.targets,
        tree=found.tree,
        clusters=found.tree.cut(settings.n_clusters),
        novelty=_novelty(run, cells),
    )


def _counts_by_slot(whole: Draws, cut: Draws, labelled: Labelled, data: Data) -> np.ndarray:
    """The chains' own counts carry the labels' uncertainty, but only for uncut slots."""
    is_uncut = np.count_nonzero(cut.counts) == np.count_nonzero(whole.counts)
    return cut.counts if is_uncut and len(data.rows) == data.source.n_cells else labelled.counts


def _affordable_draws(n_cells: int, draw: Draws) -> int:
    affordable = min(_CELL_DRAWS / n_cells, _KEPT_NUMBERS / (draw.means.size + draw.whitener.size))
    return int(np.clip(affordable, *_KEPT_DRAWS))


def _typical_draw(run: Run) -> int:
    """A draw of median size from the chain that explains the cells best."""
    best = np.median(run.trace["log_likelihood"], axis=1).argmax()
    among = np.flatnonzero(run.draws.chain == best)
    sizes = run.draws.counts[among].any(axis=1).sum(axis=1)
    return int(among[np.argsort(sizes, kind="stable")[len(among) // 2]])


def _novelty(run: Run, cells: Cells) -> Novelty:
    mean = {name: trace.mean() for name, trace in run.trace.items()}
    alpha = mean["rho"] * mean["alpha_shared"] + (1 - mean["rho"]) * mean["alpha_varying"]
    some = cells.take(np.arange(0, len(cells.groups), len(cells.groups) // _NOVELTY_CELLS + 1))
    predictive = make_ensemble(run.predictive, 0.0)
    density = weigh(predictive, some.values, some.groups).log_density
    return Novelty(
        center=run.center,
        spread=run.spread * (1 + 1 / mean["k0"]) / NOVEL_DF,
        weight=float(alpha / (alpha + len(cells.groups))),
        low_density=float(np.quantile(density, _LOW_QUANTILE) - _OVERFIT * len(run.center)),
    )


def _numbered_by_size(
    posterior: Posterior, labels: Labels, counts: np.ndarray, groups: np.ndarray
) -> tuple[Posterior, Counts, Labels]:
    """Count the cells, and number components and clusters from the largest to the smallest."""
    draws, n_components = posterior.draws, len(posterior.clusters)
    labelled = np.zeros((counts.shape[1], n_components), np.int64)
    np.add.at(labelled, (groups, labels.component), 1)
    sizes = labelled.sum(axis=0)
    number = by_size(np.arange(n_components), sizes)
    order, component = np.argsort(number), number[draws.component]
    posterior = posterior._replace(
        draws=draws._replace(component=component),
        stretch=posterior.stretch._replace(populations=posterior.stretch.populations[order]),
        tree=posterior.tree._replace(merges=number[posterior.tree.merges]),
        clusters=by_size(posterior.clusters, sizes)[order],
    )
    by_draw = (counts @ one_hot(component, n_components)).astype(np.float32)
    labels = labels._replace(component=number.astype(np.int16)[labels.component])
    return posterior, Counts(by_draw, labelled[:, order]), labels
