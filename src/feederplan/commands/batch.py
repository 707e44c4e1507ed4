"""One study over a folder of feeders."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Unpack

import feederplan
from feederplan.base.errors import FeederplanError, OptionError, OutputError
from feederplan.base.keywords import PlaceOptions
from feederplan.base.options import PLACE, PathLike, options_of
from feederplan.base.run import Run, check_counts
from feederplan.commands.place import place
from feederplan.commands.workers import Call, Parcel, WorkerDied, run_all
from feederplan.devices.device import Unit
from feederplan.formats.files import as_paths, files_read_by
from feederplan.formats.folders import RESULT_SUFFIX, feeder_files
from feederplan.formats.loading import load
from feederplan.formats.writing import write_whole
from feederplan.metrics.loss import Loss
from feederplan.metrics.metric import objective_named
from feederplan.network.feeder import Feeder
from feederplan.powerflow.threads import on_one_core
from feederplan.report import words
from feederplan.report.result import RESULT_FORMAT, Result
from feederplan.report.view import Entry, View, bars
from feederplan.search.methods import method_of, seed_of
from feederplan.study.options import check_names, with_options
from feederplan.study.study import Study, objective_name
from feederplan.study.study_file import load_study

_STATUS_ORDER = ("optimal", "feasible", "infeasible", "failed")


@dataclass(frozen=True, kw_only=True)
class FeederOutcome:
    """`gain` is what the plan takes off the objective, or its net present value."""

    feeder: str
    status: Literal["optimal", "feasible", "infeasible", "failed"]
    gain: float | None = None
    loss_before_kw: float | None = None
    loss_kw: float | None = None
    v_min_pu: float | None = None
    npv: float | None = None
    units: tuple[Unit, ...] = ()
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class BatchResult(Result):
    """`feeder` is the folder, and `feeders` is ranked by gain. `out` holds each one's plan file."""

    feeders: tuple[FeederOutcome, ...]
    objective_name: str
    out: str
    reused: int  # results that an earlier run left
    seconds: float


def batch(
    folder: PathLike,
    *,
    out: PathLike | None = None,
    study: Study | PathLike | None = None,
    method: str | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    prove: bool = False,
    gap: float | None = None,
    time_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Unpack[PlaceOptions],
) -> BatchResult:
    """Run `place` on every feeder in a folder, on local processes or on a Dask `scheduler`.

    Each result goes to `out`, by default FOLDER-results, as it arrives. One that is already there
    is kept, unless its feeder, the study or the release has changed. `time_limit` is for each.
    """
    started, folder = time.perf_counter(), Path(folder)
    check_names(options, PLACE)
    check_counts(workers=workers)
    if not isinstance(study, Study):
        study = Study() if study is None else load_study(study)
    settled = with_options(study, options).model_copy(update={"feeder": None})
    method_of(method, settings, settled.search), seed_of(seed, settled), Run.start(time_limit)
    search = {"method": method, "settings": settings, "seed": seed, "time_limit": time_limit}
    reading = {key: value for key, value in options.items() if key in options_of("reading")}
    results = Path(f"{folder.resolve().name}-results" if out is None else out)
    run = _Folder(
        folder, results, Parcel.of(settled), reading, search | {"prove": prove, "gap": gap}
    )
    total, reused = len(run.waiting) + len(run.done), len(run.done)
    for (name, stamp), content in run_all(run.calls(), workers, scheduler) if run.waiting else ():
        died = {"error": "It ended the process that ran it, perhaps for lack of memory."}
        run.keep(name, died if isinstance(content, WorkerDied) else content, stamp)
        if progress:
            progress(f"Feeder {len(run.done):,} of {total:,}")
    return BatchResult(
        feeder=str(folder),
        feeders=tuple(sorted(run.done.values(), key=_rank)),
        objective_name=objective_name(settled),
        out=str(results),
        reused=reused,
        seconds=time.perf_counter() - started,
        _view=View(_text, _figures),
    )


def _rank(outcome: FeederOutcome) -> tuple[int, float, str]:
    return max(_STATUS_ORDER.index(outcome.status), 1), -(outcome.gain or 0.0), outcome.feeder


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _place(feeder: Feeder, parcel: Parcel, search: Mapping[str, Any]) -> dict[str, Any]:
    """This runs on a worker."""
    try:
        with parcel.opened() as study, on_one_core():
            return place(feeder, study=study, **search).to_dict()
    except Exception as error:  # whatever it is, it must not end the other feeders' runs
        return {"error": _said(error)}


def _said(error: Exception) -> str:
    return str(error) if isinstance(error, FeederplanError) else f"{type(error).__name__}: {error}"


class _Folder:
    def __init__(
        self, folder: Path, out: Path, parcel: Parcel, reading: Any, search: Mapping[str, Any]
    ) -> None:
        self._folder, self._out, self._parcel = folder, out, parcel
        self._reading, self._search = reading, search
        asked = [feederplan.__version__, parcel.study.model_dump(), reading, search]
        asked += [_digest(content) for content in parcel.files.values()]
        self._study = _digest(json.dumps(asked, sort_keys=True, default=str).encode())
        inputs = [*map(Path, parcel.files), *as_paths(reading.get("loads"))]
        paths = feeder_files(folder, inputs)
        if not paths:
            raise OptionError(f"{folder} holds no table, MATPOWER, OpenDSS or pandapower file.")
        names = [path.relative_to(folder).as_posix() for path in paths]
        self.done = {name: found for name in names if (found := self._earlier(name))}
        self.waiting = [name for name in names if name not in self.done]

    def _path_of(self, name: str) -> Path:
        return self._out / (name + RESULT_SUFFIX)

    def _earlier(self, name: str) -> FeederOutcome | None:
        try:
            content = json.loads(self._path_of(name).read_bytes())
            files = content["batch"]["files"]
            now = {file: _digest((self._folder / file).read_bytes()) for file in files}
            is_current = content["batch"]["study"] == self._study and files and now == files
            return _outcome(name, content) if is_current and "error" not in content else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def calls(self) -> Iterator[tuple[tuple[str, dict[str, str]], Call]]:
        for name in self.waiting:
            try:
                with files_read_by() as read:
                    feeder = load(self._folder / name, **self._reading)
                stamp = {os.path.relpath(p, self._folder): _digest(p.read_bytes()) for p in read}
            except Exception as error:
                self.keep(name, {"error": _said(error)}, {})
            else:
                yield (name, stamp), (_place, (feeder, self._parcel, self._search))

    def keep(self, name: str, content: dict[str, Any], files: dict[str, str]) -> None:
        path = self._path_of(name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise OutputError(
                f"{path.parent} cannot be made: {error.strerror}. Give --out."
            ) from None
        content = {
            "format": RESULT_FORMAT,
            **content,
            "batch": {"study": self._study, "files": files},
        }
        write_whole({path: json.dumps(content, allow_nan=False)})
        self.done[name] = _outcome(name, content)


def _outcome(name: str, content: dict[str, Any]) -> FeederOutcome:
    if "error" in content:
        return FeederOutcome(feeder=name, status="failed", error=content["error"])
    gain = content["objective_before"] - content["objective"]
    return FeederOutcome(
        feeder=name,
        status=content["status"],
        gain=-gain if objective_named(content["objective_name"]).is_money else gain,
        loss_before_kw=content["before"]["loss_kw"],
        loss_kw=content["after"]["loss_kw"],
        v_min_pu=content["after"]["v_min_pu"],
        npv=content["money"] and content["money"]["npv"],
        units=tuple(Unit(**unit) for unit in content["units"]),
    )


def _text(result: BatchResult, *, details: bool) -> str:
    objective = objective_named(result.objective_name)
    failed = [one for one in result.feeders if one.error]
    solved = [one for one in result.feeders if not one.error]
    largest = max((one.loss_before_kw or 0.0 for one in solved), default=0.0)
    rows = (
        (
            *(one.feeder, one.status),
            words.optional(None if objective is Loss or objective.is_money else one.gain, 4),
            *(words.figure(kw or 0.0, largest, 5) for kw in (one.loss_before_kw, one.loss_kw)),
            *(
                words.optional(one.v_min_pu, 3),
                words.optional(one.npv, 0),
                words.short_plan(one.units),
            ),
        )
        for one in solved
    )
    opening = f"{solved[0].feeder} gains most." if solved else "No feeder was solved."
    header = ("feeder", "status", "gain", "loss before", "loss kW", "lowest p.u.", "NPV", "plan")
    return words.paragraphs(
        words.sentences(
            opening,
            f"{len(solved):,} of {words.counted(len(result.feeders), 'feeder')} were solved"
            + f", {result.reused:,} of them in an earlier run" * bool(result.reused)
            + f". Their plans are in {result.out}.",
        ),
        words.table(header, rows, [0, 1, 7]),
        *(words.sentences(f"{one.feeder} failed: {one.error}") for one in failed),
    )


def _figures(result: BatchResult) -> list[Entry]:
    objective = objective_named(result.objective_name)
    pairs = [(one.feeder, one.gain) for one in result.feeders if one.gain is not None]
    return bars("feeders", "gain in " * (not objective.is_money) + objective.axis, pairs)
