"""How kernels are compiled."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordered sums let loops vectorise. The other fast-math flags would assume that there is no NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def kernel(function: Kernel) -> Kernel:
    """Compile on first use. The cache watches only the kernel's own file, so a kernel calls none from another."""
    try:
        return cast(Kernel, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder to cache in, as in a read-only container
        return cast(Kernel, numba.njit(**_OPTIONS)(function))
