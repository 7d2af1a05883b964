"""A seeded study gives one answer, wherever its work is done."""

import json

import pytest
from distributed import Client, LocalCluster
from small_model import write

import sdtlib as sdt
from sdtlib.common import budget

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("model"))


def study(path, **options):
    model = sdt.load(path)
    system = model.requirement_system("sensitivity")
    return sdt.verify(model, seed=5, **options).as_json(), sdt.monte_carlo(
        system, samples=600, seed=5, **options
    ).values.tolist()


@pytest.fixture(scope="module")
def serial(path):
    return study(path)


def test_two_processes(path, serial, monkeypatch):
    monkeypatch.setattr(budget, "_SERIAL_SECONDS", 0)
    assert study(path, workers=2) == serial


def test_dask_even_if_a_worker_is_lost(path, serial, command):
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster, Client(cluster) as client:
        status, output, _ = command("verify", path, "--json", "--seed=5", "--scheduler", cluster.scheduler_address)
        assert (status, json.loads(output)) == (0, serial[0])
        victims = [cluster.workers[0].process.process]

        def kill_a_worker(stage, done):
            if "proving" in stage and victims:
                victims.pop()._process.kill()

        assert study(path, workers=client.get_executor(pure=False), progress=kill_a_worker) == serial
        assert not victims
