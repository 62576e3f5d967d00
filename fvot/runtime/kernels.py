"""The `kernel` decorator: plain Python in, a call to cached machine code out.

The annotations of a kernel are its signature: the array types of `fvot.runtime.lanes`, `int`,
`float`, `bool`, and named tuples of those. A kernel allocates nothing, returns nothing and cannot
raise. So its machine code needs nothing of Numba, which is imported only to compile: loading takes
a tenth of the time that importing Numba does.
"""

from __future__ import annotations

import ctypes
import math
import struct
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial, update_wrapper
from typing import Any, NamedTuple, TypeVar, get_type_hints

from fvot.runtime import cache as disk
from fvot.runtime.lanes import WIDTH, WIDTHS, Storage, Window
from fvot.runtime.sharing import threads

Function = TypeVar("Function", bound=Callable[..., Any])


class Split(NamedTuple):
    """Runs of a kernel's rows: those that threads may take `together`, and the rest, `after`."""

    together: Sequence[range]
    after: Sequence[range] = ()


class Kernel:
    """A compiled function. Arguments are given by position, and checked against its annotations.

    Args:
        shared: The argument whose rows its outer loop runs over, if threads may share them. Of a
            named tuple, it is the first field. Unless a call brings its own `Split`, no row's
            work may write what another's reads or writes.
    """

    def __init__(self, function: Callable[..., None], library: Library, shared: str | None) -> None:
        self._function, self._library = function, library
        self._shared = shared is not None
        self._place = 0 if shared is None else function.__code__.co_varnames.index(shared)
        self.name = f"{function.__module__}.{function.__name__}"
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, split: Split | None = None) -> None:
        self.bind(*arguments, split=split)()

    def bind(self, *arguments: Any, split: Split | None = None) -> Callable[[], None]:
        """A call that is checked and packed once, for arrays that stay where they are."""
        words: list[int] = []
        kinds, place = parameters(self._function), self._place
        width = _pack(kinds[:place], arguments[:place], words)
        own = slice(len(words) + 1, len(words) + 3)  # Where the rows of that argument will stand.
        width = math.gcd(width, _pack(kinds[place:], arguments[place:], words))
        entry, packing = self._library.load(width)[self.name], f"{len(words)}q"

        def on(run: range) -> Callable[[], None]:
            words[own] = run.start, run.stop
            return partial(entry, struct.pack(packing, *words))

        if self._shared and split is None and threads.count() > 1:
            split = Split(threads.blocks(range(*words[own]), max(map(_size, arguments))))
        if split is None:
            call = partial(entry, struct.pack(packing, *words))
        else:
            call = partial(_run, [*map(on, split.together)], [*map(on, split.after)])
        vars(call)["arguments"] = arguments  # Keeps the arrays alive.
        return call


def _run(together: list[Callable[[], None]], after: list[Callable[[], None]]) -> None:
    threads.spread(together)
    for job in after:
        job()


def _size(argument: Any) -> int:
    return getattr(argument.values if type(argument) is Window else argument, "size", 0)


class Library:
    """Kernels that are compiled together, at the first call of any, and cached as one file.

    Args:
        name: What messages call them.
        widths: The numbers of lanes that their vectors may have.
    """

    def __init__(self, name: str = "kernels", widths: Sequence[int] = WIDTHS) -> None:
        self._name, self.widths = name, widths
        self._kernels: dict[str, Callable[..., None]] = {}
        self._helpers: list[Callable[..., Any]] = []
        self._entries: dict[int, dict[str, Callable[[bytes], None]]] = {}
        self._engines: list[Any] = []  # They own the machine code.
        self._lock = threading.Lock()

    def inline(self, function: Function) -> Function:
        """Let kernels call a function. It stays a plain one for Python."""
        self._helpers.append(function)
        return function

    def shared(self, argument: str) -> Callable[[Callable[..., None]], Kernel]:
        """As `kernel`, for one whose loop over the rows of an argument is shared among threads."""
        return partial(self.kernel, shared=argument)

    def kernel(self, function: Callable[..., None], shared: str | None = None) -> Kernel:
        """Compile a function."""
        compiled = Kernel(function, self, shared)
        self._kernels[compiled.name] = function
        self._entries.clear()
        return compiled

    def load(self, width: int) -> dict[str, Callable[[bytes], None]]:
        """The entry points for vectors of `width` lanes. They are compiled if no cache has them."""
        with self._lock:
            if width not in self._entries:
                self._entries[width] = self._link(width)
            return self._entries[width]

    def _link(self, width: int) -> dict[str, Callable[[bytes], None]]:
        from llvmlite import binding

        def build() -> bytes:
            from fvot.runtime.compiler.linking import object_code

            kernels = {name: (code, parameters(code)) for name, code in self._kernels.items()}
            return object_code(kernels, self._helpers, width, machine)

        machine, processor = _host()
        sources = [*self._kernels.values(), *self._helpers]
        what = self._name + f" for {width} lanes" * (len(self.widths) > 1)
        code = disk.cached(what, sources, processor, build)
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self._engines.append(engine)
        entry = ctypes.CFUNCTYPE(None, ctypes.c_char_p)
        return {name: entry(engine.get_function_address(name)) for name in self._kernels}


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


def _pack(kinds: tuple[Any, ...], values: Any, words: list[int]) -> int:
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
            address = _address(array) - start * stride * array.itemsize
            words += address, start, start + count, stride, lanes
            width = math.gcd(width, lanes) if kind.vectors else width
        elif type(kind) is tuple:
            width = math.gcd(width, _pack(kind[1], value, words))
        else:
            words += struct.unpack("q", struct.pack("d", value)) if kind is float else [int(value)]
    return width


def _address(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # The quicker way, by far.
    except (TypeError, ValueError):  # It is read-only, or empty.
        return array.ctypes.data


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


LIBRARY = Library()
kernel, shared, inline = LIBRARY.kernel, LIBRARY.shared, LIBRARY.inline
# These use no vectors. They are apart so that nobody waits for kernels that their call does not
# run.
PLANS = Library("kernels for plans", [WIDTH])
WAYS = Library("kernels for shortest ways", [WIDTH])
