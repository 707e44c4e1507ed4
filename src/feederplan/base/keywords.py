"""The keywords that the public functions take. `keywords.pyi` gives type checkers their types."""

from typing import Any, TypedDict

from feederplan.base.options import FLOW, HOSTING, PLACE, options_of


def _keywords(name: str, panels: str) -> Any:
    return TypedDict(name, dict.fromkeys(options_of(panels), Any), total=False)


ReadingOptions, FlowOptions = _keywords("ReadingOptions", "reading"), _keywords("FlowOptions", FLOW)
PlaceOptions = _keywords("PlaceOptions", PLACE)
HostingOptions = _keywords("HostingOptions", HOSTING)
