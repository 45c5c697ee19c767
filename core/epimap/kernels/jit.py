"""numba's compiler, with its cache on disk where that works."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function now, to run without the GIL.

    These kernels hold nothing of any model. numba keeps them beside the source, or in the user's
    own cache, under its version and the processor's name.
    """

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            return njit(signature, nogil=True, error_model="numpy", cache=True)(function)
        except Exception:
            # Nowhere to write, or a damaged file. The cache only saves a second or two.
            return njit(signature, nogil=True, error_model="numpy")(function)

    return compiled
