"""How each kind of processor multiplies bytes, in LLVM IR, and which kind this one is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from llvmlite import binding, ir
from numba import config
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features

_I8, _I16 = ir.IntType(8), ir.IntType(16)

# A sum of byte products, for which LLVM picks `udot` exactly where the processor has it.
_ARM_PROBE = """
declare i32 @llvm.vector.reduce.add.v16i32(<16 x i32>)
define i32 @probe(<16 x i8> %a, <16 x i8> %b) {
  %wide_a = zext <16 x i8> %a to <16 x i32>
  %wide_b = zext <16 x i8> %b to <16 x i32>
  %products = mul <16 x i32> %wide_a, %wide_b
  %sum = call i32 @llvm.vector.reduce.add.v16i32(<16 x i32> %products)
  ret i32 %sum
}
"""


@dataclass(frozen=True)
class InstructionSet:
    """A tile of `vectors` × `candidates` sums takes half of the processor's vector registers."""

    lanes: int  # of 32 bits, in a register
    vectors: int
    candidates: int
    # (builder, total, a, b): add to each lane of `total` the dot product of its four bytes in `a` and `b`
    add_products: Callable[[Any, Any, Any, Any], Any]


def _vnni(builder: Any, total: Any, a: Any, b: Any) -> Any:
    return _call(builder, "x86.avx512.vpdpbusd.512", total.type, total, a, b)


def _avx2(builder: Any, total: Any, a: Any, b: Any) -> Any:
    """Two products of seven-bit numbers cannot saturate a short."""
    shorts = ir.VectorType(_I16, 2 * total.type.count)
    twos = _call(builder, "x86.avx2.pmadd.ub.sw", shorts, _as_bytes(builder, a), _as_bytes(builder, b))
    return builder.add(
        total, _call(builder, "x86.avx2.pmadd.wd", total.type, twos, shorts([1] * shorts.count))
    )


def _udot(builder: Any, total: Any, a: Any, b: Any) -> Any:
    name = "aarch64.neon.udot.v4i32.v16i8"
    return _call(builder, name, total.type, total, _as_bytes(builder, a), _as_bytes(builder, b))


def _portable(builder: Any, total: Any, a: Any, b: Any) -> Any:
    words, shorts = total.type, ir.VectorType(_I16, 2 * total.type.count)
    a, b = builder.bitcast(a, shorts), builder.bitcast(b, shorts)
    low, eight = shorts([255] * shorts.count), shorts([8] * shorts.count)
    evens = builder.mul(builder.and_(a, low), builder.and_(b, low))
    odds = builder.mul(builder.lshr(a, eight), builder.lshr(b, eight))
    twos = builder.bitcast(builder.add(evens, odds), words)
    fours = builder.add(
        builder.and_(twos, words([0xFFFF] * words.count)), builder.lshr(twos, words([16] * words.count))
    )
    return builder.add(total, fours)


VNNI = InstructionSet(16, 2, 8, _vnni)
AVX2 = InstructionSet(8, 2, 4, _avx2)
UDOT = InstructionSet(4, 4, 4, _udot)
PORTABLE = InstructionSet(4, 2, 4, _portable)


def best_for(triple: str, cpu: str, features: str) -> InstructionSet:
    """For a target as LLVM names it. On ARM the features are empty or partial, and `cpu` implies the rest."""
    if triple.startswith(("aarch64", "arm64")):
        machine = binding.Target.from_triple(triple).create_target_machine(cpu, features)
        return UDOT if "udot" in machine.emit_assembly(binding.parse_assembly(_ARM_PROBE)) else PORTABLE
    listed = features.split(",")
    return VNNI if "+avx512vnni" in listed else AVX2 if "+avx2" in listed else PORTABLE


def best_here() -> InstructionSet:
    """For the target that numba compiles to."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return best_for(
        binding.get_process_triple(),
        binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME,
        get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES,
    )


def _as_bytes(builder: Any, words: Any) -> Any:
    return builder.bitcast(words, ir.VectorType(_I8, 4 * words.type.count))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)
