import pytest

from tests.sources.calendars import CalendarSite


@pytest.fixture
def site(tmp_path):
    made = []

    def make(name, content=None):
        made.append(CalendarSite(tmp_path, name, content))
        return made[-1]

    yield make
    for each in made:
        each.replica.close()
