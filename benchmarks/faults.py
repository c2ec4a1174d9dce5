"""Faults that laboratories make, planted in one sample of a sound study.

Each takes that sample's arcsinh values, and the columns of two lineage markers.
"""

import numpy as np
from numpy.random import Generator

SPILLOVER = 0.3  # of one channel into another, as between neighbouring dyes
COFACTOR_SLIP = 30  # as between 5 and 150, or 150 and 5,000


def _negatives(column: np.ndarray, rng: Generator) -> np.ndarray:
    """The background of a marker: its dimmest quarter, mirrored about that quarter's top."""
    top = np.quantile(column, 0.25)
    depths = top - rng.choice(column[column <= top], len(column))
    return top + depths * rng.choice([-1, 1], len(column))


def dead_channel(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:, first] = 0


def antibody_left_out(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:, first] = _negatives(values[:, first], rng)


def another_antibody(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:, first] = values[:, second] + rng.normal(0, 0.1, len(values))


def antibody_that_sticks(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:, first] = rng.normal(np.quantile(values[:, first], 0.95), 0.5, len(values))


def swapped_channels(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:, [first, second]] = values[:, [second, first]]


def channels_off_by_one(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:] = np.roll(values, 1, axis=1)


def unstained(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:] = _negatives(values[:, first], rng)[rng.integers(len(values), size=values.shape)]


def uncompensated(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:, second] = np.arcsinh(np.sinh(values[:, [second, first]]) @ [1, SPILLOVER])


def untransformed(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:] = 5 * np.sinh(values)


def lower_cofactor(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:] = np.arcsinh(np.sinh(values) * COFACTOR_SLIP)


def higher_cofactor(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:] = np.arcsinh(np.sinh(values) / COFACTOR_SLIP)


def transformed_twice(values: np.ndarray, first: int, second: int, rng: Generator) -> None:
    values[:] = np.arcsinh(values / 5)


FAULTS = [
    dead_channel,
    antibody_left_out,
    another_antibody,
    antibody_that_sticks,
    swapped_channels,
    channels_off_by_one,
    unstained,
    uncompensated,
    untransformed,
    lower_cofactor,
    higher_cofactor,
    transformed_twice,
]
