"""Refuse a design that cannot be estimated, and warn of samples that say less than they seem to."""

from __future__ import annotations

import numpy as np

from .._comparison.design import (
    Contrast,
    Design,
    contrasts,
    indicators,
    is_between_blocks,
    make_regression,
)
from .._runtime.messages import quoted, warn
from .comparisons import Comparison, Factor

_WITHOUT_BATCH = " batch=False turns off the adjustment for batches."


def check_design(design: Design, comparison: Comparison, adjustments: list[str]) -> None:
    """``adjustments`` says what each of the design's is, in words."""
    bare = design._replace(block=None, adjustments=())
    parts = {
        name: bare._replace(adjustments=(columns,))
        for name, columns in zip(adjustments, design.adjustments, strict=True)
    }
    block, batch = comparison.factors.get("block"), comparison.factors.get("batch")
    if block:
        parts = {f"`block` {block.column!r}": bare._replace(block=design.block)} | parts
    for number, contrast in enumerate(contrasts(design)):
        model = make_regression(design, contrast)
        if model is None:
            raise _confounded(_subject(comparison, number), contrast, bare, parts)
        if not model.df:
            context = f"After adjusting for {' and '.join(parts)}" if parts else "In this design"
            raise ValueError(
                f"{context}, the {len(design.condition)} samples have no replicates left to show "
                f"how samples vary: {_subject(comparison, number)} cannot be tested. Adjust for "
                "less, or add samples." + _WITHOUT_BATCH * _has_batch(list(parts))
            )
    if block:
        _warn_about_blocks(design, block)
    if batch and _has_batch(adjustments):
        _warn_about_batches(design.adjustments[-1], batch, comparison.samples)


def _has_batch(names: list[str]) -> bool:
    return any(name.startswith("batch") for name in names)


def _subject(comparison: Comparison, number: int) -> str:
    subject = f"condition {comparison.factors['condition'].column!r}"
    if not comparison.trend:
        subject += f" ({comparison.tested[number]!r} against {comparison.reference!r})"
    if interaction := comparison.factors.get("interaction"):
        levels = f"{comparison.tested_levels[number]!r} against {comparison.reference_level!r}"
        subject = f"interaction of {subject} with {interaction.column!r} ({levels})"
    return f"the {subject}"


def _confounded(
    subject: str, contrast: Contrast, bare: Design, parts: dict[str, Design]
) -> ValueError:
    subject = subject[0].upper() + subject[1:]
    if make_regression(bare, contrast) is None:
        return ValueError(
            f"{subject} cannot be estimated: both columns must vary, and each must vary within "
            "the other's values. Leave out values that lack samples, or leave out `interaction`."
        )
    culprits = [name for name, part in parts.items() if make_regression(part, contrast) is None]
    culprits = culprits or list(parts)
    advice = (
        "Subset to conditions that can be compared, or do not adjust for what is confounded; the "
        "result then includes its effect."
    )
    if _has_batch(culprits):
        advice += (
            f"{_WITHOUT_BATCH} If each condition has several batches of its own, pass the batches "
            "as `sample`, which tests it against the variation between them."
        )
    if culprits[0].startswith("`block`"):
        advice += (
            " If each donor has one condition only, the design is not paired: pass the donors as "
            "`sample`, or name their visits in `interaction` to compare the change between visits."
        )
    return ValueError(
        f"{subject} is confounded with {' and '.join(culprits)}: these samples cannot tell their "
        f"effects apart. {advice}"
    )


def _warn_about_blocks(design: Design, block: Factor) -> None:
    by_condition, by_level = is_between_blocks(design)
    within = [] if by_condition else [design.condition]
    if design.interaction is not None and not by_level:
        within.append(design.interaction)
    if not within:
        return
    cells = np.unique(np.column_stack(within), axis=0, return_inverse=True)[1].ravel()
    n_samples = indicators(block.codes).T @ indicators(cells)
    if unpaired := [block.names[at] for at in np.flatnonzero((n_samples > 0).sum(axis=1) == 1)]:
        what = "one level of `interaction`" if by_condition else "one condition"
        warn(
            f"Blocks {quoted(unpaired)} have {what} only, so they say nothing about the "
            "difference between conditions. The effects rest on the other blocks."
        )
    repeated = [block.names[at] for at in np.flatnonzero(n_samples.max(axis=1) > 1)]
    if repeated and not (by_condition or by_level):  # where donors are compared, each counts once
        warn(
            f"Blocks {quoted(repeated)} have several samples of one condition, which count as "
            "independent evidence. If they are repeats from one donor, the intervals are too "
            "narrow: give them one name in `sample`. Pass batches as `batch`."
        )


def _warn_about_batches(shares: np.ndarray, batch: Factor, samples: list[str]) -> None:
    is_alone = shares[:, (shares > 0).sum(axis=0) == 1].any(axis=1)
    if alone := [samples[at] for at in np.flatnonzero(is_alone)]:
        warn(
            f"Samples {quoted(alone)} each have a batch of {batch.column!r} to themselves, so "
            f"after adjusting for batches they say nothing of the conditions.{_WITHOUT_BATCH}"
        )
