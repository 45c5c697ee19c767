"""LLVM's compiler, from IR to object code.

This file imports nothing of Epimap, so that it starts in a moment as a program of its own.
"""

import sys
from functools import cache
from typing import Any

import llvmlite.binding as llvm


def object_code(text: str, processor: str, features: str) -> bytes:
    machine = _machine(processor, features)
    # A context of its own, because LLVM keeps a context's constants until it is closed.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple = llvm.get_process_triple()
        module.data_layout = str(machine.target_data)
        return bytes(machine.emit_object(module))


@cache
def _machine(processor: str, features: str) -> Any:
    return target().create_target_machine(processor, features, opt=2, jit=True)


@cache
def target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple())


if __name__ == "__main__":
    sys.stdout.buffer.write(object_code(sys.stdin.buffer.read().decode(), *sys.argv[1:]))
