import pytest

from etas_jax._catalog import service
from etas_jax._operations.watch import feeds
from tests.watch.rig import Agency


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(service, "WAITS_SECONDS", ())
    monkeypatch.setattr(feeds, "SETTLE_SECONDS", 0.0)


@pytest.fixture
def file(tmp_path):
    return Agency(tmp_path)


@pytest.fixture
def server(tmp_path):
    with Agency(tmp_path).serving() as agency:
        yield agency


@pytest.fixture(params=["file", "server"])
def agency(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def scheduler():
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        yield cluster.scheduler_address
