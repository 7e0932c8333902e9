import itertools

import pytest

from tests.sources.tables import Attached, run_sql


@pytest.fixture
def database(tmp_path):
    numbers = itertools.count()

    def make(script):
        path = tmp_path / f"db {next(numbers)} ?#%20é.sqlite"
        run_sql(path, script)
        return path

    return make


@pytest.fixture
def attach(database):
    return lambda script, **settings: Attached(database(script), **settings)
