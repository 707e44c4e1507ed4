"""The routes."""

import json
import secrets
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException

import feederplan as fp
from feederplan.base.errors import OptionError, PlanError
from feederplan.devices.device import DEVICES
from feederplan.web import forms, views
from feederplan.web.advice import for_the_page
from feederplan.web.guard import Guard
from feederplan.web.jobs import MOST_RUNNING, Job, Permits
from feederplan.web.projects import Project

_MOST_KEPT = 12
_MOST_FRONT_POINTS = 80
_Kept = TypeVar("_Kept", Project, Job)


def _keep(kept: dict[str, _Kept], new: _Kept) -> _Kept:
    kept[new.id] = new
    while len(kept) > _MOST_KEPT:
        kept.pop(next(iter(kept))).discard()
    return new


def _find(kept: dict[str, _Kept], key: str) -> _Kept:
    if (found := kept.get(key)) is None:
        raise HTTPException(404, "That is no longer kept. Choose the feeder again.")
    return found


def create_app(folder: Path, port: int) -> FastAPI:
    """Dropped files go under `folder`."""
    app = FastAPI(openapi_url=None)
    projects: dict[str, Project] = {}
    jobs: dict[str, Job] = {}
    searches, readers = Permits(MOST_RUNNING), Permits(2 * MOST_RUNNING)

    def plain(text: object) -> str:
        for project in list(projects.values()):
            text = str(text).replace(f"{project.folder}/", "").replace(f"{project.folder}\\", "")
        return for_the_page(str(text))

    @app.exception_handler(fp.FeederplanError)
    def on_bad_input(_: Request, error: fp.FeederplanError) -> Response:
        return JSONResponse({"error": plain(error), "kind": error.kind}, 400)

    @app.exception_handler(HTTPException)
    def on_refusal(_: Request, error: HTTPException) -> Response:
        return JSONResponse({"error": error.detail}, error.status_code)

    @app.exception_handler(RequestValidationError)
    def on_bad_form(_: Request, error: RequestValidationError) -> Response:
        faults = (f"{'.'.join(map(str, e['loc'][1:][-2:]))}: {e['msg']}." for e in error.errors())
        return JSONResponse({"error": " ".join(faults)}, 400)

    @app.get("/api/bundled")
    def bundled() -> Any:
        lists = (fp.feeders(), fp.spectra(), fp.profiles(), [*fp.methods()])
        devices = {
            one.name: {"noun": one.noun, "option": one.count_option} for one in DEVICES.values()
        }
        names = ("feeders", "spectra", "profiles", "methods", "devices")
        return dict(zip(names, (*lists, devices), strict=True))

    @app.post("/api/projects")
    def new_project() -> Any:
        return _keep(projects, Project(folder)).listing()

    @app.put("/api/projects/{key}/files")
    async def upload(key: str, name: str, request: Request) -> Any:
        project, draft = _find(projects, key), folder / secrets.token_hex(8)
        with readers.one():
            try:
                with draft.open("wb") as file:
                    async for chunk in request.stream():
                        file.write(chunk)
                await run_in_threadpool(project.add, name, draft)
            finally:
                draft.unlink(missing_ok=True)
        return await run_in_threadpool(project.listing)

    @app.post("/api/projects/{key}/feeder")
    def read(key: str, reading: forms.Reading) -> Response:
        project = _find(projects, key)
        with readers.one():
            view = views.feeder_view(project.read(**reading.model_dump()))
        return JSONResponse(view | {"has_study": project.study is not None})

    @app.post("/api/projects/{key}/jobs")
    def start(key: str, question: forms.Question) -> Any:
        project = _find(projects, key)
        if project.feeder is None:
            raise OptionError("No feeder has been read. Choose one first.")
        options = question.model_dump(exclude_none=True)["options"]
        for option, names in (("profile", ("model", *fp.profiles())), ("spectrum", fp.spectra())):
            if option in options and options[option] not in names:
                options[option] = str(project.file(options[option]))
        options |= {"points": _MOST_FRONT_POINTS} if question.command == "pareto" else {}
        ask = partial(getattr(fp, question.command), project.feeder, study=project.study, **options)
        job = Job(project.feeder, lambda progress: ask(progress=progress), searches)
        return {"id": _keep(jobs, job).id}

    @app.get("/api/jobs/{key}")
    def status(key: str) -> Response:
        job = _find(jobs, key)
        state = job.state
        result = views.result_view(job.result) if state != "running" and job.result else None
        progress = {"state": state, "stage": job.stage, "seconds": job.seconds}
        return JSONResponse(progress | {"error": plain(job.error), "result": result})

    @app.delete("/api/jobs/{key}", status_code=204)
    def cancel(key: str) -> None:
        _find(jobs, key).cancel()

    def finished(key: str) -> Job:
        if (job := _find(jobs, key)).result is None:
            raise OptionError("That run has no result. Run it again.")
        return job

    @app.post("/api/jobs/{key}/flow")
    def flow(key: str, plan: forms.Plan) -> Response:
        job = finished(key)
        study, units = job.result.study, [fp.Unit(**one) for one in plan.model_dump()["units"]]
        if not {unit.spectrum for unit in units} <= {None, *(g.spectrum for g in study.generators)}:
            raise PlanError("A unit has a spectrum that the study does not. Leave it out.")
        with readers.one():
            return JSONResponse(views.flow_view(fp.flow(job.feeder, study=study, plan=units)))

    @app.get("/api/jobs/{key}/{name}")
    def download(key: str, name: str) -> Response:
        result = finished(key).result
        writers: dict[str, Any] = {
            "report.html": fp.report_html,
            "study.toml": fp.study_file,
            "plan.json": lambda result: json.dumps(result.to_dict(), indent=2),
        }
        if name not in writers:
            raise HTTPException(404, "There is no such download.")
        with readers.one():
            content = writers[name](result)
        attachment = {"Content-Disposition": f'attachment; filename="{name}"'}
        return Response(content, media_type="application/octet-stream", headers=attachment)

    app.mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True))
    app.add_middleware(Guard, port=port)
    return app
