"""Runs the command line in this process."""

import shlex

from typer.testing import CliRunner

from feederplan.cli.commands import app


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
