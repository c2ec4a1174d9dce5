"""Describe each cluster by a few markers, as a gate would: ``CD3+ CD4+ CD45RA-``.

A marker's low and high levels come from the components, so they do not change with the clusters.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._model.labels import one_hot

_LEAST_CLARITY = 2.0  # standard deviations between two levels; closer ones make a single peak
_LEAST_GAP = 0.5  # of the markers' common scale; a blank marker's noise spans less
_NEARLY_ALL = 0.8  # of a cluster's cells must lie on the side that its sign claims
# Places of a cluster's mean, from 0 at a marker's low level to 1 at its high one.
_DIM, _POSITIVE, _BRIGHT = 0.3, 0.6, 1.35
_MIXED = 0.35  # of that range; cells with a larger standard deviation are a mixture, and not dim
_APART = 0.3  # of that range; closer means do not tell two clusters apart, whatever their signs
_STRAY = 0.01  # of the cells; fewer below all others are artefacts, and no negative population
_RIVAL = 0.02  # of a cluster's size; a smaller one is set apart by its own phenotype
_N_LEADING = 2  # positive markers that are always named
_LEAST_MARKERS, _MOST_MARKERS = 3, 6
_SIGNS, _RELATIVE_SIGNS = ("-", "dim", "+", "++"), ("lo", "mid", "hi", "hi")
_MERITS = np.array([0.5, 0.15, 1, 0.5])  # of each sign: a reader knows cells by what they have
_RELATIVE_MERIT = 0.5  # of a marker that all cells have, since it defines no lineage


class Components(NamedTuple):
    """In units that the markers share."""

    sizes: np.ndarray  # (A,)
    means: np.ndarray  # (A, p)
    variances: np.ndarray  # (A, p)


class Levels(NamedTuple):
    """Of each marker."""

    low: np.ndarray
    gap: np.ndarray  # up to the high level
    clarity: np.ndarray  # that gap, in the components' standard deviations


def phenotypes(
    components: Components, clusters: np.ndarray, names: list[str], *, relative: bool
) -> list[str]:
    """With ``relative``, as for an embedding, no level means "absent", and signs are lo and hi."""
    stray = 0 if relative else _STRAY
    levels = Levels(*np.array([_levels(components, at, stray) for at in range(len(names))]).T)
    usable = np.flatnonzero((levels.clarity >= _LEAST_CLARITY) & (levels.gap >= _LEAST_GAP))
    if not len(usable):
        return [""] * (clusters.max() + 1)
    low, gap, clarity = (each[usable] for each in levels)
    # Where the low level is far above the panel's background, as CD45's is, no cell is negative.
    is_relative = relative | (low - np.median(levels.low) > _DIM * np.median(gap))
    members = one_hot(clusters).T * (components.sizes + 1e-9)
    sizes = members.sum(axis=1)
    places, signs = _signs(
        members / sizes[:, None],
        (components.means[:, usable] - low) / gap,
        np.sqrt(components.variances[:, usable]) / gap,
    )
    signs = np.where(is_relative, np.minimum(signs, _SIGNS.index("+")), signs)
    quality = gap * np.sqrt(clarity) * np.where(is_relative, _RELATIVE_MERIT, 1)
    # A lineage's marker is clear, and on many cells. It goes first, as in a gating tree.
    rank = quality * (sizes @ (places > _POSITIVE) / sizes.sum() + 1e-3) ** 0.25
    words = _words(names)
    return [
        " ".join(
            words[usable[at]] + (_RELATIVE_SIGNS if is_relative[at] else _SIGNS)[signs[cluster, at]]
            for at in sorted(chosen, key=lambda at: (signs[cluster, at] < 2, -rank[at]))
        )
        for cluster, chosen in enumerate(_choose(places, signs, sizes, quality, rank))
    ]


def _levels(components: Components, marker: int, stray: float) -> tuple[float, float, float]:
    """Otsu's split of the means. Square roots of sizes let a rare, bright population count."""
    order = np.argsort(components.means[:, marker], kind="stable")
    means, variances = components.means[order, marker], components.variances[order, marker]
    weights = np.sqrt(components.sizes[order] + 1e-9)
    if len(means) < 2:
        return means[0], 0, 0
    means = np.maximum(means, _quantile(means, components.sizes[order], stray))
    below = np.cumsum(weights)[:-1] / weights.sum()
    moments = np.cumsum(weights * (means - np.average(means, weights=weights)))[:-1]
    cut = 1 + np.argmax(moments**2 / np.maximum(below * (1 - below), 1e-30))
    sides = slice(cut), slice(cut, None)
    low, high = (_quantile(means[side], weights[side], 0.5) for side in sides)
    variance = np.mean([np.average(variances[side], weights=weights[side]) for side in sides])
    return low, high - low, (high - low) / np.sqrt(variance)


def _quantile(ordered: np.ndarray, weights: np.ndarray, share: float) -> float:
    return ordered[np.searchsorted(np.cumsum(weights), share * weights.sum())]


def _signs(
    members: np.ndarray, means: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(C, p) places, and positions in ``_SIGNS``, or -1 where no sign fits nearly all cells."""
    places = members @ means
    above = members @ special.ndtr((means - 0.5) / spreads)
    is_uniform = members @ (means**2 + spreads**2) - places**2 < _MIXED**2
    is_positive = (above >= _NEARLY_ALL) & (places >= _POSITIVE)
    rules = [
        is_positive & (places >= _BRIGHT),
        is_positive,
        (above <= 1 - _NEARLY_ALL) & (places < _DIM),
        is_uniform & (places >= _DIM) & (places < _POSITIVE),
    ]
    return places, np.select(rules, [3, 2, 0, 1], -1)


def _choose(
    places: np.ndarray, signs: np.ndarray, sizes: np.ndarray, quality: np.ndarray, rank: np.ndarray
) -> list[list[int]]:
    """Each cluster's leading markers, and then those that rule out most of the other clusters."""
    choices = []
    for own, place, size in zip(signs, places, sizes, strict=True):
        positive = np.flatnonzero(own >= 2)
        chosen = list(positive[np.argsort(-(rank * np.minimum(place, 1))[positive])[:_N_LEADING]])
        gaps = np.abs(places - place)
        rules_out = (signs != own) & (own >= 0) & (gaps >= _APART)
        rules_out[sizes < _RIVAL * size] = False
        # Opposite signs settle it. A difference of degree is worth less.
        worth = rules_out * np.minimum(gaps, 1) * np.sqrt(sizes)[:, None] * quality * _MERITS[own]
        while len(chosen) < _MOST_MARKERS:
            gains = worth[~rules_out[:, chosen].any(axis=1)].sum(axis=0)
            if not gains.any():
                break
            chosen.append(gains.argmax())
        spare = [at for at in np.argsort(-rank * _MERITS[own]) if own[at] >= 0 and at not in chosen]
        choices.append(chosen + spare[: max(_LEAST_MARKERS - len(chosen), 0)])
    return choices


def _words(names: list[str]) -> list[str]:
    """Names that stay one word with a sign after them, and that differ."""
    words = []
    for place, name in enumerate(names):
        word = f"{name} #{names[: place + 1].count(name)}" if names.count(name) > 1 else name
        is_plain = word.split() == [word] and not word.endswith(_SIGNS + _RELATIVE_SIGNS)
        words.append(word if is_plain else f"[{word}]")
    return words
