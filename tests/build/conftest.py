import pytest

from husid.build import publish
from tests.build.database import Database, no_figures


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    monkeypatch.setattr(publish, "render_report", no_figures)


@pytest.fixture
def db(tmp_path):
    return Database(tmp_path)
