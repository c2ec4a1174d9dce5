"""Remember the peers' results, keyed on their input. Times are never remembered."""

import hashlib
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
import pooch
from anndata import AnnData

Arrays = dict[str, np.ndarray]


@dataclass
class Policy:
    """Where results are kept, and which peers may run when theirs is not there."""

    directory: Path = pooch.os_cache("scanpy-cremid") / "benchmarks"
    run_peers: bool = True
    run_slow_peers: bool = False


policy = Policy()


class NoResultError(Exception):
    """A peer has no result. The message is what a table shows in its place."""


def require_permission(*, slow: bool = False) -> None:
    """Raise ``NoResultError`` unless the policy lets a peer run."""
    if not policy.run_peers or (slow and not policy.run_slow_peers):
        raise NoResultError("not run")


def cached(*, slow: bool = False) -> Callable[[Callable[..., Arrays]], Callable[..., Arrays]]:
    """Keep a peer's arrays on disk. ``slow`` marks one that needs hours to fill its table."""

    def decorate(peer: Callable[..., Arrays]) -> Callable[..., Arrays]:
        @wraps(peer)
        def recall_or_run(*arguments: Any) -> Arrays:
            path = policy.directory / peer.__name__ / f"{fingerprint(arguments)}.npz"
            if not path.exists():
                require_permission(slow=slow)
                _save(path, peer(*arguments))
            with np.load(path) as saved:
                return dict(saved)

        return recall_or_run

    return decorate


def fingerprint(arguments: Iterable[Any]) -> str:
    """A digest of data sets' values and groups, of arrays, and of anything else's text."""
    digest = hashlib.sha256()
    for argument in arguments:
        if isinstance(argument, AnnData):
            digest.update(repr(argument.shape).encode())
            digest.update(np.asarray(argument.X, dtype=np.float32).tobytes())
            digest.update(argument.obs["sample"].cat.codes.to_numpy(np.int64).tobytes())
        elif isinstance(argument, np.ndarray):
            digest.update(argument.tobytes())
        else:
            digest.update(f"{argument},".encode())
    return digest.hexdigest()[:32]


def _save(path: Path, arrays: dict[str, Any]) -> None:
    # Another run may be reading the cache, so a file appears whole or not at all.
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with partial.open("wb") as file:
        np.savez(file, **arrays)
    partial.replace(path)
