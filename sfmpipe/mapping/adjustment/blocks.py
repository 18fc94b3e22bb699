"""The inner loop of the Schur complement, in LLVM IR, because the compiler leaves so short a loop scalar."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 6

_ROW, _INDEX, _LANE = ir.VectorType(ir.DoubleType(), BLOCK), ir.IntType(64), ir.IntType(32)


def _block_product(depth: int, combine: str) -> Any:
    """`f(out, o, left, l, right, r)` combines the o-th 6 × 6 block of `out` with left[l]ᵀ right[r].

    The arrays are contiguous, and are taken for lists of blocks. Those of `left` and `right` have `depth` rows.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row(array: int, height: int, index: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            start = builder.add(
                builder.mul(arguments[array + 1], _INDEX(height * BLOCK)), _INDEX(index * BLOCK)
            )
            return builder.gep(data, [start])

        def as_vector(pointer: Any) -> Any:
            return builder.bitcast(pointer, _ROW.as_pointer())

        rights = [builder.load(as_vector(row(4, depth, k)), align=8) for k in range(depth)]
        for i in range(BLOCK):
            place = as_vector(row(0, BLOCK, i))
            total = builder.load(place, align=8)
            for k, right in enumerate(rights):
                factor = builder.load(builder.gep(row(2, depth, k), [_INDEX(i)]))
                lanes = builder.insert_element(_ROW(None), factor, _LANE(0))
                spread = builder.shuffle_vector(lanes, lanes, ir.VectorType(_LANE, BLOCK)(None))
                product = builder.fmul(spread, right, flags=("contract",))
                total = getattr(builder, combine)(total, product, flags=("contract",))
            builder.store(total, place, align=8)

    def typed(
        typing: Any, out: Any, o: Any, left: Any, i: Any, right: Any, j: Any
    ) -> tuple[Any, Callable[..., None]]:
        return types.void(out, types.int64, left, types.int64, right, types.int64), emit

    typed.__name__ = f"{combine}_product_{depth}"
    return intrinsic(typed)


add_observation_product = _block_product(2, "fadd")
subtract_point_product = _block_product(3, "fsub")
