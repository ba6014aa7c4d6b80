"""Has LLVM turn IR into an object file for a processor, which need not be this machine's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import llvmlite.binding as llvm

from ..turns import end_turn
from .machine import Linker, Processor

# llvmlite's targets and engines are set up through global state.
LLVM_LOCK = threading.RLock()


class _Addressing(NamedTuple):
    """How code refers to its constants and to other functions, in LLVM's words."""

    relocation_model: str
    code_model: str


_ADDRESSING = {
    # JITLink keeps code and constants within 2 GB of each other, so instructions can read constants in place.
    Linker.jitlink: _Addressing(relocation_model="pic", code_model="small"),
    # MCJIT may put them anywhere, so the code holds whole addresses. It is llvmlite's default for a JIT.
    Linker.mcjit: _Addressing(relocation_model="default", code_model="large"),
}

_CODEGEN_LEVEL = 2  # LLVM's usual effort in choosing instructions and registers
_OPTIMISER_LEVEL = 1  # the graph has already folded constants and shared expressions


def target_machine(processor: Processor) -> llvm.TargetMachine:
    """LLVM's code generator for a processor. The caller holds `LLVM_LOCK`."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()

    triple = processor.triple
    if processor.is_windows:
        # MCJIT can abort on Windows's own format, COFF (https://github.com/llvm/llvm-project/issues/55386). So the
        # code goes into an ELF file, as llvmlite does by default. It keeps Windows's calling convention.
        triple += "-elf"

    addressing = _ADDRESSING[processor.chosen_linker]
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=processor.name,
        features=processor.features,
        opt=_CODEGEN_LEVEL,
        reloc=addressing.relocation_model,
        codemodel=addressing.code_model,
        jit=True,
    )


def parse(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    """The module in a text of IR, meant for `machine`. Raises if it is not valid, where compiling it would abort."""
    module = llvm.parse_assembly(source)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    module.verify()
    return module


def object_code(source: str, processor: Processor, polished: bool) -> bytes:
    """The object file of a text of IR.

    polished: whether to run LLVM's optimiser too, which can take longer than all the rest of compiling.
    """
    end_turn()
    with LLVM_LOCK:
        machine = target_machine(processor)
        module = parse(source, machine)
        if polished:
            _optimise(module, machine)
        with _keeping_the_order():
            return bytes(machine.emit_object(module))


@contextmanager
def _keeping_the_order() -> Iterator[None]:
    """Turns off LLVM's scheduler, which would undo `ordering`. An LLVM that lacks this option ignores it.

    The option holds for the whole process, in which Numba may use LLVM too, so it is turned on again afterwards.
    """
    llvm.set_option("episweep", "-enable-misched=false")
    try:
        yield
    finally:
        llvm.set_option("episweep", "-enable-misched=true")


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=_OPTIMISER_LEVEL)
    # The code is vectorised and unrolled already.
    options.loop_unrolling = False
    options.loop_vectorization = False
    options.slp_vectorization = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)
