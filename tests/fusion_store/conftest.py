import pytest

from tests.postgres import running_server

BACK_ENDS = "sqlite", pytest.param("postgresql", marks=pytest.mark.slow)


@pytest.fixture(scope="session")
def postgres():
    with running_server() as server:
        yield server


def new_place(request, folder):
    if request.param == "sqlite":
        return folder
    server = request.getfixturevalue("postgres")
    return server.url(server.new_schema())


@pytest.fixture(params=BACK_ENDS)
def place(request, tmp_path):
    """For a new state, in each back end."""
    return new_place(request, tmp_path / "state")


@pytest.fixture(params=BACK_ENDS)
def other_place(request, tmp_path):
    return new_place(request, tmp_path / "other")
