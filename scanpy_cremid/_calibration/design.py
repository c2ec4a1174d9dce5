"""Which samples each batch is matched on, and matching a whole study by that."""

from typing import NamedTuple

import numpy as np

from .._model.cells import Cells
from .._model.maps import Maps
from .matching import Profiles, match_profiles, measure_profiles
from .targets import Targets

_DONOR_SHARE = 0.5  # the variance of a population's place between donors, over that between batches
_GOAL_CELLS = 100_000  # enough for every population's quantiles, and bounds the memory


class Design(NamedTuple):
    """The place of each of ``J`` groups in a study of ``B`` batches."""

    batches: np.ndarray  # (J,)
    conditions: np.ndarray  # (J,), those that are preserved; all 0 if none is
    specimens: np.ndarray  # (J,), the control specimen, or -1 for a group that is not a control
    fixed: np.ndarray  # (B,), batches that stay as they are
    replicated: bool  # whether batches hold several samples, so that the two can be told apart

    @classmethod
    def none(cls, n_groups: int) -> "Design":
        zeros = np.zeros(n_groups, np.int64)
        return cls(zeros, zeros, zeros - 1, np.zeros(0, bool), False)

    @property
    def present(self) -> bool:
        return len(self.fixed) > 0

    def controlled(self) -> np.ndarray:
        """(B,), the batches of the main set that control specimens link."""
        if not (self.specimens >= 0).any():
            return np.zeros(len(self.fixed), bool)
        sets = linked_sets(self.batches, self.specimens, len(self.fixed))
        sizes = np.bincount(sets)
        return (sets == sizes.argmax()) & (sizes.max() > 1)

    def linked_to(self, goals: "Goals", n_batches: int) -> np.ndarray:
        """(B,), the batches that control specimens link to a fit."""
        sets = linked_sets(self.batches, self.specimens, n_batches)
        return np.isin(sets, sets[self.batches[np.isin(self.specimens, goals.by_specimen.stratum)]])

    def trust(self) -> np.ndarray:
        """(B,), how much of a population's own offset is the batch's, and not its donors'.

        Controls are one specimen, so all of theirs is the batch's.
        """
        n_samples = np.bincount(self.batches, minlength=len(self.fixed))
        return np.where(
            self.controlled() | (not self.replicated), 1, n_samples / (n_samples + _DONOR_SHARE)
        )


class Goals(NamedTuple):
    """The matched populations' quantiles, which further batches are matched to."""

    by_condition: Profiles
    by_specimen: Profiles


def linked_sets(batches: np.ndarray, strata: np.ndarray, n_batches: int) -> np.ndarray:
    """Number the sets of batches that shared strata link. A stratum of -1 links nothing."""
    from scipy.sparse.csgraph import connected_components

    holds = np.zeros((n_batches, strata.max() + 2))
    holds[batches, strata] = strata >= 0
    return connected_components(holds @ holds.T > 0, directed=False)[1]


def match_batches(
    cells: Cells,
    populations: np.ndarray,
    design: Design,
    knots: np.ndarray,
    pins: np.ndarray,
    n_populations: int = 0,
    goals: Goals | None = None,
) -> Maps:
    """Match the batches on their controls, and then those with none on all their cells.

    They meet at a fit's ``goals`` if those are given. With ``n_populations``, each population gets
    its own curves too.
    """
    batches, trust = design.batches[cells.groups], design.trust()
    specimens, conditions = design.specimens[cells.groups], design.conditions[cells.groups]
    controlled = design.controlled() if goals is None else design.linked_to(goals, len(knots))
    moves = np.zeros((len(knots), 1 + n_populations, *knots.shape[1:]), np.float32)
    if controlled.any():
        strata = np.where(controlled[batches], specimens, -1)
        profiles = measure_profiles(cells.values, batches, strata, populations)
        profiles = profiles if goals is None else profiles.joined(goals.by_specimen)
        moves = match_profiles(profiles, knots, pins, design.fixed, n_populations).moves
    if not controlled.all():
        strata = np.where(controlled[batches], -1, conditions)
        profiles = measure_profiles(cells.values, batches, strata, populations)
        if goals is None and controlled.any():
            matched = np.where(controlled[batches], populations, -1)
            goals = measure_goals(cells, matched, design, Maps(knots, moves))
        profiles = profiles if goals is None else profiles.joined(goals.by_condition)
        moves += match_profiles(profiles, knots, pins, design.fixed, n_populations, trust).moves
    return Maps(knots, moves)


def measure_goals(cells: Cells, populations: np.ndarray, design: Design, maps: Maps) -> Goals:
    rows = np.arange(0, len(populations), len(populations) // _GOAL_CELLS + 1)
    (values, groups, _), populations = cells.take(rows), populations[rows]
    shares = populations[:, None] == np.arange(maps.moves.shape[1] - 1)
    mapped = values + maps.displacement(values, design.batches[groups], shares)
    profiles = (
        measure_profiles(mapped, np.zeros_like(groups), strata[groups], populations)
        for strata in (design.conditions, design.specimens)
    )
    return Goals(*(each._replace(batch=each.batch - 1) for each in profiles))


def groups_as_batches(targets: Targets) -> Design:
    """Each group as a batch of its own, which meets the others of its pool."""
    n_groups = len(targets.pools)
    return Design(np.arange(n_groups), targets.pools, np.full(n_groups, -1), targets.still(), False)
