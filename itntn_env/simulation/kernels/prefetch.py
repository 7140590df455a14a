"""Asks the processor to start loading memory that will be needed soon. It changes no result.

A batch outgrows the nearest caches, and an episode's rows are too short for the processor to
notice in time that they are being read in order.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from itntn_env.simulation.kernels.compiling import inlined

_CACHE_LINE_BYTES = 64


@intrinsic  # type: ignore[untyped-decorator]
def _prefetch_address(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        flag, pointer = ir.IntType(32), builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, flag(0), flag(2), flag(1)])  # read, second level, data

    return types.void(types.intp), emit


@inlined
def prefetch(array: NDArray[Any]) -> None:
    """For a contiguous array."""
    for offset in range(0, array.nbytes, _CACHE_LINE_BYTES):
        _prefetch_address(array.ctypes.data + offset)
