"""Which warnings fail a test: ours and those that our code causes, and no others."""

import warnings

import pytest

from scanpy_cremid._runtime.messages import warn
from tests.fitting import warns_only

CAUSED = [DeprecationWarning, PendingDeprecationWarning, FutureWarning, RuntimeWarning]


def test_an_unexpected_warning_of_ours_fails():
    with pytest.raises(UserWarning, match="ours"):
        warn("ours")
    with pytest.raises(AssertionError, match="ours"), warns_only():
        warn("ours")


@pytest.mark.parametrize("category", CAUSED)
def test_a_warning_that_our_code_causes_fails(category):
    with pytest.raises(category), warns_only():
        warnings.warn_explicit("old", category, "fit.py", 1, "scanpy_cremid._pipeline.fit")


@pytest.mark.parametrize("category", [UserWarning, *CAUSED])
def test_another_librarys_warning_passes(category):
    with warnings.catch_warnings(record=True) as caught:
        warnings.warn("theirs", category, stacklevel=1)
    assert len(caught) == 1
    with warns_only("ours"):
        warnings.warn("not ours", category, stacklevel=1)
        warn("ours")
