"""The base of every part of a study: immutable, and validated with errors that name the key."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from feederplan.base.errors import LARGEST_NUMBER, StudyError, near_miss
from feederplan.base.fronts import in_a_study
from feederplan.base.options import OPTIONS

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)

Number = Annotated[float, Field(gt=-LARGEST_NUMBER, lt=LARGEST_NUMBER)]
Positive = Annotated[float, Field(gt=0, lt=LARGEST_NUMBER)]
NotNegative = Annotated[float, Field(ge=0, lt=LARGEST_NUMBER)]
Share = Annotated[float, Field(ge=0, le=1)]
Multiplier = Annotated[float, Field(ge=0, le=1e6)]
Ratio = Annotated[float, Field(ge=0.5, le=2)]

Key = Sequence[str | int]
_HOMES_OF_KEYWORDS = {one.keyword: in_a_study(one) for one in OPTIONS if one.key}
_HOMES_OF_KEYWORDS["units"] = "count under [generators]"


class _RaisesInputError(ModelMetaclass):
    """Pydantic builds nested parts without this call, so their faults still arrive together."""

    def __call__(cls, *args: Any, **values: Any) -> Any:
        try:
            return super().__call__(*args, **values)
        except ValidationError as error:
            faults = describe_faults(cls, error, lambda key: dotted([cls.__name__, *key]))
            raise StudyError(*faults) from None


class Settings(BaseModel, metaclass=_RaisesInputError):
    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, dict | Settings | str | int) else value


OneOrMany = BeforeValidator(_as_list)


def dotted(key: Key) -> str:
    """("generators", 1, "pf") as generators[2].pf, counting as people do."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
    return "".join(parts).lstrip(".")


def describe_faults(root: Any, error: ValidationError, place: Callable[[Key], str]) -> list[str]:
    faults = []
    for fault in error.errors():
        key, value = [part for part in fault["loc"] if part != "[key]"], fault["input"]
        if fault["type"] == "extra_forbidden":
            faults.append(f"{place(key)} is not a known key.{_advice(root, key)}")
        elif fault["type"] == "value_error":
            faults.append(f"{place(key)}: {fault['ctx']['error']}")
        elif fault["type"] == "missing":
            faults.append(f"{place(key)} is missing. Add it.")
        else:
            rule = fault["msg"].replace("Input should", "It should").partition(", unable to")[0]
            rule = rule.replace("valid tuple", "list").replace("Tuple", "The list")
            rule = rule.replace("valid dictionary or instance", "table").replace(
                " after validation", ""
            )
            choices = str(fault.get("ctx", {}).get("expected", "")).split("'")[1::2]
            hint = near_miss(value, choices) if isinstance(value, str) else ""
            if fault["type"] in ("float_parsing", "int_parsing"):
                hint = " Write it with no unit and no thousands mark."
            faults.append(f"{place(key)} is {value!r:.60}. {rule}.{hint}")
    return faults


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)


def _advice(root: type[BaseModel], key: Key) -> str:
    model, word = root, str(key[-1])
    for part in key[:-1]:
        if isinstance(part, str) and part in model.model_fields:  # else an index or a free key
            model = next(_models_in(model.model_fields[part].annotation))
    homes = [
        f"[{name}]"
        for name, field in root.model_fields.items()
        if any(word in inner.model_fields for inner in _models_in(field.annotation))
    ]
    if word in root.model_fields:
        return " It belongs at the top of the file, above the first [table]."
    if homes:
        beside = ", with the feeder's name as path" * (homes == ["[feeder]"])
        return f" It belongs under {' or '.join(homes)}{beside}."
    if "limits" in root.model_fields and (home := _HOMES_OF_KEYWORDS.get(word)):
        return f" Write it as {home}."
    return near_miss(word, model.model_fields) or (
        f" The keys here are {', '.join(model.model_fields)}."
    )


def check_order(owner: BaseModel, low_key: str, high_key: str) -> None:
    low, high = getattr(owner, low_key), getattr(owner, high_key)
    if low is not None and high is not None and low > high:
        raise ValueError(
            f"{low_key} ({low:g}) is above {high_key} ({high:g}). Correct one of them."
        )


def set_keys(owner: type[Settings], keys: Mapping[str, tuple[Any, Any]]) -> None:
    """Gives a table the keys, each a type and a default, that its devices or metrics need."""
    for name, (kind, default) in keys.items():
        owner.model_fields[name] = FieldInfo.from_annotated_attribute(kind, default)
    if owner.__pydantic_complete__:
        owner.model_rebuild(force=True)
