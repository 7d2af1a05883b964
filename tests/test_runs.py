"""A run keeps its results and its exit status, whatever happens to its processes, its streams and its folder."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future

import psutil
import pytest
from small_model import write

import sdtlib as sdt
from sdtlib.common import budget
from sdtlib.io import files
from sdtlib.report import page

posix = pytest.mark.skipif(os.name != "posix", reason="these signals are those of POSIX")
SDTLIB = [sys.executable, "-m", "sdtlib"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def start_with_workers(folder):
    arguments = ["verify", "flexible_satellite", "--workers=2", "--tolerance=1e-4", "--out", folder]
    process = subprocess.Popen([*SDTLIB, *arguments], **PIPES)
    while len(workers := [p for p in psutil.Process(process.pid).children() if "popen" in " ".join(p.cmdline())]) < 2:
        assert process.poll() is None
        time.sleep(0.1)
    return process, workers


def have_ended(workers):
    alive = psutil.wait_procs(workers, timeout=30)[1]
    return all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)


@posix
def test_sigterm_saves_the_results_so_far(tmp_path):
    process, workers = start_with_workers(tmp_path)
    process.terminate()
    process.communicate(timeout=120)
    assert process.returncode in (1, 3)
    assert sorted(os.listdir(tmp_path)) == ["certificate.npz", "report.html", "result.json"]
    entries = json.loads((tmp_path / "result.json").read_text())["requirements"].values()
    assert "interrupt" in [entry["stopped_by"] for entry in entries]
    assert have_ended(workers)


@posix
def test_workers_end_with_a_parent_that_is_killed(tmp_path):
    process, workers = start_with_workers(tmp_path)
    process.kill()
    process.communicate(timeout=120)
    assert have_ended(workers)


@posix
def test_a_signal_outside_a_search_ends_the_study_without_breaking_off_the_step():
    with budget.stopping_gently(), budget.Budget() as allowed:
        os.kill(os.getpid(), signal.SIGTERM)
        assert allowed.interrupted
        with pytest.raises(KeyboardInterrupt):
            os.kill(os.getpid(), signal.SIGTERM)


def test_a_worker_that_dies_once_is_replaced_and_twice_ends_the_work(tmp_path, monkeypatch):
    def task(number):
        if number == 2 and len(os.listdir(tmp_path)) < deaths:
            (tmp_path / str(os.getpid())).touch()
            os._exit(1)
        return number

    monkeypatch.setattr(budget, "_SERIAL_SECONDS", 0)
    deaths = 1
    with budget.Budget(workers=2) as allowed:
        assert list(allowed.map(lambda number: task(number), [0, 1, 2, 2, 3])) == [0, 1, 2, 2, 3]
    deaths, found = 99, []
    with pytest.warns(sdt.ModelWarning, match="workers died"), budget.Budget(workers=2) as allowed, allowed.spending():
        found += allowed.map(task, [0, 2, 2, 3])
    assert (allowed.lost_workers, 2 in found) == (True, False)


class EmptyCluster(Executor):
    def submit(self, function, *arguments):
        return Future()


def test_a_cluster_with_no_workers_ends_at_the_time_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(budget, "_GRACE_SECONDS", 0.1)
    result = sdt.verify(sdt.load(write(tmp_path)), workers=EmptyCluster(), time_limit=1)
    assert (result.met, result.requirements["sensitivity"].stopped_by) == (None, "time limit")


@pytest.mark.parametrize(("setting", "status"), [("Kv=20", 0), ("Kv=5", 1)])
def test_closed_pipes_leave_the_verdict_and_the_files(tmp_path, setting, status):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["verify", write(tmp_path), "--workers=1", "--set", setting, "--out", tmp_path / "out"]
    assert subprocess.run([*SDTLIB, *arguments], stdout=writer, stderr=writer).returncode == status
    os.close(writer)
    assert len(os.listdir(tmp_path / "out")) == 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
def test_output_that_is_lost_is_no_verdict():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*SDTLIB, "schema"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, "cannot write" in done.stderr) == (2, True)


def test_an_abort_of_the_command_line_library_is_no_verdict(command, tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise EOFError

    monkeypatch.setattr("sdtlib.study.study.verify", fail)
    assert command("verify", write(tmp_path))[0] == 70


def test_a_name_stays_text_in_any_encoding(tmp_path):
    path = write(tmp_path, "Small <b>satellite</b> [red]", r'"\u0394 \e[2J \u202e"')
    done = subprocess.run([*SDTLIB, "info", path], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stdout.splitlines()[0]) == (0, rb"\u0394 \x1b[2J \u202e")


def test_a_name_stays_text_in_a_legend():
    run = sdt.simulate(sdt.tf([1], [1, 1], outputs=["_$a\x07$"]), 1, {"u": 1.0})
    (entry,) = sdt.plot_traces(run).get_legend().get_texts()
    assert entry.get_text().lstrip("\N{ZERO WIDTH SPACE}") == r"_\$a\x07\$"


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(command, tmp_path):
    (tmp_path / "out" / "result.json").mkdir(parents=True)
    status, _, errors = command("verify", write(tmp_path), "--out", tmp_path / "out")
    assert (status, "result.json" in errors, "searching" in errors) == (2, True, False)


def test_a_report_that_is_broken_off_leaves_no_old_one(command, tmp_path, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    out = tmp_path / "out"
    assert command("verify", write(tmp_path), "--out", out)[0] == 0
    monkeypatch.setattr(page, "report_page", interrupt)
    assert command("verify", write(tmp_path), "--set=Kv=5", "--out", out)[0] == 130
    assert sorted(os.listdir(out)) == ["certificate.npz", "result.json"]
    assert json.loads((out / "result.json").read_text())["values"]["Kv"] == 5


def test_writers_that_race_never_mix_their_files(tmp_path, monkeypatch):
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (time.sleep(0.002), replace(*paths)))
    for _ in range(5):
        sets = [dict.fromkeys("abc", bytes([mark])) for mark in range(4)]
        writers = [threading.Thread(target=files.write_together, args=(tmp_path, contents)) for contents in sets]
        for step in (threading.Thread.start, threading.Thread.join):
            list(map(step, writers))
        assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} in sets


def test_the_last_file_is_never_missing_and_never_beside_another_set(tmp_path, monkeypatch):
    files.write_together(tmp_path, dict.fromkeys("abc", b"old"))
    replace, seen = os.replace, []

    def watched(*paths):
        seen.append({path.name: path.read_bytes() for path in tmp_path.glob("[abc]")})
        replace(*paths)

    monkeypatch.setattr(os, "replace", watched)
    files.write_together(tmp_path, {"a": None, "b": b"new", "c": b"new"})
    assert seen == [{"c": b"old"}, {"c": b"new"}]


def test_a_lock_that_a_killed_run_left_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_ABANDONED_SECONDS", 0.1)
    (tmp_path / ".sdtlib.lock").touch()
    files.write_together(tmp_path, {"a": b"new"})
    assert os.listdir(tmp_path) == ["a"]
