"""How the planning problem's loops over slots are compiled, and the records that they share."""

import numpy as np
from numba import njit

# Kernels fill arrays that they are given. Counting references to those would take most of their time.
kernel = njit(cache=True, error_model="numpy", fastmath=True, _nrt=False)
helper = njit(forceinline=True, error_model="numpy", fastmath=True, _nrt=False, no_cpython_wrapper=True)

SLOT = np.dtype(
    [
        ("kind", np.int8),
        ("mounted", np.int8),  # 1 if the slot has ever had a panel.
        ("age_years", np.int16),  # This and what follows are 0 without a working panel.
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
