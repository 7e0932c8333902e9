import psycopg
import pytest

from tests.sources.postgres.attached import Attached


@pytest.fixture(scope="session")
def _reused(postgres):
    return postgres.database()


@pytest.fixture
def dsn(postgres, _reused):
    """An empty database. Emptying one is much quicker than creating one."""
    postgres.admin(
        "DROP SCHEMA IF EXISTS public, _syncd, other CASCADE; CREATE SCHEMA public AUTHORIZATION owner;"
        "GRANT USAGE ON SCHEMA public TO PUBLIC",
        _reused,
    )
    return _reused


@pytest.fixture
def attach(dsn, tmp_path):
    made = []

    def attach(script="", dsn=dsn, **settings):
        attachment = f"{len(made):016x}"
        app = Attached(dsn, attachment, tmp_path / attachment, **settings)
        if script:
            app.sql(script)
        app.restart()
        made.append(app)
        app.position = app.source.changes(None).position
        return app

    yield attach
    for app in made:
        app.source.close()


@pytest.fixture
def session(dsn):
    """A second connection of the application, whose transaction stays open until it commits."""
    with psycopg.connect(dsn) as db:
        yield db


@pytest.fixture(scope="session")
def _guest(postgres):
    postgres.admin("CREATE ROLE guest LOGIN")


@pytest.fixture
def guest(dsn, _guest):
    """The connection string of a role without any rights."""
    return dsn.replace("owner@", "guest@")
