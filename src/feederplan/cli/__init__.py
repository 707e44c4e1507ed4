"""The command line: a thin front over the public API."""

import gc
import sys


def main() -> None:
    # Importing Numba makes many objects that never die; collecting among them wastes time.
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")  # a Windows code page lacks most letters

    from feederplan.cli.commands import app

    try:
        app(prog_name="feederplan")
    finally:
        gc.freeze()  # and so does collecting them at exit
