"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

# Without numba's runtime, a kernel that allocates does not compile. There is no fastmath: it
# drops NaN checks, and would let the live loop and a campaign round differently.
OPTIONS = {"_nrt": False, "error_model": "numpy"}

Record = Any  # one row of a Memory block
Equations = Callable[[Any, Any, Any, Any], None]  # a model's program: (x, u, p, out)
Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Let compiled code call a function. Inlining carries constant shapes into its loops."""
    return cast(
        Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **OPTIONS)(function)
    )
