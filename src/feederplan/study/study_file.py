"""Reads study files."""

import os
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from feederplan.base.errors import FileError, StudyError, near_miss
from feederplan.base.options import PathLike
from feederplan.base.settings import Key, describe_faults, dotted
from feederplan.formats.archives import split_at_zip
from feederplan.formats.files import read_text
from feederplan.formats.loading import feeders
from feederplan.formats.profiles import profiles
from feederplan.formats.spectra import spectra
from feederplan.powerflow.harmonic.settings import NO_SPECTRUM
from feederplan.study.spelling import as_whole, parsed, plain, respelt, spelt_as
from feederplan.study.study import STUDY_FORMAT, Study

_BUNDLED = Path(__file__).parent.parent / "data" / "studies"


def example_studies() -> dict[str, Path]:
    """The bundled study files, by name."""
    return {path.name: path for path in sorted(_BUNDLED.glob("*.toml"))}


def bundled_study(name: str) -> Study:
    return load_study(_BUNDLED / name)


def load_study(path: PathLike, *, root: PathLike | None = None) -> Study:
    """Read a study file or a bundled example. Paths in it count from its own folder.

    With a `root`, it may name no file outside that folder.
    """
    path = _locate(Path(path))
    text = read_text(path)
    try:
        content = parsed(text, tomllib.loads)
    except (ValueError, RecursionError) as error:
        raise StudyError(
            f"{path.name} is not valid TOML: {error}. Text needs quotes, numbers a decimal "
            "point, Windows paths single quotes, and true and false lower case."
        ) from None
    version = next((as_whole(v) for key, v in content.items() if plain(key) == "format"), None)
    if isinstance(version, int) and version > STUDY_FORMAT:
        raise StudyError(
            f"{path.name} is in study format {version}, and this feederplan reads format "
            f"{STUDY_FORMAT}. Upgrade feederplan."
        )
    content = respelt(content, Study, path.name)
    names = _names_without_files(content)
    content = _with_own_names(content, path.parent, names)
    if root is not None:
        _confine(content, path, Path(root).resolve(), names)
    _anchor_paths(content, path.parent)

    def place(key: Key) -> str:
        return f"{path.name}, {dotted(key)}" if key else path.name

    try:
        return Study.model_validate(content)
    except ValidationError as error:
        raise StudyError(*describe_faults(Study, error, place)) from None


def _locate(path: Path) -> Path:
    if os.path.exists(path):
        return path
    examples = example_studies()
    if str(path) not in examples:
        hint = near_miss(str(path), examples) or " Check the path."
        raise FileError(f'"{path}" is neither a file nor a bundled study.{hint}')
    return examples[str(path)]


def _names_without_files(content: dict[str, Any]) -> dict[str, set[str]]:
    harmonics = content.get("harmonics")
    own = harmonics.get("spectra") if isinstance(harmonics, dict) else None
    return {
        **{key: set(feeders()) for key in ("feeder", "path")},
        "loads": set(),
        "profiles": {"model", *profiles()},
        "spectrum": {NO_SPECTRUM, *spectra(), *(own if isinstance(own, dict) else ())},
    }


def _with_own_names(part: Any, folder: Path, names: dict[str, set[str]], key: str = "") -> Any:
    """IEEE33 is the bundled ieee33, unless a file is called that."""
    if isinstance(part, dict):
        return {name: _with_own_names(one, folder, names, name) for name, one in part.items()}
    if isinstance(part, list):
        return [_with_own_names(one, folder, names, key) for one in part]
    is_name = key in names and isinstance(part, str) and not os.path.isfile(folder / part)
    return spelt_as(part, names[key]) if is_name else part


def _confine(part: Any, study: Path, root: Path, names: dict[str, set[str]], key: str = "") -> None:
    if isinstance(part, dict | list):
        for name, inner in part.items() if isinstance(part, dict) else ((key, i) for i in part):
            _confine(inner, study, root, names, name)
    elif key in names and str(part) not in names[key]:
        path = Path(os.path.normpath(study.parent.resolve() / str(part).replace("\\", "/")))
        is_inside = path.is_relative_to(root) and path.resolve().is_relative_to(root)
        if not (isinstance(part, str) and is_inside and os.path.isfile(split_at_zip(path)[0])):
            raise FileError(
                f'{study.name} names "{part}", which is not among the files given. Give it too.'
            )


def _anchor_paths(content: dict[str, Any], folder: Path) -> None:
    if isinstance(content.get("feeder"), str):
        content["feeder"] = {"path": content["feeder"]}
    feeder = content.get("feeder")
    for key in ("path", "loads") if isinstance(feeder, dict) else ():
        value = content["feeder"].get(key)
        if isinstance(value, str) and value not in feeders():
            content["feeder"][key] = str(folder / value.replace("\\", "/"))
        elif isinstance(value, list) and all(isinstance(name, str) for name in value):
            content["feeder"][key] = [str(folder / name.replace("\\", "/")) for name in value]
    year = content.get("year")
    if isinstance(year, dict) and isinstance(names := year.get("profiles"), str | list):
        year["profiles"] = [
            str(folder / name.replace("\\", "/"))
            if isinstance(name, str) and name not in ("model", *profiles())
            else name
            for name in ([names] if isinstance(names, str) else names)
        ]
    _anchor_spectra(content, folder)


def _anchor_spectra(part: Any, folder: Path) -> None:
    """Wherever a spectrum is named that is a file beside the study."""
    name = part.get("spectrum") if isinstance(part, dict) else None
    if isinstance(name, str) and os.path.isfile(path := folder / name.replace("\\", "/")):
        part["spectrum"] = str(path)
    for inner in part.values() if isinstance(part, dict) else part:
        if isinstance(inner, dict | list):
            _anchor_spectra(inner, folder)
