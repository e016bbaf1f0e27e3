"""Compiling kernels with Numba, and keeping them on disk.

Numba's own cache notices a change only in the file that defines a function, and processes that
fill it together can pair one's index with another's code. So each kernel here is cached under a
digest of all the kernels' sources, and compiled under a lock.

Two shortcuts use private parts of Numba. Each is taken only where those parts are found, and
without it kernels give the same values, more slowly.
"""

import hashlib
import os
import pickle
import shutil
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, ParamSpec, TypeVar, cast, get_origin, get_type_hints

import filelock
import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from husid.array_types import Floats

# A kernel's annotations are also its one compiled signature. Arrays are C-contiguous.
Text = Annotated[NDArray[np.uint8], types.Array(types.uint8, 1, "C", readonly=True)]
Series = Annotated[Floats, types.Array(types.float64, 1, "C", readonly=True)]
Rows = Annotated[Floats, types.Array(types.float64, 2, "C", readonly=True)]
Indices = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C", readonly=True)]
Out = Annotated[Floats, types.Array(types.float64, 1, "C")]
OutRows = Annotated[Floats, types.Array(types.float64, 2, "C")]
OutIndices = Annotated[NDArray[np.int64], types.Array(types.int64, 1, "C")]
OutHalves = Annotated[NDArray[np.uint32], types.Array(types.uint32, 1, "C")]
OutSingles = Annotated[NDArray[np.float32], types.Array(types.float32, 1, "C")]

_PACKAGE = Path(__file__).parent
# Every file that defines a kernel or a function that one inlines.
_SOURCES = ("compiled.py", "lanes.py", "measures/[a-z]*.py", "formats/waveforms/decimals.py")
# The same for the analysis, which a worker that only measures can do without.
_OF_ANALYSIS = ("analysis/kernels.py", "fitting/links.py")
# The same for the simulators, whose kernels no build needs.
_ON_DEMAND = ("synthetic/stencil.py",)
_LOADERS: dict[str, dict[str, Callable[[], object]]] = defaultdict(dict)
_CONFIG_LOCK = threading.Lock()
_KEEP_UNUSED_S = 30 * 86400

P = ParamSpec("P")
R = TypeVar("R")


def _if_known(**options: bool) -> dict[str, Any]:
    """Those of Numba's undocumented options that this version has."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels work in their callers' arrays. Without Numba's runtime they count no references, which
# is faster both to run and to compile.
_OPTIONS: dict[str, Any] = {"error_model": "numpy"} | _if_known(_nrt=False, no_cfunc_wrapper=True)
_INLINE_OPTIONS = _OPTIONS | _if_known(forceinline=True, no_cpython_wrapper=True)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function that only kernels call, and that is compiled into them."""
    return cast(Callable[P, R], numba.njit(**_INLINE_OPTIONS)(function))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function that Python calls, compiled or loaded from the cache on first use."""
    load = cache(lambda: _load(function))
    _LOADERS[function.__module__][function.__name__] = load

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return load()(*args, **kwargs)

    return call


def kernel_sources() -> list[Path]:
    """The files on which compiled code depends."""
    return _files(*_SOURCES, *_OF_ANALYSIS, *_ON_DEMAND)


def _files(*patterns: str) -> list[Path]:
    return sorted(path for pattern in patterns for path in _PACKAGE.glob(pattern))


@cache
def warm_up(*, analysis: bool = True) -> None:
    """Compile or load the kernels of a build. Processes that call it together share the work."""
    loaders: dict[str, Callable[[], object]] = {}
    for source in _files(*_SOURCES, *_OF_ANALYSIS * analysis):
        module = import_module(".".join(source.relative_to(_PACKAGE.parent).with_suffix("").parts))
        loaders |= _LOADERS[module.__name__]
    for name, load in loaders.items():
        if not _in_others_hands(name):
            load()
    for load in loaders.values():
        load()


def _in_others_hands(name: str) -> bool:
    """Whether another process is compiling this kernel now."""
    if not (folder := cache_folder()):
        return False
    try:
        with filelock.FileLock(folder / f"{name}.lock", blocking=False):
            return False
    except (OSError, NotImplementedError):
        return True


@cache
def cache_folder() -> Path | None:
    """The first writable place for this version of the kernels, or None if there is none."""
    digest = hashlib.sha256(numba.__version__.encode())
    for source in kernel_sources():
        digest.update(source.read_bytes())
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:16]}"
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            _drop_unused(folder)
            return folder
    return None


def _drop_unused(folder: Path) -> None:
    """Mark a folder as used, and remove those of other versions that have long gone unused."""
    with suppress(OSError):
        os.utime(folder)
        for other in folder.parent.glob("kernels-" + "[0-9a-f]" * 16):
            if other != folder and time.time() - other.stat().st_mtime > _KEEP_UNUSED_S:
                shutil.rmtree(other, ignore_errors=True)


def _cache_roots() -> Iterator[Path]:
    # Never a shared temporary folder: the cache holds code that is run.
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "husid"
    yield _PACKAGE / "measures" / "__pycache__"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if user.is_absolute():
        yield user / "husid"


def _load(function: Callable[P, R]) -> Callable[P, R]:
    if folder := cache_folder():
        # A full disk, or a file system without locks, costs only the time to compile.
        lock = filelock.FileLock(folder / f"{function.__name__}.lock")
        with suppress(OSError, NotImplementedError), lock:
            try:
                return _compile(function, folder)
            except (EOFError, pickle.UnpicklingError):
                for damaged in folder.glob(f"*/*.{function.__name__}-*"):
                    damaged.unlink()
                return _compile(function, folder)
    return _compile(function, None)


def _compile(function: Callable[P, R], folder: Path | None) -> Callable[P, R]:
    dispatcher: Any = folder and _cached(function, folder)
    dispatcher = dispatcher or numba.njit(nogil=True, **_OPTIONS)(function)
    hints = get_type_hints(function, include_extras=True)
    del hints["return"]
    dispatcher.compile(tuple(map(_numba_type, hints.values())))
    dispatcher.disable_compile()
    return cast(Callable[P, R], dispatcher)


def _cached(function: Callable[..., Any], folder: Path) -> Any:
    """A dispatcher that caches in `folder`, or None if Numba cannot be made to."""
    # Numba reads its cache folder from a global, and only when it makes a dispatcher.
    config: Any = numba.config
    try:
        with _CONFIG_LOCK:
            usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
            try:
                dispatcher: Any = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
            finally:
                config.CACHE_DIR = usual
        if not Path(dispatcher.stats.cache_path).is_relative_to(folder):
            return None
    except (AttributeError, RuntimeError):
        return None
    if "_nrt" in _OPTIONS:
        # Numba imports all of its compiler before it loads anything. That takes most of a second,
        # and code that does without its runtime uses none of it.
        with suppress(AttributeError):
            stored = dispatcher._cache
            if signature(stored._load_overload) == signature(stored.load_overload):
                stored.load_overload = stored._load_overload
    return dispatcher


def _numba_type(hint: Any) -> Any:
    """The type that an annotation stands for: a scalar, an array, or a named tuple of them."""
    if hint in (int, float):
        return numba.typeof(hint())
    if get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    fields = get_type_hints(hint, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(field) for field in fields], hint)
