"""Machine code: how it is loaded, and how its arguments reach it.

It allocates nothing, returns nothing and cannot raise. So it needs nothing of Numba, which is
imported only to compile: loading takes a tenth of the time that importing Numba does. And a call is
just two addresses, which any thread can run without Python.
"""

from __future__ import annotations

import array
import ctypes
import math
import struct
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_type_hints

from fvot.runtime import cache as disk
from fvot.runtime.lanes import WIDTH, WIDTHS, Storage, Window, address_of

Function = TypeVar("Function", bound=Callable[..., Any])


class Entry(NamedTuple):
    """A compiled function, which takes the address of its packed arguments."""

    address: int
    run: Callable[[int], None]


class Call:
    """An entry with its arguments, as `pack` gives them. It keeps alive whatever it `holds`."""

    __slots__ = "_holds", "_run", "addresses"

    def __init__(self, entry: Entry, words: Sequence[int], holds: object) -> None:
        packed = array.array("q", words)
        self._run, self._holds = entry.run, (packed, holds)
        self.addresses = entry.address, packed.buffer_info()[0]

    def __call__(self) -> None:
        self._run(self.addresses[1])


class MachineCode:
    """Functions that are compiled together, at the first call of any, and cached as one file.

    Args:
        name: What messages call them.
        widths: The numbers of lanes that their vectors may have.
    """

    def __init__(self, name: str = "kernels", widths: Sequence[int] = WIDTHS) -> None:
        self._name, self.widths = name, widths
        self._functions: list[Callable[..., None]] = []
        self._helpers: list[Callable[..., Any]] = []
        self._entries: dict[int, dict[Callable[..., None], Entry]] = {}
        self._engines: list[Any] = []  # They own the machine code.
        self._lock = threading.Lock()

    def inline(self, function: Function) -> Function:
        """Let the compiled functions call this one. It stays a plain one for Python."""
        self._helpers.append(function)
        return function

    def export(self, function: Function) -> Function:
        """Give a function an `Entry`. Its annotations are its signature."""
        self._functions.append(function)
        self._entries.clear()
        return function

    def load(self, width: int = WIDTH) -> dict[Callable[..., None], Entry]:
        """The entries for vectors of `width` lanes. They are compiled if no cache has them."""
        if (entries := self._entries.get(width)) is None:
            with self._lock:
                entries = self._entries[width] = self._entries.get(width) or self._link(width)
        return entries

    def _link(self, width: int) -> dict[Callable[..., None], Entry]:
        from llvmlite import binding

        def build() -> bytes:
            from fvot.runtime.compiler.linking import object_code

            kernels = {name: (code, parameters(code)) for name, code in named.items()}
            return object_code(kernels, self._helpers, width, machine)

        machine, processor = _host()
        named = {f"{code.__module__}.{code.__name__}": code for code in self._functions}
        what = self._name + f" for {width} lanes" * (len(self.widths) > 1)
        code = disk.cached(what, [*self._functions, *self._helpers], processor, build)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self._engines.append(engine)
        kind = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
        addresses = {code: engine.get_function_address(name) for name, code in named.items()}
        return {code: Entry(address, kind(address)) for code, address in addresses.items()}


@cache
def parameters(annotated: Any) -> tuple[Any, ...]:
    """For each parameter or field: a `Storage`, a type of number, or (named tuple, its fields)."""
    kinds = []
    for name, hint in get_type_hints(annotated, include_extras=True).items():
        if hasattr(hint, "_fields"):
            kinds.append((hint, parameters(hint)))
        elif name != "return":
            kinds.append(getattr(hint, "__metadata__", [hint])[0])
    return tuple(kinds)


def pack(kinds: tuple[Any, ...], values: Any, words: list[int]) -> int:
    """Append values as the 8-byte words that the compiler's entry points read.

    Returns:
        The widest vectors that fit the lanes of all the arrays.
    """
    width = WIDTH
    for kind, value in zip(kinds, values, strict=True):
        if type(kind) is Storage:
            array, start = (value.values, value.rows.start) if type(value) is Window else (value, 0)
            if not (array.dtype.type is kind.dtype and array.flags.c_contiguous):
                raise TypeError(
                    f"A kernel needs a contiguous {kind}, not an array of {array.dtype}."
                )
            count, lanes = len(array), array.shape[-1]
            stride = array.size // count if count else lanes
            address = address_of(array) - start * stride * array.itemsize
            words += address, start, start + count, stride, lanes
            width = math.gcd(width, lanes) if kind.vectors else width
        elif type(kind) is tuple:
            width = math.gcd(width, pack(kind[1], value, words))
        else:
            words += struct.unpack("q", struct.pack("d", value)) if kind is float else [int(value)]
    return width


def _host() -> tuple[Any, str]:
    """LLVM's target machine for this processor, and a description that tells it from others."""
    import llvmlite
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name = binding.get_process_triple(), binding.get_host_cpu_name()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every platform.
        features = ""
    machine = binding.Target.from_triple(triple).create_target_machine(
        cpu=name, features=features, opt=3, codemodel="jitdefault", jit=True
    )
    return machine, f"{llvmlite.__version__} {triple} {name} {features}"
