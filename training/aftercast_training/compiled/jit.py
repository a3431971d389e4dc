"""The two ways in which this package compiles a function."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "nogil": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code in `__pycache__`.

    numba renews that code only when the kernel's own file changes. After editing a function or
    constant that another file's kernel uses, delete `__pycache__`.
    """
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For the body of a loop, which only vectorises once it is part of the loop."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
