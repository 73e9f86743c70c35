import json

import pytest

from mmjax.cli.app import run


@pytest.fixture
def mmjax(capsys):
    """Run a command line. Gives the exit status, the output (parsed, with --json) and standard error."""

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in arguments and not status else out, err

    return call
