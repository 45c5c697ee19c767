"""The numba kernel that takes points through time, one cache-sized block after another."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from epimap.kernels.tape import Array


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, address: Any, block: Any, lanes: Any) -> Any:
    """Call a function from `codegen` by its address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [args[1].type, args[2].type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(types.int64, types.int64, types.int64), emit


@njit(nogil=True)  # type: ignore[untyped-decorator]
def iterate(
    prepare: int,
    step: int,
    table: Array,
    block: Array,
    steps: int,
    recorded: Any,
    every: int,
    records: Array,
) -> None:
    """Advance each column of `table` by `steps`, in place.

    `block` is scratch space of (rows, lanes). After each `every` steps, the rows listed in
    `recorded` go to `records`, which is (time, row, point).
    """
    size, points, address = block.shape[1], table.shape[1], np.int64(block.ctypes.data)
    for first in range(0, points, size):
        lanes = min(size, points - first)
        for row in range(table.shape[0]):
            for lane in range(size):
                block[row, lane] = table[row, first + min(lane, lanes - 1)]
        _call(prepare, address, lanes)
        for record in range(records.shape[0]):
            for _ in range(every):
                _call(step, address, lanes)
            for i in range(recorded.size):
                for lane in range(lanes):
                    records[record, i, first + lane] = block[recorded[i], lane]
        for _ in range(steps - records.shape[0] * every):
            _call(step, address, lanes)
        for row in range(table.shape[0]):
            for lane in range(lanes):
                table[row, first + lane] = block[row, lane]
