"""The key under which machine code is cached."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from feederplan.base import compiling

PACKAGE = Path(compiling.__file__).parent.parent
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
    sources = compiling.sources_of(PACKAGE / "powerflow" / "three_phase" / "kernels" / "flow.py")
    assert PACKAGE / "network" / "voltage_law.py" in sources
    assert not any("report" in source.parts[len(PACKAGE.parts) :] for source in sources)


LATER_NUMBA = """
import numba
from numba.core import cpu, runtime
numba.njit(lambda: 0)()  # Numba takes what it needs for itself
del numba.extending.infer_getattr, runtime.rtsys
cpu.CPUTargetOptions = None

import numpy as np
import doubling
values = np.arange(3.0)
doubling.double(doubling.Arrays(values))
print(values.tolist(), sum(doubling.double.stats.cache_hits.values()))
"""
DOUBLING = """
from typing import NamedTuple
from feederplan.base.compiling import helper, kernel
from feederplan.base.reference import by_reference

class Arrays(NamedTuple):
    values: object

@helper
def twice(arrays, at):
    return 2 * arrays.values[at]

@kernel
def double(arrays):
    arrays = by_reference(arrays)
    for at in range(len(arrays.values)):
        arrays.values[at] = twice(arrays, at)
"""


def test_a_numba_without_its_private_parts_still_compiles_and_caches(tmp_path):
    (tmp_path / "doubling.py").write_text(DOUBLING)
    for cache_hits in (0, 1):
        command = [sys.executable, "-c", LATER_NUMBA]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.stdout.strip() == f"[0.0, 2.0, 4.0] {cache_hits}", done.stderr
