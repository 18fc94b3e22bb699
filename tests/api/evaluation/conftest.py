import argparse

import pytest


@pytest.fixture
def command(capsys):
    """Run a command's module on its arguments, and return what it printed."""

    def run(module, *arguments):
        parser = argparse.ArgumentParser()
        module.configure(parser)
        module.execute(parser.parse_args(list(map(str, arguments))))
        return capsys.readouterr().out

    return run
