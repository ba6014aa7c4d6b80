import pytest


@pytest.fixture(autouse=True)
def in_own_folder(here):
    """The files of these tests are saved in the working folder."""
