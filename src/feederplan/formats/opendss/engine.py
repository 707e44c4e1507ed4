"""Starts the engine's process and talks to it. If it crashes, ours goes on."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from feederplan.base.errors import FeederError, FeederplanError, require_extra
from feederplan.formats.opendss.worker import Opened
from feederplan.network.nodal import EngineState, OwnYear, Script

MAY_FORK = True  # else, as on Windows, the circuit is built anew after each use
_SERVE = "from feederplan.formats.opendss.worker import serve; serve()"


class _Engine:
    def __init__(self) -> None:
        require_extra("opendssdirect", "opendss", "Reading an OpenDSS model")
        folder = tempfile.mkdtemp(prefix="feederplan-")
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
            # In a group of its own, it does not hear the Ctrl-C that is meant for our search.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.script: Script | None = None
        self.owner = os.getpid()
        self.close = weakref.finalize(self, _end, self._process, folder, self.owner)

    def ask(self, name: str, *arguments: object) -> Any:
        process, place = self._process, "this model"
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump((name, arguments), process.stdin)
            process.stdin.flush()
            while isinstance(answer := pickle.load(process.stdout), str):
                place = answer
        except BaseException as error:
            self.close()
            if not isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                raise
            raise FeederError(
                f"The OpenDSS engine crashed on {place}. Check that it solves in OpenDSS."
            ) from None
        if isinstance(answer, FeederplanError):
            raise answer
        return answer


def _end(process: "subprocess.Popen[bytes]", folder: str, owner: int) -> None:
    if os.getpid() == owner:
        if hasattr(os, "killpg") and process.returncode is None:
            with suppress(OSError):  # a copy that it forked would keep its pipe open
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        with suppress(OSError, ValueError):
            process.communicate()
        shutil.rmtree(folder, ignore_errors=True)


# Only the engine last used is kept, so that reading many models leaves no crowd of processes.
_kept: list[_Engine] = []
_lock = threading.Lock()


def open_model(path: Path, root: Path | None) -> Opened:
    engine = _Engine()
    try:
        opened: Opened = engine.ask("open", path.absolute(), root and root.resolve(), MAY_FORK)
    except BaseException:
        engine.close()
        raise
    with _lock:
        engine.script, _kept[:] = opened.script, [engine]
    return opened


def _ask_of(script: Script, name: str, *arguments: object) -> Any:
    with _lock:
        engine = _kept[0] if _kept else None
        is_ours = engine and engine.close.alive and engine.owner == os.getpid()
        if not (engine and is_ours and engine.script is script):
            engine = _Engine()
            engine.ask("rebuild", script)
            engine.script, _kept[:] = script, [engine]
        return engine.ask(name, *arguments, MAY_FORK)


def settle(script: Script, commands: Sequence[str]) -> EngineState:
    """The circuit after these commands, once its controls have acted."""
    return cast(EngineState, _ask_of(script, "settle", list(commands)))


def own_year(script: Script) -> OwnYear | None:
    return cast(OwnYear | None, _ask_of(script, "year"))
