"""Machine code, kept as object files in the cache. Loading one needs LLVM alone, and no numba."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from plant_sim.compiler.kernels import Recipe, name_of
from plant_sim.files.storage import cache_directory, digest, holding_lock, write_atomically

ENTRY = "entry"  # each object file's one function: int64_t entry(void *arguments)
_CHECKSUM_BYTES = 32
_PATIENCE_S = 30


@cache
def address_of(recipe: Recipe) -> int:
    """Where a kernel's code is, in this process."""
    return int(_loaded(recipe).get_function_address(ENTRY))


def _object_code(recipe: Recipe) -> bytes:
    if code := cached_code(recipe):
        return code
    with suppress(OSError), holding_lock(_path(recipe).with_suffix(".lock"), _PATIENCE_S):
        code = cached_code(recipe) or _compile(recipe)  # another process may have been at it
        write_atomically(_path(recipe), hashlib.sha256(code).digest() + code)
    return code or _compile(recipe)  # a full disk costs only the time to compile again


def _compile(recipe: Recipe) -> bytes:
    from plant_sim.compiler.numba_backend import compile_kernel

    return compile_kernel(recipe, ENTRY, _machine())


def cached_code(recipe: Recipe) -> bytes | None:
    """None if it is absent, or damaged: LLVM would crash on that."""
    with suppress(OSError):
        content = _path(recipe).read_bytes()
        if hashlib.sha256(code := content[_CHECKSUM_BYTES:]).digest() == content[:_CHECKSUM_BYTES]:
            return code
    return None


@cache
def assemble(source: str) -> Any:
    """An engine that holds the functions of a short text in LLVM's own language."""
    engine = _llvm().create_mcjit_compiler(_llvm().parse_assembly(source), _machine())
    engine.finalize_object()
    return engine


@cache
def _loaded(recipe: Recipe) -> Any:
    llvm = _llvm()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(_object_code(recipe)))
    engine.finalize_object()
    return engine


def _path(recipe: Recipe) -> Path:
    target = _processor(), _llvm().get_process_triple(), _llvm().llvm_version_info
    return cache_directory() / f"{name_of(recipe)}-{digest(target)[:8]}.code"


def _machine() -> Any:
    """A new one each time, since an engine takes it over."""
    target = _llvm().Target.from_triple(_llvm().get_process_triple())
    return target.create_target_machine(*_processor(), opt=3, jit=True)


def _processor() -> tuple[str, str]:
    with suppress(RuntimeError):  # not every system lists its features
        return _llvm().get_host_cpu_name(), _llvm().get_host_cpu_features().flatten()
    return _llvm().get_host_cpu_name(), ""


@cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding
