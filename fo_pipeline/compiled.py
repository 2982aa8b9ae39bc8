"""How kernels are compiled.

A kernel allocates nothing and uses only loops and scalar arithmetic: each NumPy routine adds up to a second.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordered sums let loops vectorise. The other fast-math flags would assume that there is no NaN.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS: dict[str, Any] = {**_ARITHMETIC, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Kernel) -> Kernel:
    """Compile on first use. The cache watches only the kernel's own file, so a kernel calls none from another."""
    try:
        return cast(Kernel, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder to cache in, as in a read-only container
        return cast(Kernel, numba.njit(nogil=True, **_OPTIONS)(function))


def part_of_kernel(function: Kernel) -> Kernel:
    """For a function that only kernels call."""
    return numba.extending.register_jitable(**_OPTIONS)(function)


@contextmanager
def on_first_compile(tell: Callable[[], None]) -> Iterator[None]:
    once = cache(tell)

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            once()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
