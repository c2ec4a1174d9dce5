"""Average over posterior draws, cell by cell. Further sizes: ``D`` draws, ``n`` cells."""

import math
from typing import NamedTuple

import numpy as np

from .jit import kernel
from .lanes import LANES, dot, lane_rows, load, splat, store
from .state import Tiles
from .tiles import tile_workspace, weigh_tile

_FAINT = 1e-4  # a component with fewer cells than this in a tile adds nothing to it


class Ensemble(NamedTuple):
    """One `Mixture` for each draw, and what to average over their components."""

    whitener: np.ndarray  # (D, K, q, q) float32
    means: np.ndarray  # (D, J, K, q) float32
    bias: np.ndarray  # (D, J, K) float32
    nearest: np.ndarray  # (D, K) int32, the slot nearest each slot of the first draw
    components: np.ndarray  # (D, K), each slot's reported component
    clusters: np.ndarray  # each reported component's cluster
    payload: np.ndarray  # (D, J, K, c) float32
    order: np.ndarray  # (p,), the feature in each row of the whiteners, the means and the tiles


class Averages(NamedTuple):
    component: np.ndarray  # (n,), the most probable one within the most probable cluster
    confidence: np.ndarray  # (n,), the probability of that cluster
    runner_up: np.ndarray  # (n,), the most probable component of any other cluster
    log_density: np.ndarray  # (n,)
    payload: np.ndarray  # (n, c)
    counts: np.ndarray  # (D, J, K), expected cells
    moments: np.ndarray  # (D, J, K, 2, p or 0), their summed residuals and squared residuals


@kernel
def average(tiles: Tiles, hints: np.ndarray, ensemble: Ensemble, out: Averages) -> None:
    """Fill ``out``. ``hints`` holds a likely slot of the first draw for each cell, for speed."""
    whitener, means, bias, nearest, components, clusters, payload, order = ensemble
    counts, moments = out.counts, out.moments
    n_draws, n_rows, n_columns = len(whitener), tiles.values.shape[1], payload.shape[3]
    work, weights, kept = tile_workspace(n_rows, whitener.shape[1])
    votes, cluster_votes = lane_rows(len(clusters)), lane_rows(len(clusters))
    carried, in_use, likely = lane_rows(n_columns), lane_rows(1), np.empty(2, np.int32)
    peaks, totals = np.empty(LANES), np.empty(LANES)
    for t in range(len(tiles.sizes)):
        j, size, tile, cells = tiles.groups[t], tiles.sizes[t], tiles.values[t], tiles.cells[t]
        for lane in range(LANES):
            in_use[0, lane], peaks[lane], totals[lane] = lane < size, -1e300, 0.0
        for row in range(len(clusters)):
            store(votes, row, splat(0.0))
            store(cluster_votes, row, splat(0.0))
        for row in range(n_columns):
            store(carried, row, splat(0.0))
        for d in range(n_draws):
            likely[0], likely[1] = nearest[d, hints[cells[0]]], nearest[d, hints[cells[LANES - 1]]]
            n_kept = weigh_tile(
                tile, likely, whitener[d], means[d, j], bias[d, j], work, weights, kept
            )
            for lane in range(size):
                gap = work[n_rows, lane] - peaks[lane]
                ratio = math.exp(-min(abs(gap), 100.0))
                if gap > 0:
                    peaks[lane] = work[n_rows, lane]
                    totals[lane] = totals[lane] * ratio + work[n_rows + 1, lane]
                else:
                    totals[lane] += work[n_rows + 1, lane] * ratio
            for m in range(n_kept):
                k, weight = kept[0, m], load(weights, m) * load(in_use, 0)
                count = dot(weight, splat(1.0))
                if count < _FAINT:
                    continue
                counts[d, j, k] += count
                row = components[d, k]
                store(votes, row, load(votes, row) + weight)
                store(cluster_votes, clusters[row], load(cluster_votes, clusters[row]) + weight)
                for row in range(n_columns):
                    store(carried, row, load(carried, row) + weight * splat(payload[d, j, k, row]))
                for a in range(moments.shape[4]):
                    residual = load(tile, a) - splat(means[d, j, k, a])
                    moments[d, j, k, 0, order[a]] += dot(weight, residual)
                    moments[d, j, k, 1, order[a]] += dot(weight * residual, residual)
        for lane in range(size):
            cell, best = cells[lane], 0
            for row in range(1, len(clusters)):
                lead = cluster_votes[clusters[row], lane] - cluster_votes[clusters[best], lane]
                if lead > 0 or (lead == 0 and votes[row, lane] > votes[best, lane]):
                    best = row
            second, most = best, 0.0
            for row in range(len(clusters)):
                if votes[row, lane] > most and clusters[row] != clusters[best]:
                    second, most = row, votes[row, lane]
            out.component[cell], out.runner_up[cell] = best, second
            out.confidence[cell] = min(cluster_votes[clusters[best], lane] / n_draws, 1.0)
            out.log_density[cell] = peaks[lane] + math.log(totals[lane] / n_draws)
            for row in range(n_columns):
                out.payload[cell, row] = carried[row, lane] / n_draws
