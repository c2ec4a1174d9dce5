"""Warnings, and the parts that errors and warnings share."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches

_PACKAGE = __name__.partition(".")[0]
_MAX_LISTED = 10  # names; a longer list is not read


def warn(message: str) -> None:
    """Issue a ``UserWarning`` that points at the first frame outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def unknown_name(kind: str, name: object, options: Iterable[object]) -> ValueError:
    """Build the error for a name that is not among ``options``, suggesting close ones."""
    known = list(dict.fromkeys(str(option) for option in options))
    folded = get_close_matches(str(name).casefold(), {option.casefold() for option in known})
    close = [option for match in folded for option in known if option.casefold() == match]
    if close:
        advice = f"Did you mean {' or '.join(map(repr, close))}?"
    elif known:
        advice = f"Choose from {quoted(known)}."
    else:
        advice = "There are none to choose from."
    return ValueError(f"Unknown {kind} {name!r}. {advice}")


def quoted(names: Iterable[object]) -> str:
    """List names for a message, cutting a long list short."""
    shown = [repr(str(name)) for name in names]
    rest = f" and {len(shown) - _MAX_LISTED} more" if len(shown) > _MAX_LISTED else ""
    return ", ".join(shown[:_MAX_LISTED]) + rest
