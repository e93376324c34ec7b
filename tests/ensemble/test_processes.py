"""Sweeps on other workers that are stopped, closed or joined, and threads at the exit."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster

import fracdyn as fd
from fracdyn.common.progress import Progress
from problems import START

MODEL = fd.models.recovery_harvest()
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning:distributed"
)


def sweep(end, members=16, **options):
    return fd.sweep(
        MODEL, end, START, 0.85, h=0.01, vary={"H": np.linspace(0, 0.5, members)}, **options
    )


@pytest.fixture
def client(tmp_path):
    settings = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        LocalCluster(
            1, threads_per_worker=1, processes=False, local_directory=str(tmp_path), **settings
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_ctrl_c_frees(executor):
    sweep(1, executor=executor)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            sweep(1e9, executor=executor)
    finally:
        timer.join()
        signal.signal(signal.SIGINT, previous)
    assert executor.submit(abs, -1).result(timeout=60) == 1  # its chunk would take an hour


@pytest.mark.parametrize(
    "make", [lambda: ThreadPoolExecutor(1), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_ctrl_c_frees_a_pool(make):
    with make() as executor:
        assert_ctrl_c_frees(executor)


def test_ctrl_c_frees_a_cluster(client):
    assert_ctrl_c_frees(client)


def test_a_closed_client_is_explained_and_the_store_resumes(client, tmp_path, monkeypatch):
    def close_after_a_chunk(self, done):
        if done and client.status == "running":
            client.close()

    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="was closed"):
        patch.setattr(Progress, "reach", close_after_a_chunk)
        sweep(300, 512, executor=client, store=tmp_path / "runs")
    assert (xarray.open_zarr(tmp_path / "runs", chunks=None)["status"] == 0).any()
    xarray.testing.assert_identical(sweep(300, 512, store=tmp_path / "runs"), sweep(300, 512))


def test_a_cluster_that_grows_gets_more_tasks(monkeypatch):
    class Growing(ThreadPoolExecutor):
        """It holds every task back until 40 wait, as if for 20 workers."""

        asked, waiting, gate = 0, 0, threading.Event()

        def nthreads(self):
            self.asked += 1
            return {"workers": 20} if self.asked > 1 else {}

        def get_executor(self, pure):
            return self

        def submit(self, work, part):
            self.waiting += 1
            if self.waiting == 40:
                self.gate.set()
            return super().submit(lambda: self.gate.wait(20) and work(part))

    with Growing(2) as executor:
        assert not sweep(100, 1024, executor=executor)["status"].any()
    assert executor.gate.is_set()


@pytest.mark.parametrize("system", ["fd.models.recovery_harvest()", "lambda t, y: -y"])
def test_a_daemon_thread_at_the_exit(system):
    script = (
        "import threading, time, fracdyn as fd; fd.solve;"
        f"run = lambda: fd.solve({system}, 1e9, [2, .5, 1], 0.9, h=0.01, t_eval=[1]);"
        "threading.Thread(target=run, daemon=True).start(); time.sleep(0.5);"
        "slow = type('Slow', (), {'__del__': lambda self, sleep=time.sleep: sleep(0.2)})()"
    )
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_a_bar_that_resumes_is_live_and_leaves_the_start_method_open(capsys):
    with Progress("sweep", 100, True) as bar:
        for done in (62, 63, 64):
            time.sleep(0.11)
            bar.reach(done)
        assert "64%" in capsys.readouterr().err
    script = (
        "import multiprocessing as m, fracdyn as fd;"
        "fd.solve(fd.models.prey_refuge(), 1, [1, 1, 1], 0.9, progress=True);"
        "m.set_start_method('spawn')"
    )
    subprocess.run([sys.executable, "-c", script], check=True, stderr=subprocess.DEVNULL)
