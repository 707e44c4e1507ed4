"""The study file and the command that give a result again."""

from pathlib import PurePath
from typing import Any

from feederplan.base.errors import OptionError
from feederplan.report.result import Result
from feederplan.study.options import stated
from feederplan.study.study import STUDY_FORMAT

_IN_THE_STUDY = ("method", "settings", "seed")
_PATHS = ("path", "loads", "spectrum", "profiles")
_SEARCHING = ("place", "pareto", "dispatch")


def study_file(result: Result) -> str:
    """The text of a study file, which names other files as if they lay beside it."""
    import tomli_w

    if (asked := result._asked) is None:
        raise OptionError("This result comes from no single study.")
    content = {"format": STUDY_FORMAT} | stated(asked.study)
    content["feeder"] = dict(asked.feeder.read_as) or {"path": asked.feeder.name}
    method = asked.keywords.get("method")
    if asked.command in _SEARCHING and not callable(method):
        search = content.setdefault("search", {})
        if method and method != search.get("method"):
            search.pop("settings", None)
        search |= {key: asked.keywords[key] for key in ("method", "seed") if key in asked.keywords}
        if settings := asked.keywords.get("settings"):
            search["settings"] = search.get("settings", {}) | dict(settings)
    leading = {key: content[key] for key in ("format", "feeder")}
    kept = {key: value for key, value in sorted(content.items()) if value != {} or key != "search"}
    return tomli_w.dumps(_portable(leading | kept))


def _portable(part: Any, key: str = "") -> Any:
    if isinstance(part, dict):
        return {name: _portable(value, name) for name, value in part.items()}
    if isinstance(part, list | tuple):
        return [_portable(value, key) for value in part]
    if key in _PATHS and isinstance(part, str | PurePath):
        parts = PurePath(part).parts
        zips = [at for at, name in enumerate(parts) if name.lower().endswith(".zip")]
        return "/".join(parts[zips[-1] if zips else -1 :])
    return part if isinstance(part, str | int | float) else getattr(part, "__name__", str(part))


def repeat_command(result: Result) -> str:
    if (asked := result._asked) is None:
        return ""
    own = _IN_THE_STUDY if asked.command in _SEARCHING else ()
    more = {key: value for key, value in asked.keywords.items() if key not in own}
    if "plan" in more:
        more["plan"] = getattr(result, "units", None) or getattr(result, "_units", ())
        more = {key: value for key, value in more.items() if not key.startswith("add")}
    if not more:
        return f"feederplan {asked.command} study.toml"
    given = ", ".join(f"{key}={_as_python(value)}" for key, value in more.items())
    return f'import feederplan as fp\nfp.{asked.command}("study.toml", {given})'


def _as_python(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_python, value))}]"
    if hasattr(value, "to_dict"):
        return f"fp.Unit({', '.join(f'{key}={item!r}' for key, item in value.to_dict().items())})"
    return str(getattr(value, "__name__", repr(value)))
