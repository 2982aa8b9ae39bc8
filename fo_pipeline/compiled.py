"""How kernels are compiled.

A kernel allocates nothing and uses only loops and scalar arithmetic: each NumPy routine adds up to a second.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import codegen, event

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# Reordered sums let loops vectorise. The other fast-math flags would assume that there is no NaN.
_ARITHMETIC: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_OPTIONS: dict[str, Any] = {**_ARITHMETIC, "no_cfunc_wrapper": True, "_nrt": False}
_X86_64_V3 = {"+avx", "+avx2", "+bmi", "+bmi2", "+f16c", "+fma", "+lzcnt", "+movbe", "+xsave"}


def _start_from(built: Path) -> None:
    """Use the kernels that were compiled into an image.

    numba caches for one model of processor, so all that can run x86-64-v3 are taken for that. And it reads a cache only
    where it may also write, so the kernels are copied there. Wherever this fails, they compile on first use.
    """
    if "NUMBA_CPU_NAME" not in os.environ and set(codegen.get_host_cpu_features().split(",")) >= _X86_64_V3:
        os.environ.update(NUMBA_CPU_NAME="x86-64-v3", NUMBA_CPU_FEATURES="")
        numba.config.reload_config()
    if (folder := os.environ.get("NUMBA_CACHE_DIR")) and not (writable := Path(folder)).exists():
        with suppress(OSError), tempfile.TemporaryDirectory(dir=writable.parent) as scratch:
            shutil.copytree(built, Path(scratch, "kernels")).rename(writable)  # at once, as workers start together


if _built := os.environ.get("FO_PIPELINE_BUILT_KERNELS"):
    _start_from(Path(_built))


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
