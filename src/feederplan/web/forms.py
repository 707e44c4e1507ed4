"""All that a request may say. Nothing here is a path."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from feederplan.base.options import HOSTING, PLACE, Option, options_of
from feederplan.devices.device import DEVICES, Unit

Count = Annotated[int, Field(ge=0, le=30)] | None
Names = Annotated[list[str], Field(max_length=5000)] | None


class Form(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _form(title: str, options: Mapping[str, Option], **narrower: Any) -> Any:
    """Of a flag that repeats, it takes one."""
    kinds = {
        key: Names if one.read == "labels" else one.typed | None for key, one in options.items()
    }
    own: dict[str, Any] = {key: (kind, None) for key, kind in kinds.items()}
    return create_model(title, __base__=Form, **own | narrower)


_ASKED = options_of(f"{HOSTING} {PLACE} front method seeded time proof")
Reading = _form("Reading", options_of("reading"), name=(str, ...), sheets=(Names, None))
Options = _form(
    "Options",
    {name: option for name, option in _ASKED.items() if "page" in option.traits},
    **{device.count_option: (Count, None) for device in DEVICES.values()},
    pf=(float | Literal["optimal"] | None, None),
    resource=(Literal["solar", "wind", "dispatchable", "constant"] | None, None),
    method=(Annotated[str, Field(pattern=r"^[\w-]+$")] | None, None),
)
UnitForm = _form(
    "UnitForm",
    {},
    **{f.name: (f.type, f.default if f.name != "bus" else ...) for f in fields(Unit)},
)


class Question(Form):
    command: Literal["place", "hosting", "pareto"]
    options: Options = Options()  # type: ignore[valid-type]


class Plan(Form):
    units: Annotated[list[UnitForm], Field(max_length=200)]  # type: ignore[valid-type]
