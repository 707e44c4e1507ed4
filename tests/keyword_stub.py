"""Writes the type stub of the keywords from the table of options. Run it after changing that."""

from pathlib import Path

from feederplan.base import options

STUB = Path(options.__file__).with_name("keywords.pyi")
HEAD = """# Written by tests/keyword_stub.py from options.csv.
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from feederplan.base.options import Columns, PathLike
"""
TABLES = (
    ("ReadingOptions", "TypedDict", "reading", ""),
    ("FlowOptions", "ReadingOptions", options.FLOW, "reading"),
    ("PlaceOptions", "FlowOptions", options.PLACE, options.FLOW),
    ("HostingOptions", "FlowOptions", options.HOSTING, options.FLOW),
)


def stub_text():
    text = HEAD
    for name, base, panels, inherited in TABLES:
        text += f"\nclass {name}({base}, total=False):\n"
        for row in options.options_of(panels.removesuffix(inherited)).values():
            text += f"    {row.keyword}: {row.type} | None\n"
    return text


if __name__ == "__main__":
    STUB.write_text(stub_text())
