"""The matcher's loop, cross-compiled for ARM."""

import re

import pytest
from llvmlite import binding, ir

from sfmpipe.frontend.matching.byte_products import emit_scan
from sfmpipe.frontend.matching.instruction_sets import best_for

MAC, LINUX = "arm64-apple-darwin", "aarch64-unknown-linux-gnu"
LISTED_ON_LINUX = "+neon,+fp-armv8,+crc"  # a Mac lists nothing


@pytest.fixture(autouse=True)
def other_targets():
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        binding.Target.from_triple(LINUX)
    except RuntimeError:
        pytest.skip("this llvmlite was built without ARM")


def compiled(triple, cpu, features):
    """The target machine, and an optimised module with the function `scan`."""
    source, pointer = ir.Module(), ir.IntType(32).as_pointer()
    source.triple = triple
    kind = ir.FunctionType(ir.VoidType(), [pointer, pointer, pointer, ir.IntType(64), pointer])
    function = ir.Function(source, kind, "scan")
    builder = ir.IRBuilder(function.append_basic_block())
    emit_scan(builder, best_for(triple, cpu, features), *function.args)
    builder.ret_void()
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, features, opt=3)
    module = binding.parse_assembly(str(source))
    module.verify()
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(3))
    passes.getModulePassManager().run(module, passes)
    return machine, module


def blocks(*target):
    machine, module = compiled(*target)
    return re.split(
        r"^\.?LBB\w+:|^(?://|;) %bb.*|^\tb\..*", machine.emit_assembly(module), flags=re.MULTILINE
    )


@pytest.mark.parametrize(
    "target",
    [(MAC, "apple-m1", ""), (LINUX, "neoverse-n1", LISTED_ON_LINUX), (LINUX, "generic", "+neon,+dotprod")],
)
def test_the_inner_loop_is_dot_products_that_stay_in_registers(target):
    loop = max(blocks(*target), key=lambda block: block.count("udot"))
    operations = re.findall(r"^\t([a-z]\w*)", loop, re.MULTILINE)
    assert operations.count("udot") >= max(16, len(operations) / 2)
    assert not {"str", "stp", "stur", "mul", "bl"} & set(operations)


@pytest.mark.parametrize("cpu", ["cortex-a72", "generic"])
def test_an_arm_without_them_gets_portable_code(cpu):
    code = "".join(blocks(LINUX, cpu, LISTED_ON_LINUX))
    assert "udot" not in code
    assert re.search(r"(mul|mla)\tv\d+\.8h", code)
