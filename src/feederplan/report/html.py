"""Text and figures as parts of an HTML page."""

from base64 import b64encode
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from feederplan.report.picture import styled
from feederplan.report.view import Entry
from feederplan.report.words import parts_of


@cache
def template(name: str) -> Any:
    from jinja2 import Environment, FileSystemLoader

    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    return Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(name)


def pictures(entries: Iterable[Entry]) -> Iterator[dict[str, str]]:
    for entry in entries:
        with styled():
            content = b64encode(entry.draw().as_bytes("svg")).decode()
        yield {"caption": entry.caption, "source": f"data:image/svg+xml;base64,{content}"}


def notebook_html(text: str, entries: Iterable[Entry]) -> str:
    return str(template("parts.html").module.show([*parts_of(text), *pictures(islice(entries, 1))]))
