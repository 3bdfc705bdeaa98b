"""How the planning problem's loops over slots are compiled, and the records that they share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Kernels fill arrays that they are given. Counting references to those would take much of their time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": True, "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and that allocates nothing."""
    return cast(_Function, njit(cache=True, **_OPTIONS)(function))


def helper(function: _Function) -> _Function:
    """Compile a function into the kernels that call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(_Function, njit(**options)(function))


SLOT = np.dtype(
    [
        ("kind", np.uint8),
        ("mounted", np.uint8),  # 1 if the slot has ever had a panel.
        ("age_years", np.uint16),  # This and what follows are 0 without a working panel.
        ("peak_kw", np.float32),
        ("new_kwh", np.float32),  # A year's output when it was new.
        ("health", np.float32),  # The share of that which is left.
        ("resale", np.float32),
    ]
)
"""Small, so that a batch of roofs stays in the processor's cache."""

KIND = np.dtype(
    [
        ("peak_kw", float),
        ("price", float),
        ("life_years", float),
        ("degradation", float),
        ("degradation_deviation", float),
        ("is_new", float),
    ]
)
"""A panel in the catalogue, at today's rating and price."""
