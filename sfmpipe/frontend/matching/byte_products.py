"""The matcher's inner loop, in LLVM IR, because no compiler finds the byte dot-product instructions itself.

Each vector lane holds one query, and a score carries its candidate's index in its low bits, so the best
few are kept by minima and maxima alone, with no branch and no reduction across lanes.
All arithmetic is on integers: every processor gives the same answer, only sooner or later.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

_FEATURES = (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES).split(",")
_VNNI, _AVX2 = "+avx512vnni" in _FEATURES, "+avx2" in _FEATURES

# A tile of _VECTORS × CANDIDATE_TILE sums takes half of the processor's vector registers.
_LANES, _VECTORS, CANDIDATE_TILE = (16, 2, 8) if _VNNI else (8, 2, 4) if _AVX2 else (4, 2, 4)
QUERY_TILE = _LANES * _VECTORS
WORDS = 32  # of four bytes, in a descriptor
BEST = 4  # scores kept for each query
INDEX_BITS = 9  # what a score of 128 seven-bit products leaves of 32 bits
LOWEST = -(2**31)

_I8, _I16, _I32, _I64 = (ir.IntType(bits) for bits in (8, 16, 32, 64))
_VECTOR = ir.VectorType(_I32, _LANES)


@intrinsic
def scan_tile(
    typing: Any, queries: Any, candidates: Any, biases: Any, top: Any
) -> tuple[Any, Callable[..., Any]]:
    """Fill `top` (BEST, QUERY_TILE) with each query's greatest values of (2 q·c << INDEX_BITS) + bias.

    All are contiguous int32: `queries` (WORDS, QUERY_TILE), `candidates` (n, WORDS) and their `biases` (n,),
    where n is a multiple of CANDIDATE_TILE. No byte may exceed 127.
    """
    return types.void(queries, candidates, biases, top), _emit_scan


def _emit_scan(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    queries, candidates, biases, top = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )

    def address(array: Any, index: Any, stride: int, offset: int) -> Any:
        return builder.gep(array.data, [builder.add(builder.mul(index, _I64(stride)), _I64(offset))])

    def lanes(array: Any, row: Any, vector: int) -> Any:
        return builder.bitcast(address(array, row, QUERY_TILE, vector * _LANES), _VECTOR.as_pointer())

    def spread(scalar: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), scalar, _I32(0))
        return builder.shuffle_vector(first, first, _VECTOR(None))

    def variable(value: int) -> Any:
        return cgutils.alloca_once_value(builder, _VECTOR([value] * _LANES))

    state = [[variable(LOWEST) for _ in range(BEST)] for _ in range(_VECTORS)]
    with cgutils.for_range(builder, builder.sdiv(biases.nitems, _I64(CANDIDATE_TILE))) as tile:
        first = builder.mul(tile.index, _I64(CANDIDATE_TILE))
        sums = {cell: variable(0) for cell in product(range(CANDIDATE_TILE), range(_VECTORS))}
        with cgutils.for_range(builder, _I64(WORDS)) as word:
            loaded = [builder.load(lanes(queries, word.index, v), align=4) for v in range(_VECTORS)]
            at = builder.add(builder.mul(first, _I64(WORDS)), word.index)
            for (c, v), total in sums.items():
                other = spread(builder.load(address(candidates, at, 1, c * WORDS)))
                builder.store(_add_products(builder, builder.load(total), loaded[v], other), total)
        for (c, v), total in sums.items():
            shifted = builder.shl(builder.load(total), _VECTOR([INDEX_BITS + 1] * _LANES))
            score = builder.add(shifted, spread(builder.load(address(biases, first, 1, c))))
            for slot in state[v]:
                held = builder.load(slot)
                wins = builder.icmp_signed(">", score, held)
                builder.store(builder.select(wins, score, held), slot)
                score = builder.select(wins, held, score)
    for v, row in product(range(_VECTORS), range(BEST)):
        builder.store(builder.load(state[v][row]), lanes(top, _I64(row), v), align=4)
    return context.get_dummy_value()


def _add_products(builder: Any, total: Any, a: Any, b: Any) -> Any:
    """Add to each lane of `total` the dot product of that lane's four bytes in `a` and in `b`."""

    def call(name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), values)

    if _VNNI:
        return call("avx512.vpdpbusd.512", _VECTOR, total, a, b)
    bytes_, shorts = ir.VectorType(_I8, 4 * _LANES), ir.VectorType(_I16, 2 * _LANES)
    if _AVX2:  # two products of seven-bit numbers cannot saturate a short
        twos = call("avx2.pmadd.ub.sw", shorts, builder.bitcast(a, bytes_), builder.bitcast(b, bytes_))
        return builder.add(total, call("avx2.pmadd.wd", _VECTOR, twos, shorts([1] * shorts.count)))

    a, b = builder.bitcast(a, shorts), builder.bitcast(b, shorts)
    low, eight = shorts([255] * shorts.count), shorts([8] * shorts.count)
    evens = builder.mul(builder.and_(a, low), builder.and_(b, low))
    odds = builder.mul(builder.lshr(a, eight), builder.lshr(b, eight))
    twos = builder.bitcast(builder.add(evens, odds), _VECTOR)
    fours = builder.add(
        builder.and_(twos, _VECTOR([0xFFFF] * _LANES)), builder.lshr(twos, _VECTOR([16] * _LANES))
    )
    return builder.add(total, fours)
