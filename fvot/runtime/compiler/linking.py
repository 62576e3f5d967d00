"""From kernels to one object file, through Numba. This module is imported only to compile."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core.datamodel import default_manager
from numba.extending import register_jitable

from fvot.runtime.compiler.vectors import Buffer
from fvot.runtime.lanes import Storage

# Dividing by zero gives infinity, as in NumPy, so that no kernel can raise.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
# The bits of x86's MXCSR that treat subnormal numbers as zero.
_FLUSH_TO_ZERO = 0x8040


def object_code(
    kernels: Mapping[str, tuple[Callable[..., None], Sequence[Any]]],
    helpers: Sequence[Callable[..., Any]],
    width: int,
    machine: Any,
) -> bytes:
    """Machine code with one function a kernel, which takes the address of its packed arguments.

    Args:
        kernels: By the name to give it, each function and its `parameters`.
        helpers: The functions that they call.
        width: Of their vectors.
        machine: LLVM's target machine.
    """
    for helper in helpers:
        _register(helper)
    library = binding.parse_assembly("")
    for name, (function, parameters) in kernels.items():
        kinds = [_numba_type(parameter, width) for parameter in parameters]
        compiled = _compile(function, *kinds)
        library.link_in(binding.parse_assembly(compiled.inspect_llvm()))
        library.link_in(_entry(name, compiled.native_name, kinds, machine.triple))
    # Once LLVM sees that no kernel returns an error, all that refers to Python or Numba is dead.
    for item in (*library.functions, *library.global_variables):
        if not item.is_declaration and item.name not in kernels:
            item.linkage = "internal"
    passes = binding.create_new_module_pass_manager()
    passes.add_ipsccp_pass()
    passes.add_simplify_cfg_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(library, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    needed = [item.name for item in library.functions if item.is_declaration]
    if outside := [name for name in needed if not name.startswith("llvm.")]:
        raise TypeError(f"Kernels must not allocate or raise, but one calls {outside}.")
    return machine.emit_object(library)


@cache
def _compile(function: Callable[..., None], *kinds: types.Type) -> Any:
    return numba.cfunc(types.void(*kinds), **_OPTIONS)(function)


@cache
def _register(helper: Callable[..., Any]) -> None:
    register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(helper)


def _numba_type(parameter: Any, width: int) -> types.Type:
    if isinstance(parameter, Storage):
        return Buffer(getattr(types, parameter.dtype.__name__), width if parameter.vectors else 0)
    if isinstance(parameter, tuple):
        named, fields = parameter
        return types.BaseTuple.from_types([_numba_type(field, width) for field in fields], named)
    return types.float64 if parameter is float else types.int64


def _entry(name: str, target: str, kinds: Sequence[types.Type], triple: str) -> Any:
    """A module whose function `name` unpacks the arguments and calls `target`."""
    module, word = ir.Module(), ir.IntType(32)
    arguments = [default_manager[kind].get_value_type() for kind in kinds]
    callee = ir.Function(module, ir.FunctionType(ir.PointerType(), arguments), target)
    packed = ir.LiteralStructType(arguments)
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [packed.as_pointer()]), name)
    builder = ir.IRBuilder(entry.append_basic_block())
    values = builder.load(entry.args[0], align=1)
    call = [builder.extract_value(values, k) for k in range(len(arguments))]
    if triple.startswith("x86_64"):
        # Products of densities in empty space underflow, and x86 is slow on subnormal numbers.
        access = ir.FunctionType(ir.VoidType(), [word.as_pointer()])
        read, write = (
            ir.Function(module, access, f"llvm.x86.sse.{op}mxcsr") for op in ("st", "ld")
        )
        old, new = builder.alloca(word), builder.alloca(word)
        builder.call(read, [old])
        builder.store(builder.or_(builder.load(old), word(_FLUSH_TO_ZERO)), new)
        builder.call(write, [new])
        builder.call(callee, call)
        builder.call(write, [old])
    else:
        builder.call(callee, call)
    builder.ret_void()
    return binding.parse_assembly(str(module))
