"""Tell this package's warnings from other libraries', which must never fail a test.

Ours point at the caller's line, as many of theirs do, so no filter by module can tell them apart.
"""

from scanpy_cremid._runtime import messages


class OwnWarning(UserWarning):
    """What ``messages.warn`` issues while the tests run."""


def make_them_errors(config):
    messages.UserWarning = OwnWarning  # shadows the built-in name in that module alone
    config.addinivalue_line("filterwarnings", f"error::{__name__}.OwnWarning")
