"""Compiled functions as an object file, which the audio process can load without compiling."""

import ctypes
import re
from dataclasses import dataclass
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from ..native.rule import Fault, Functions

WATCH = "ancd_watch"  # an ancd_rule_watch
_LIBRARY_TURNS = 128  # what a call of BLAS or LAPACK counts for

# Counts down the watch's turns, and calls its check when there are none left.
_COUNT_TURNS = f"""
define internal void @ancd_count(i64 %turns) alwaysinline {{
  %counter = getelementptr i64, ptr @{WATCH}, i64 1
  %before = load i64, ptr %counter
  %left = sub i64 %before, %turns
  store i64 %left, ptr %counter
  %over = icmp slt i64 %left, 0
  br i1 %over, label %check, label %done, !prof !{{!"branch_weights", i32 1, i32 10000}}
check:
  %function = load ptr, ptr getelementptr (i64, ptr @{WATCH}, i64 2)
  %context = load ptr, ptr getelementptr (i64, ptr @{WATCH}, i64 3)
  call void %function(ptr %context)
  br label %done
done:
  ret void
}}
"""

# numba takes the GIL to look each of these up at its first call, so `load` makes that call. The letters
# are the arguments after the type's: a size, a pointer, or a flag as it stands.
LINEAR_ALGEBRA = {
    "numba_xxdot": "01ppp",
    "numba_xxnrm2": "1p1p",
    "numba_xxgemv": "n11pp1ppp",
    "numba_xxgemm": "nn111pp1p1pp1",
    "numba_xgesv": "11p1pp1",
    "numba_xxgetrf": "11p1p",
    "numba_ez_xxgetri": "1p1p",
    "numba_xxpotrf": "U1p1",
}


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu = {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}
    return llvm.Target.from_default_triple().create_target_machine(opt=3, jit=True, **cpu)


def _with_loops_counted(function: re.Match[str]) -> str:
    """Every loop has a branch to an earlier block. Counted after optimising, it stays vectorised."""
    head, _, body = function[0].partition("\n")
    blocks, seen = [], set()
    for block in body.split("\n\n"):
        seen.add(block.partition(":")[0])
        branch = re.search(r"^  (br|switch) .*", block, re.MULTILINE | re.DOTALL)
        if branch and seen & set(re.findall(r'label %("[^"]*"|[-\w.$]+)', branch[0])):
            block = f"{block[: branch.start()]}  call void @ancd_count(i64 1)\n{branch[0]}"
        blocks.append(block)
    return head + "\n" + "\n\n".join(blocks)


def _optimised(module: Any, target: Any) -> Any:
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_strip_dead_prototype_pass()
    passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
    return module


def watched_module(texts: list[str], entries: list[str]) -> Any:
    """One LLVM module with only what the entries need, in which no loop can go on unseen."""
    target = _target()
    whole = llvm.parse_assembly(f"@{WATCH} = global [4 x i64] zeroinitializer")
    for text in texts:
        module = llvm.parse_assembly(text)
        for function in module.functions:
            if not function.is_declaration and function.name not in entries:
                function.linkage = "internal"
        whole.link_in(module)
    text = re.sub(r"^define .*?^}", _with_loops_counted, str(whole), flags=re.MULTILINE | re.DOTALL)
    calls = rf"^(?=.* call .*@({'|'.join(LINEAR_ALGEBRA)})\()"
    text = re.sub(calls, f"  call void @ancd_count(i64 {_LIBRARY_TURNS})\n", text, flags=re.MULTILINE)
    return _optimised(llvm.parse_assembly(text + _COUNT_TURNS), target)


def _call_once(name: str) -> None:
    function = ctypes.CFUNCTYPE(ctypes.c_int)(llvm.address_of_symbol(name))
    for letter, number_type in zip("sdcz", "fdFD", strict=True):
        ones = [np.ones(2, number_type) for _ in LINEAR_ALGEBRA[name]]
        if name == "numba_ez_xxgetri":
            ones[-1] = np.ones(2, np.intc)  # the pivots
        arguments = (
            ctypes.c_void_p(array.ctypes.data)
            if code == "p"
            else ctypes.c_ssize_t(int(code) if code.isdigit() else ord(code))
            for code, array in zip(LINEAR_ALGEBRA[name], ones, strict=True)
        )
        function(ord(letter), *arguments)


@dataclass(frozen=True, eq=False)
class MachineCode:
    object_file: bytes
    update: str  # symbols, like the next
    output: str | None
    imports: frozenset[str]
    exceptions: dict[int, Fault]
    allocates: bool

    @classmethod
    def of(
        cls, module: Any, update: str, output: str | None, exceptions: dict[int, Fault], allocates: bool
    ) -> "MachineCode":
        imports = frozenset(function.name for function in module.functions if function.is_declaration)
        return cls(_target().emit_object(module), update, output, imports, exceptions, allocates)

    @property
    def manner(self) -> str:
        if not self.allocates:
            return "compiled, with no need for memory while it runs"
        return "compiled; its array expressions or lists allocate memory on the audio thread, unlike loops"

    def load(self) -> Functions:
        """A copy for each controller, as each needs a watch of its own."""
        from numba.core.registry import cpu_target
        from numba.core.runtime import rtsys

        rtsys.initialize(cpu_target.target_context)  # which tells LLVM where numba's helpers are
        for name in self.imports & LINEAR_ALGEBRA.keys():
            _call_once(name)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())
        engine.add_object_file(llvm.ObjectFileRef.from_data(self.object_file))
        engine.finalize_object()
        update, output = (
            engine.get_function_address(name) if name else 0 for name in (self.update, self.output)
        )
        return Functions(update, output, engine.get_global_value_address(WATCH), engine)
