"""A study's names and design, by which findings are worded and biology is told from faults."""

import re
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._model.labels import cross_table
from .._runtime.messages import quoted

_BIOLOGY = re.compile(
    r"condition|treat|stim|dose|infect|disease|diagnos|genotype|tissue|organ|sorted|cell.?type",
    re.I,
)
_TECHNICAL = re.compile(
    r"batch|plate|barcode|instrument|machine|operator|acqui|experiment"
    r"|(?<![a-z])(run|site|lab|cent(er|re)|date|lot)s?(?![a-z])",
    re.I,
)
_ANY = re.compile("")
_PURITY = 0.9  # the share of groups whose set a column must tell; a few may be mislabelled


class Layout(NamedTuple):
    groups: list[str]
    features: list[str]
    batch_names: list[str]  # none without `batch`
    batches: np.ndarray  # (J,)
    conditions: np.ndarray  # (J,), those of `preserve`; all 0 without it
    embedding: bool
    # Each group's code in the columns of .obs so named that have one for it. Read only if needed.
    columns: Callable[[re.Pattern[str]], dict[str, np.ndarray]]

    @property
    def units(self) -> np.ndarray:
        """(J,), what a fault is likely to strike as a whole: the batch, or else the group."""
        return self.batches if len(self.batch_names) > 1 else np.arange(len(self.groups))

    def describe(self, chosen: np.ndarray) -> str:
        """Name some groups, as batches if they make up whole ones."""
        names, batches = quoted(compress(self.groups, chosen)), np.unique(self.batches[chosen])
        if len(self.batch_names) > 1 and (np.isin(self.batches, batches) == chosen).all():
            return f"batch {quoted(self.batch_names[batch] for batch in batches)} ({names})"
        return names

    def matching_columns(self, sets: np.ndarray) -> list[str]:
        """The columns of .obs that tell these sets, the likeliest first. A set of -1 is none."""
        columns = self.columns(_ANY)
        matches = [name for name, codes in columns.items() if tells(codes, sets)]
        return sorted(
            matches, key=lambda name: (len(set(columns[name])), not _TECHNICAL.search(name))
        )

    def unused_batches(self) -> list[np.ndarray]:
        """The columns of .obs whose names say that they are batches, if the fit was given none."""
        return [] if self.batch_names else list(self.columns(_TECHNICAL).values())

    def is_preserved(self, sets: np.ndarray) -> bool:
        return (
            bool(self.conditions.any()) and tells(self.conditions, sets) and self.is_biology(sets)
        )

    def is_biology(self, sets: np.ndarray) -> bool:
        """Whether the sets are the study's conditions, and not also its batches."""
        if len(self.batch_names) > 1 and tells(self.batches, sets):
            return False
        if self.conditions.any() and tells(self.conditions, sets):
            return True
        matches = self.matching_columns(sets)
        return any(map(_BIOLOGY.search, matches)) and not any(map(_TECHNICAL.search, matches))


def tells(codes: np.ndarray, sets: np.ndarray) -> bool:
    """Whether each value of a column goes with one of the sets, and each set has such a value."""
    codes, sets = (np.unique(each[sets >= 0], return_inverse=True)[1] for each in (codes, sets))
    table = cross_table(codes, sets)
    has_all = len(np.unique(table.argmax(axis=1))) == table.shape[1] > 1
    return bool(has_all and table.max(axis=1).sum() >= _PURITY * len(sets))
