"""Says where the flags that a message names are on the page."""

import re
from functools import cache
from pathlib import Path

from feederplan.base.fronts import in_a_study, options_named
from feederplan.base.options import flag_of

_FEWER_ON_THE_PAGE = ("profile", "resource")  # it takes one profile, and no column's name


def for_the_page(message: str) -> str:
    said = []
    for option in options_named(message):
        label, key = _labels().get(option.keyword), in_a_study(option)
        places = [f'the field "{label}"'] if label else []
        if key and (not label or option.keyword in _FEWER_ON_THE_PAGE):
            places.append(f"{key} in a study file")
        said.append(f"{flag_of(option.keyword)} is {', or '.join(places) or 'not offered'}")
    return f"{message} On this page, {'; '.join(said)}." if said else message


@cache
def _labels() -> dict[str, str]:
    page = (Path(__file__).with_name("static") / "index.html").read_text(encoding="utf-8")
    fields = re.findall(r'<label[^>]*>([^<]+) <(?:input|select) name="(\w+)"', page)
    return {name: label for label, name in fields}
