"""Makes docs/declared.md from the readers' own lists. Run this file to write it."""

from pathlib import Path

from feederplan.formats.matpower import declared as matpower
from feederplan.formats.opendss import declared as opendss
from feederplan.formats.pandapower import declared as pandapower

PAGE = Path(__file__).parents[2] / "docs" / "declared.md"
HEAD = """# What a model may declare

Everything that an OpenDSS script, a pandapower net or a MATPOWER case can say is in one of three
lists. It is **modelled**, it has **no effect** on a power flow, or it is **refused** by name, with
a remedy. What is in no list, such as a property of a later release of that tool, is refused
too. [Utility feeders](utility.md) says how the modelled things behave.

This page is made from the readers' code by `python tests/contracts/declared_page.py`.
"""


def listed(names):
    return ", ".join(f"`{name}`" for name in names.split())


def row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |\n"


def section(title, tables):
    text = f"\n## {title}\n\n" + row("Of", "Modelled", "No effect") + row(*["---"] * 3)
    for name, own in tables.items():
        text += row(name, listed(own.modelled), listed(own.without_effect)) * bool(own.accepted)
    text += "\n" + row("Of", "Refused", "Remedy") + row(*["---"] * 3)
    for name, own in tables.items():
        text += "".join(row(name, listed(names), remedy) for names, remedy in own.refused.items())
    return text


def page():
    values = "".join(row("A value", *pair) for pair in opendss.REFUSED_VALUES.items())
    others = section("pandapower", pandapower.DECLARED) + section("MATPOWER", matpower.DECLARED)
    return HEAD + section("OpenDSS", opendss.DECLARED) + values + others


if __name__ == "__main__":
    PAGE.write_text(page())
