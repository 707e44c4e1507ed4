"""The key under which machine code is cached."""

import ast
from pathlib import Path

import pytest

from feederplan import compiling

PACKAGE = Path(compiling.__file__).parent
KERNEL_FILES = [path for path in PACKAGE.rglob("*.py") if "\n@kernel\n" in path.read_text()]


def imported_by(path):
    """By Python's own parser."""
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("feederplan."):
            module = PACKAGE.joinpath(*node.module.split(".")[1:])
            yield from (
                (module / n.name if module.is_dir() else module).with_suffix(".py")
                for n in node.names
            )


@pytest.mark.parametrize("path", KERNEL_FILES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_kernels_key_covers_all_that_it_imports(path):
    covered = set(compiling.sources_of(path))
    assert {other for source in covered for other in imported_by(source)} | {path} == covered


def test_the_three_phase_kernel_follows_the_constants_of_the_load_laws():
    sources = compiling.sources_of(PACKAGE / "powerflow" / "multiphase" / "kernels" / "flow.py")
    assert PACKAGE / "network" / "voltage_law.py" in sources
    assert not any("report" in source.parts[len(PACKAGE.parts) :] for source in sources)
