"""The matcher's inner loop, in LLVM IR, because no compiler finds the byte dot-product instructions itself.

Each vector lane holds one query, and a score carries its candidate's index in its low bits, so the best
few are kept by minima and maxima alone, with no branch and no reduction across lanes.
All arithmetic is on integers: every processor gives the same answer, only sooner or later.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sfmpipe.frontend.matching.instruction_sets import InstructionSet, best_here

_HERE = best_here()
QUERY_TILE, CANDIDATE_TILE = _HERE.lanes * _HERE.vectors, _HERE.candidates
WORDS = 32  # of four bytes, in a descriptor
BEST = 4  # scores kept for each query
INDEX_BITS = 9  # what a score of 128 seven-bit products leaves of 32 bits
LOWEST = -(2**31)

_I32, _I64 = ir.IntType(32), ir.IntType(64)


@intrinsic
def scan_tile(
    typing: Any, queries: Any, candidates: Any, biases: Any, top: Any
) -> tuple[Any, Callable[..., Any]]:
    """Fill `top` (BEST, QUERY_TILE) with each query's greatest values of (2 q·c << INDEX_BITS) + bias.

    All are contiguous int32: `queries` (WORDS, QUERY_TILE), `candidates` (n, WORDS) and their `biases` (n,),
    where n is a multiple of CANDIDATE_TILE. No byte may exceed 127.
    """
    return types.void(queries, candidates, biases, top), _lower_scan


def _lower_scan(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    queries, candidates, biases, top = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    emit_scan(builder, _HERE, queries.data, candidates.data, biases.data, biases.nitems, top.data)
    return context.get_dummy_value()


def emit_scan(
    builder: Any, target: InstructionSet, queries: Any, candidates: Any, biases: Any, count: Any, top: Any
) -> None:
    """The code of `scan_tile`, on pointers and the `count` of candidates."""
    register = ir.VectorType(_I32, target.lanes)

    def address(array: Any, index: Any, stride: int, offset: int) -> Any:
        return builder.gep(array, [builder.add(builder.mul(index, _I64(stride)), _I64(offset))])

    def lanes(array: Any, row: Any, vector: int) -> Any:
        return builder.bitcast(
            address(array, row, target.vectors * target.lanes, vector * target.lanes), register.as_pointer()
        )

    def spread(scalar: Any) -> Any:
        first = builder.insert_element(register(None), scalar, _I32(0))
        return builder.shuffle_vector(first, first, register(None))

    def variable(value: int) -> Any:
        return cgutils.alloca_once_value(builder, register([value] * target.lanes))

    state = [[variable(LOWEST) for _ in range(BEST)] for _ in range(target.vectors)]
    with cgutils.for_range(builder, builder.sdiv(count, _I64(target.candidates))) as tile:
        first = builder.mul(tile.index, _I64(target.candidates))
        sums = {cell: variable(0) for cell in product(range(target.candidates), range(target.vectors))}
        with cgutils.for_range(builder, _I64(WORDS)) as word:
            loaded = [builder.load(lanes(queries, word.index, v), align=4) for v in range(target.vectors)]
            at = builder.add(builder.mul(first, _I64(WORDS)), word.index)
            for (c, v), total in sums.items():
                other = spread(builder.load(address(candidates, at, 1, c * WORDS)))
                builder.store(target.add_products(builder, builder.load(total), loaded[v], other), total)
        for (c, v), total in sums.items():
            shifted = builder.shl(builder.load(total), register([INDEX_BITS + 1] * target.lanes))
            score = builder.add(shifted, spread(builder.load(address(biases, first, 1, c))))
            for slot in state[v]:
                held = builder.load(slot)
                wins = builder.icmp_signed(">", score, held)
                builder.store(builder.select(wins, score, held), slot)
                score = builder.select(wins, held, score)
    for v, row in product(range(target.vectors), range(BEST)):
        builder.store(builder.load(state[v][row]), lanes(top, _I64(row), v), align=4)
