import shutil

import pytest

from tests.support.data import accounts
from tests.support.workbench import in_process


@pytest.fixture(scope="session")
def saved_workbench(tmp_path_factory):
    """A workbench's folder with one project, whose card has a cutoff."""
    folder = tmp_path_factory.mktemp("workbench")
    with in_process(folder) as browser:
        browser.start(accounts(2000), policy={"approval_rate": 0.7}, challenger={"enabled": False})
    return folder


@pytest.fixture
def folder(saved_workbench, tmp_path):
    return shutil.copytree(saved_workbench, tmp_path / "workbench")


@pytest.fixture
def browser(folder):
    with in_process(folder) as browser:
        browser.show()
        yield browser
