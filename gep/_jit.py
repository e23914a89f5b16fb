"""The one way in which this package compiles a kernel.

Numba drops a cached kernel only when the kernel's own file changes, although the kernel holds
functions and constants from other files. Those can only come from the modules that its own module
imports, directly or not. So the cache files here are named after the sources of all of these.
"""

from __future__ import annotations

import gc
import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba import extending
from numba.core.caching import FunctionCache, IndexDataCacheFile

inlined = numba.njit(inline="always")
# The rewrites serve expressions on whole arrays, and a bare kernel has none.
BARE: Any = {"_nrt": False, "no_cfunc_wrapper": True, "no_rewrites": True}
intrinsic: Any = extending.intrinsic  # callers leave out the first argument

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile with numba, without the GIL, and cache on disk wherever a folder is writable."""
    kernel: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    kernel.compile = _without_collection()(kernel.compile)
    with suppress(RuntimeError, OSError):  # no writable folder, or no sources: compile each time
        kernel._cache = _Cache(function)
    return kernel


def bare(function: Callable[..., Any], **options: Any) -> Any:
    """`compiled`, for a kernel that makes no array. It counts no references, which saves time."""
    return compiled(function, **BARE, **options)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """`bare`, for a function that only kernels call. It is cached as a part of them."""
    options |= {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(error_model="numpy", **BARE, **options)(function)


@intrinsic
def keep_small(context: Any) -> Any:
    """Call this in a kernel of short loops. LLVM then leaves them rolled, and is done sooner."""

    def mark(context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.add("optsize")

    return numba.void(), mark


@contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes many objects that last. To search them for garbage would add a tenth."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._sources = _digest(sources(Path(function.__code__.co_filename)).values())

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba numbers the files of a function, so two processes that save different kernels can
        # take the same file, and a new index can point to an old one. Here no name is used twice.
        key = super()._index_key(signature, codegen)
        name = f"{self._impl.filename_base}.{_digest([self._sources, key, numba.__version__])}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, self._sources)
        return key


def sources(module: Path) -> dict[Path, str]:
    """The text of a module, and of all in its package that it imports, directly or not."""
    found, queue = {}, [module]
    for path in queue:
        if path not in found:
            found[path] = path.read_text(encoding="utf-8")
            queue.extend(_imported(path, found[path]))
    return found


def _imported(path: Path, text: str) -> Iterator[Path]:
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        base = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for name in re.findall(r"(\w+|\*)(?: as \w+)?", re.sub("#.*", "", names)):
            places = f"{base / name}.py", f"{base / name}/__init__.py", f"{base}.py"
            yield next(filter(Path.is_file, map(Path, places)), base / "__init__.py")


def _digest(parts: Any) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:20]
