"""The inner loop of the Schur complement, in LLVM IR, because the compiler leaves so short a loop scalar."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

BLOCK = 6

_ROW, _INDEX, _LANE = ir.VectorType(ir.DoubleType(), BLOCK), ir.IntType(64), ir.IntType(32)


def _block_product(height: int, depth: int, combine: str) -> Any:
    """`f(out, o, left, i, right, j)` combines out[o] with left[i]ᵀ right[j].

    The arrays are contiguous, and are taken for lists of matrices: `height` × 6 in `out`, `depth` × `height`
    in `left`, and `depth` × 6 in `right`.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def entry(array: int, size: int, index: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, arguments[array]).data
            return builder.gep(
                data, [builder.add(builder.mul(arguments[array + 1], _INDEX(size)), _INDEX(index))]
            )

        def as_vector(pointer: Any) -> Any:
            return builder.bitcast(pointer, _ROW.as_pointer())

        rights = [builder.load(as_vector(entry(4, depth * BLOCK, k * BLOCK)), align=8) for k in range(depth)]
        for i in range(height):
            place = as_vector(entry(0, height * BLOCK, i * BLOCK))
            total = builder.load(place, align=8)
            for k, right in enumerate(rights):
                factor = builder.load(entry(2, depth * height, k * height + i))
                lanes = builder.insert_element(_ROW(None), factor, _LANE(0))
                spread = builder.shuffle_vector(lanes, lanes, ir.VectorType(_LANE, BLOCK)(None))
                product = builder.fmul(spread, right, flags=("contract",))
                total = getattr(builder, combine)(total, product, flags=("contract",))
            builder.store(total, place, align=8)

    def typed(
        typing: Any, out: Any, o: Any, left: Any, i: Any, right: Any, j: Any
    ) -> tuple[Any, Callable[..., None]]:
        return types.void(out, types.int64, left, types.int64, right, types.int64), emit

    typed.__name__ = f"{combine}_product_{height}_{depth}"
    return intrinsic(typed)


add_observation_product = _block_product(BLOCK, 2, "fadd")
add_coupling = _block_product(3, 2, "fadd")
subtract_point_product = _block_product(BLOCK, 3, "fsub")
