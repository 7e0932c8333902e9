import pytest
from hypothesis import HealthCheck, settings

from tests.nodes import Cluster
from tests.postgres import Server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _away_from_the_real_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SYNCD_HOME", str(tmp_path_factory.mktemp("unused-home")))
        yield


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as made:
        yield made


@pytest.fixture(scope="session")
def postgres():
    with Server() as server:
        yield server
