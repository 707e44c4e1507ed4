"""Runs jobs on local processes or on a Dask cluster, whose workers need none of our files."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from feederplan.base.errors import OptionError, require_extra
from feederplan.formats.files import read_bytes
from feederplan.formats.profiles import profiles
from feederplan.formats.spectra import spectra
from feederplan.powerflow.threads import all_cores
from feederplan.study.options import stated
from feederplan.study.study import Study

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S, _IDLE_S = 10, 10
_Key = TypeVar("_Key")
Call = tuple[Callable[..., Any], Sequence[Any]]


@dataclass(frozen=True)
class Parcel:
    """A study with the profiles and spectra that it names."""

    study: Study
    files: Mapping[str, bytes]

    @classmethod
    def of(cls, study: Study) -> "Parcel":
        files: dict[str, bytes] = {}

        def read(name: str) -> str:
            if name not in ("model", *profiles(), *spectra()) and Path(name).is_file():
                files[name] = read_bytes(Path(name))
            return name

        _with_files(stated(study), read)
        return cls(study, files)

    @contextmanager
    def opened(self) -> Iterator[Study]:
        if not self.files:
            yield self.study
            return
        with TemporaryDirectory(prefix="feederplan-") as folder:
            copies = {
                name: Path(folder, str(at), Path(name).name) for at, name in enumerate(self.files)
            }
            for name, copy in copies.items():
                copy.parent.mkdir()
                copy.write_bytes(self.files[name])
            renamed = _with_files(stated(self.study), lambda name: str(copies.get(name, name)))
            yield Study.model_validate(renamed)


def _with_files(part: Any, rename: Callable[[str], str], key: str = "") -> Any:
    if isinstance(part, dict):
        return {name: _with_files(value, rename, name) for name, value in part.items()}
    if isinstance(part, list):
        return [_with_files(value, rename, key) for value in part]
    return rename(part) if key in ("spectrum", "profiles") and isinstance(part, str) else part


class WorkerDied(Exception):
    """A job ended its process, or several in turn."""


def run_all(
    calls: Iterator[tuple[_Key, Call]], workers: int | None, scheduler: str | None
) -> Iterator[tuple[_Key, Any]]:
    """Each call's key and result, as they finish. Calls are drawn only as there is room."""
    with _pool(workers, scheduler) as (executor, room):
        running: dict[Future[Any], tuple[_Key, Call]] = {}
        try:
            while True:
                while len(running) < room() and (call := next(calls, None)):
                    running[executor().submit(call[1][0], *call[1][1])] = call
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    key, call_of = running.pop(future)
                    yield key, _result(future, call_of)
        finally:
            for future in running:
                future.cancel()


def _result(future: Future[Any], call: Call) -> Any:
    try:
        return future.result()
    except BrokenExecutor:
        pass  # one job takes a local pool down with it, so each gets a process to itself
    except Exception as error:
        if type(error).__name__ != "KilledWorker":
            raise
        return WorkerDied()
    from joblib.externals.loky import ProcessPoolExecutor

    try:
        with ProcessPoolExecutor(1, env=_ONE_THREAD) as alone:
            return alone.submit(call[0], *call[1]).result()
    except BrokenExecutor:
        return WorkerDied()


@contextmanager
def _pool(
    workers: int | None, scheduler: str | None
) -> Iterator[tuple[Callable[[], Executor], Callable[[], int]]]:
    if scheduler is None:
        from joblib.externals.loky import get_reusable_executor

        count = workers or all_cores()

        def executor() -> Any:
            # Workers that hear nothing end by themselves, as they must if we are killed.
            return get_reusable_executor(count, timeout=_IDLE_S, env=_ONE_THREAD)

        try:
            yield executor, lambda: count + 1
        except BaseException:
            executor().shutdown(wait=False, kill_workers=True)
            raise
        return
    require_extra("distributed", "cluster", "--scheduler")
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise OptionError(
            f"No Dask scheduler answers at {scheduler}. Start one with: dask scheduler"
        ) from None
    with client:
        on_cluster = client.get_executor(pure=False)
        yield lambda: on_cluster, lambda: 2 * sum(client.nthreads().values()) + 2
