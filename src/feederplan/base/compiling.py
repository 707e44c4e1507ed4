"""How kernels are compiled and cached.

Whatever is private to Numba here is only for speed, and is done without if Numba no longer has it.
"""

import hashlib
import logging
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(
    rb"^(?:from|import) feederplan\.([\w.]+)(?: import (\([^)]*\)|.*))?", re.MULTILINE
)


def _compiled(function: Any, **for_speed: bool) -> Any:
    # Without Numba's runtime a kernel cannot allocate, and so counts no references in its loops.
    for_speed |= {"_nrt": False, "no_cfunc_wrapper": True}
    known = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    kept = {name: value for name, value in for_speed.items() if hasattr(known, name)}
    return numba.njit(nogil=True, error_model="numpy", **kept)(function)


def _load_quickly(store: Any) -> None:
    """Numba sets up its whole compiler to load a kernel, which takes a third of a short run."""
    usual = store.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        try:
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return store._load_overload(signature, context)
        except (ImportError, AttributeError, TypeError, OSError):
            return usual(signature, context)

    store.load_overload = load_overload


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk."""
    # Numba watches only the kernel's own file. A new name retires code whose helpers changed.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    compiled = _compiled(function)
    with suppress(RuntimeError, AttributeError):  # no folder can be written to, or it has changed
        compiled.enable_caching()
        _load_quickly(compiled._cache)
    return cast(_Function, compiled)


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return cast(_Function, _compiled(function, no_cpython_wrapper=True))


def inlined(function: _Function) -> _Function:
    """Compile a small helper into its callers."""
    return cast(_Function, _compiled(function, no_cpython_wrapper=True, forceinline=True))


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """The hash of a module, and the modules of ours that it imports as it loads."""
    content, imported = file.read_bytes(), []
    for module, names in _IMPORT.findall(content):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        if path.is_dir():
            imported += [path / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
        else:
            imported.append(path.with_suffix(".py"))
    return hashlib.sha256(content).digest(), [path for path in imported if path.is_file()]


def sources_of(file: Path) -> list[Path]:
    """Every module whose functions or constants can be compiled into a kernel of this one."""
    found = [file]
    for source in found:
        found += [other for other in dict.fromkeys(_read(source)[1]) if other not in found]
    return found


@cache
def _digest(file: Path) -> str:
    """Its folder counts too, as the cache names the classes of its arguments by their modules."""
    parts = [file.parent.name.encode(), *(_read(one)[0] for one in sources_of(file))]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:8]


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow. Numba sends this event only on a cache miss."""

    said, depth, seconds = False, 0, 0.0

    def on_start(self, compilation: Any) -> None:
        self.depth += 1
        self.seconds -= time.perf_counter() * (self.depth == 1)
        module = getattr(compilation.data.get("dispatcher"), "__module__", None) or ""
        if not self.said and module.startswith("feederplan."):
            self.said = True
            logging.getLogger("feederplan").warning(
                "Compiling for this machine. That can take half a minute; later runs reuse it."
            )

    def on_end(self, compilation: Any) -> None:
        self.seconds += time.perf_counter() * (self.depth == 1)
        self.depth -= 1


def clock() -> float:
    """Seconds, for time limits. It stands still while kernels compile."""
    return -_NOTICE.seconds if _NOTICE.depth else time.perf_counter() - _NOTICE.seconds


_NOTICE = _CompileNotice()
event.register("numba:compile", _NOTICE)
