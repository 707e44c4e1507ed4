"""Study and plan files as people type them: in any letter case, with numbers as text, and remarks.

What is not put right here is left as it was, for the schema to refuse by name.
"""

import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from difflib import get_close_matches
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from feederplan.base.errors import InputError, StudyError, some_of
from feederplan.base.settings import Key, dotted
from feederplan.formats.tables.cells import with_mark

_log = logging.getLogger("feederplan")
_REMARK = re.compile(
    r"(.* )?(name|title|label|description|comment|note|remark|author|owner|project|client|id|tag"
    r"|date|created|modified|version|revision|reference|citation|doi|url|licen[cs]e|about|meta"
    r"|metadata|info|schema)s?( by| on| at| \d+)?"
)
_NEAR = 0.8  # of difflib's ratio: one slip in a word of five letters
_UNITS = {"pct": "%|pct", "pu": r"p\.?u\.?"}
_PASTED = str.maketrans("\xa0\u201c\u201d", ' ""')
_LAX_JSON = re.compile(r'("(?:[^"\\]|\\.)*")|(?://|#)[^\n]*|/\*.*?\*/', re.DOTALL)
_LAST_COMMA = re.compile(r'("(?:[^"\\]|\\.)*")|,(?=\s*[]}])')


def parsed(text: str, parse: Callable[[str], Any]) -> Any:
    """If need be, without what a document or a chat page adds. Lines keep their numbers."""
    try:
        return parse(text)
    except InputError:
        raise
    except ValueError:
        return parse(re.sub(r"(?m)^```\w*$", "", text).translate(_PASTED))


def strict_json(text: str) -> str:
    """Without comments, or commas after a last item."""
    text = _LAX_JSON.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)
    return _LAST_COMMA.sub(lambda found: found[1] or "", text)


def plain(word: str) -> str:
    return re.sub(r"[\s_-]|\.$", "", unicodedata.normalize("NFKC", word)).casefold()


def words_in(key: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", key))).lower()


def spelt_as(word: Any, choices: Iterable[Any]) -> Any:
    """The one choice that differs from it only in case, spaces and hyphens; else itself."""
    if not isinstance(word, str):
        return word
    alike = [one for one in choices if isinstance(one, str) and plain(one) == plain(word)]
    return alike[0] if len(alike) == 1 else word


def is_slip(key: str, known: Iterable[str]) -> bool:
    return bool(get_close_matches(plain(key), [plain(one) for one in known], 1, _NEAR))


def is_remark(key: str, known: Collection[str]) -> bool:
    """A key for people to read, which is no slip for one that counts."""
    return not is_slip(key, known) and bool(_REMARK.fullmatch(words_in(key)) or key[:1] in "#/")


def note_unused(file: str, keys: Iterable[str]) -> None:
    if keys := list(dict.fromkeys(keys)):
        _log.warning("Note: %s: nothing depends on %s.", file, some_of(keys))


def as_number(value: Any, key: str = "") -> Any:
    """Of text such as "0,95", or "500 kW" under a key in kW. "1,250" may be either, and stays."""
    if not isinstance(value, str):
        return value
    unit = key.rpartition("_")[2] if "_" in key else ""
    text = re.sub(rf"(?i)\s*({_UNITS.get(unit, re.escape(unit))})$", "", value.strip(), count=1)
    point, comma = with_mark(text, "."), with_mark(text, ",")
    if "," in text and point is not None and comma is not None:
        return value
    number = comma if point is None else point
    return value if number is None else number


def as_whole(value: Any) -> Any:
    """1 for 1.0 and "1"."""
    number = as_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else value


def respelt(content: Mapping[str, Any], schema: type[BaseModel], file: str) -> dict[str, Any]:
    """In the schema's own spelling and without remarks, which a note names."""
    remarks: list[str] = []

    def table(given: Mapping[str, Any], kinds: Mapping[str, Any], key: Key, free: Any) -> Any:
        found: dict[str, Any] = {}
        for typed, value in given.items():
            name = spelt_as(typed, kinds)
            if name in found:
                raise StudyError(f"{file} gives {dotted([*key, name])} twice. Keep one.")
            if name not in kinds and free is None and is_remark(name, kinds):
                remarks.append(dotted([*key, name]))
            else:
                found[name] = part(value, kinds.get(name, free), [*key, name])
        return found

    def part(value: Any, annotation: Any, key: Key) -> Any:
        kinds = list(_alternatives(annotation))
        for kind in kinds:
            origin, inner = get_origin(kind), get_args(kind)
            if isinstance(value, dict) and origin is dict:
                names = [name for one in _alternatives(inner[0]) for name in get_args(one)]
                return table(value, dict.fromkeys(names, inner[1]), key, inner[1])
            if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, BaseModel):
                fields = {name: field.annotation for name, field in kind.model_fields.items()}
                return table(value, fields, key, None)
            if isinstance(value, list) and origin is tuple:
                return [part(item, inner[0], [*key, at]) for at, item in enumerate(value)]
        if lists := [kind for kind in kinds if get_origin(kind) is tuple and str not in kinds]:
            return part(value, get_args(lists[0])[0], key)  # one may stand for a list of one
        choices = [one for kind in kinds if get_origin(kind) is Literal for one in get_args(kind)]
        if str in kinds:
            return as_whole(value) if isinstance(value, float) and len(kinds) < 3 else value
        if float in kinds or int in kinds:
            name = next(name for name in reversed(key) if isinstance(name, str))
            return spelt_as(as_number(value, name), choices)
        return as_whole(value) if 1 in choices else spelt_as(value, choices)

    found: dict[str, Any] = part(content, schema, [])
    note_unused(file, remarks)
    return found


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for inner in get_args(annotation):
            yield from _alternatives(inner)
    else:
        yield annotation
