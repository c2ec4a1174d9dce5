"""What a check finds, and how findings become warnings."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._runtime.messages import warn

TINY_GROUP = 10  # cells; so few say next to nothing of a group's abundances or shifts
_MOST_WARNINGS = 4  # more are not read, and the first faults tend to cause the others


class Place(NamedTuple):
    """One row of the table. What does not apply is -1 or None."""

    group: int = -1
    feature: str | None = None
    component: int = -1  # stands for its cluster, since clusters can be regrouped
    value: float = np.nan


class Finding(NamedTuple):
    check: str
    message: str
    places: Sequence[Place] = (Place(),)
    serious: bool = True


class Quality(NamedTuple):
    """All that is kept of the checks of ``J`` groups."""

    findings: list[Finding]
    slopes: np.ndarray  # (J, p), of each marker on what the others predict; NaN if they cannot
    counts: np.ndarray  # (J, components), without the outliers
    n_outliers: np.ndarray  # (J,)
    sets: np.ndarray  # (J,), all 0 unless the groups fall into sets; -1 for a group in none


def serious_messages(findings: Iterable[Finding]) -> list[str]:
    return [finding.message for finding in findings if finding.serious]


def warn_about(findings: Iterable[Finding]) -> None:
    messages = serious_messages(findings)
    if (n_more := len(messages) - _MOST_WARNINGS) > 0:
        messages[_MOST_WARNINGS - 1] += f" get.cremid_quality has {n_more} more such findings."
    for message in messages[:_MOST_WARNINGS]:
        warn(message)


def named_groups(findings: Iterable[Finding], n_groups: int) -> np.ndarray:
    """(J,), whether a serious finding names each group."""
    named = [place.group for each in findings if each.serious for place in each.places]
    return np.isin(np.arange(n_groups), named)
