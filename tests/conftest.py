import gc

import hypothesis
import pytest

from lp_gym.cli import main

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
hypothesis.settings.load_profile("seeded")

gc.set_threshold(100_000)  # Every full collection walks all the objects of torch, numba and the rest.


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def cli(capsys):
    """Run `lp-gym` in this process; return its status, standard output and standard error."""

    def run(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
