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
    updated: int,
    points: Any,
    block: Array,
    steps: int,
    recorded: Any,
    every: int,
    records: Array,
) -> None:
    """Advance the columns `points` of `table` by `steps`. Its first `updated` rows change.

    `block` is scratch space of (rows, lanes). After each `every` steps, the rows listed in
    `recorded` go to `records`, which is (time, row, position in `points`).
    """
    size, address = block.shape[1], np.int64(block.ctypes.data)
    for first in range(0, points.size, size):
        lanes = min(size, points.size - first)
        # Spare lanes keep what they held. They are computed too, but never read.
        for row in range(table.shape[0]):
            for lane in range(lanes):
                block[row, lane] = table[row, points[first + lane]]
        _call(prepare, address, lanes)
        for record in range(records.shape[0]):
            for _ in range(every):
                _call(step, address, lanes)
            for i in range(recorded.size):
                for lane in range(lanes):
                    records[record, i, first + lane] = block[recorded[i], lane]
        for _ in range(steps - records.shape[0] * every):
            _call(step, address, lanes)
        for row in range(updated):
            for lane in range(lanes):
                table[row, points[first + lane]] = block[row, lane]
