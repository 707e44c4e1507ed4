"""Whole processes, with kernels cached, against one that only imports what they build on."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from common import best_seconds, print_machine

PROGRAM = str(Path(sys.executable).with_name("feederplan"))
CASES = (
    (["--help"], "import typer"),
    (["place", "--help"], "import typer"),
    (["place", "ieee69", "--units", "3"], "import numba, pydantic, typer"),
)

if __name__ == "__main__":
    print_machine()
    run = partial(subprocess.run, check=True, capture_output=True)
    for arguments, imports in CASES:
        ours, bare = (
            partial(run, [PROGRAM, *arguments]),
            partial(run, [sys.executable, "-c", imports]),
        )
        seconds, bare_seconds = best_seconds(ours, bare, rounds=8)
        name, ratio = " ".join(arguments), seconds / bare_seconds
        print(f"{name:26}{seconds:6.2f} s, {ratio:.1f} times {imports!r}")
