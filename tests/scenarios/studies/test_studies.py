import contextlib
import json
import multiprocessing
import os
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
import time
import urllib.parse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest
from known import REFERENCE

from fracocp import scenarios
from fracocp.dynamics import InputError
from fracocp.scenarios.running import Lost, Workers
from fracocp.scenarios.studies.store import Store, locked

SMALL = REFERENCE / "relaxation.toml"
ORDERS = {"study.grid": {"model.order": [0.5 + k / 200 for k in range(60)]}}


def stored(folder):
    with (
        contextlib.suppress(sqlite3.Error),
        contextlib.closing(sqlite3.connect(f"file:{folder}/study.sqlite?mode=ro", uri=True)) as base,
    ):
        return base.execute("select count(*) from runs").fetchone()[0]
    return 0


def wait_for(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


@pytest.fixture(scope="module")
def expected():
    return scenarios.run(scenarios.load(SMALL, ORDERS), workers=1).to_dict()["runs"]


def test_variants_samples_and_a_grid_with_a_failure_at_the_top_of_the_report(tmp_path):
    study = {
        "variants": {"calm": {}, "<wild>": {"model": {"equations": {"y": "y^2"}}}},
        "sample": {"count": 2, "parameters": {"model.order": {"lower": 0.6, "upper": 1}}},
        "grid": {"model.initial.y": [1, 2]},
    }
    result = scenarios.run(scenarios.load(SMALL, {"study": study}), out=tmp_path, workers=2)
    table = scenarios.load_study(tmp_path).to_dataframe()
    assert table["status"].tolist() == ["simulated"] * 4 + ["failed"] * 4
    assert table["model.initial.y"].tolist() == [1, 2] * 4
    assert sorted(set(table["model.order"] < 0.8)) == [False, True]
    assert table["final y"][1] == pytest.approx(2 * table["final y"][0])
    assert not result.trusted
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("blows up") < page.index("<section>")
    assert json.loads((tmp_path / "result.json").read_text()) == result.to_dict()


def test_a_killed_study_goes_on_where_it_stopped(tmp_path, expected):
    grid = f"--set=study.grid.model.order={ORDERS['study.grid']['model.order']}"
    with subprocess.Popen(
        [sys.executable, "-m", "fracocp", "run", SMALL, grid, "--out", tmp_path, "--workers=1"]
    ) as process:
        wait_for(lambda: stored(tmp_path) >= 5)
        process.kill()
    before, counts = len(scenarios.load_study(tmp_path)), []
    result = scenarios.run(
        scenarios.load(SMALL, ORDERS), out=tmp_path, workers=2, progress=lambda _, done, __: counts.append(done)
    )
    assert 5 <= before <= counts[0] < 60
    assert result.to_dict()["runs"] == expected


def test_changed_data_are_not_served_from_the_store(tmp_path):
    changes = {
        "data": {"file": str(tmp_path / "d.csv"), "observe": {"n": "y"}},
        "fit.parameters.y": {"lower": 0, "upper": 99},
    }
    changes |= {"model.equations.y": "0", "fit.starts": 1, "study.grid": {"model.order": [1]}}
    for level in (2, 7):
        (tmp_path / "d.csv").write_text(f"t,n\n1,{level - 1}\n2,{level + 1}\n")
        (run,) = scenarios.run(scenarios.load(SMALL, changes), out=tmp_path / "out", workers=1).runs()
        assert run["fit"]["parameters"]["y"] == pytest.approx(level)


def test_a_call_that_hangs_or_kills_its_worker_does_not_stop_the_rest():
    with Workers(1) as workers:
        hung, dead, fine = workers.within(0.2, time.sleep, 600), workers.submit(os._exit, 7), workers.submit(abs, -3)
        assert fine.result() == 3
        assert isinstance(hung.exception(), Lost)
        assert "time limit of 0.2 s" in str(hung.exception())
        assert "status 7" in str(dead.exception())


def test_a_full_disk_loses_nothing(tmp_path):
    store = Store(tmp_path, create=True)
    store.add([("kept", None, "{}", b"")])
    store._base.execute("pragma max_page_count = 1")
    with pytest.raises(InputError, match="disk is full"):
        store.add([("lost", None, "{}", bytes(100_000))])
    assert (store.has("kept", 1), store.has("lost", 1)) == (True, False)


def test_refusals(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="Another study"):
        scenarios.run(scenarios.load(SMALL, ORDERS), out=tmp_path)
    (tmp_path / "study.sqlite").write_text("my own notes, which are not a database")
    with pytest.raises(InputError, match="not a study"):
        scenarios.run(scenarios.load(SMALL, ORDERS), out=tmp_path)
    assert (tmp_path / "study.sqlite").read_text().startswith("my own")
    for grid, words in (
        ({"model.ordr": [1]}, 'Did you mean "order"'),
        ({key: [1] * 999 for key in "abc"}, "above the limit"),
    ):
        with pytest.raises(InputError, match=words):
            scenarios.run(scenarios.load(SMALL, {"study.grid": grid}))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler on loopback: its address, its process, and a function that starts a worker."""
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, processes = f"tcp://127.0.0.1:{port}", []
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]

    def start(name, *words, **environment):
        command = [sys.executable, "-m", f"distributed.cli.{name}", *words, *local]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL, env=os.environ | environment)
        )
        return processes[-1]

    try:
        scheduler = start("dask_scheduler", f"--port={port}")
        Client(address, timeout=120).close()
        yield address, scheduler, lambda *a, **k: start("dask_worker", address, "--nthreads=1", "--no-nanny", *a, **k)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_on_dask_with_a_worker_killed_midway(tmp_path, expected, cluster):
    address, _, worker = cluster
    first, _ = worker(), worker()
    killer = threading.Thread(target=lambda: (wait_for(lambda: stored(tmp_path / "out") >= 10), first.kill()))
    killer.start()
    found = scenarios.run(scenarios.load(SMALL, ORDERS), out=tmp_path / "out", scheduler=address)
    killer.join()
    assert found.to_dict()["runs"] == expected


@pytest.mark.parametrize("other", ["changed", "earlier"])
def test_a_worker_with_another_release_is_refused_by_name(tmp_path, cluster, other):
    address, _, worker = cluster
    copy = Path(shutil.copytree(Path(scenarios.__file__).parents[1], tmp_path / "other" / "fracocp"))
    if other == "changed":
        (copy / "more.py").write_text("corrected = True\n")
    else:
        (copy / "scenarios" / "running" / "cluster.py").unlink()
    worker("--name=attic", PYTHONPATH=str(copy.parent))
    with pytest.raises(InputError, match=r'The Dask worker "attic" at tcp://127\S+ has fracocp'):
        scenarios.run(scenarios.load(SMALL, ORDERS), out=tmp_path / "out", scheduler=address)
    assert stored(tmp_path / "out") == 0


def test_a_command_says_that_it_waits_for_a_worker_and_that_the_scheduler_has_gone(tmp_path, cluster):
    address, scheduler, worker = cluster
    grid = f"--set=study.grid.model.order={[0.5 + k / 2000 for k in range(1000)]}"
    command = [sys.executable, "-m", "fracocp", "run", SMALL, grid, "--out=out", f"--scheduler={address}"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert f"Waiting for a worker to join. Start one with: dask worker {address}" in process.stderr.readline()
        worker()
        wait_for(lambda: stored(tmp_path / "out") >= 3)
        scheduler.kill()
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 2
    assert "the same command goes on" in errors
    assert "Traceback" not in errors
    assert {run["status"] for run in scenarios.load_study(tmp_path / "out").runs()} == {"done"}


def test_a_time_limit_above_what_the_system_can_wait(monkeypatch):
    monkeypatch.setattr(threading, "TIMEOUT_MAX", 0.001)
    with Workers(1) as workers:
        assert workers.within(0.01, time.sleep, 0.2).result() is None


def test_with_processes_that_are_spawned():
    from known import seair

    from fracocp import ocp

    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        found = ocp.solve(seair(), starts=2, tolerance=1e-4, executor=pool)
        study = f"fracocp.load({str(SMALL)!r}, {{'study.grid.model.order': [0.5]}})"
        assert pool.submit(exec, f"import fracocp; assert fracocp.run({study}).trusted", {}).result() is None
    assert found.objective == pytest.approx(ocp.solve(seair()).objective, rel=2e-4)


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium to open the report in")
def test_the_report_in_a_browser(tmp_path):
    hostile = "</script><img src=x onerror=document.write('HACKED')><b>"
    study = {"variants": {hostile: {}, "b": {"model.initial.y": 2}}, "grid": {"model.order": [1, 0.5]}}
    changes = {"study": study, "policies": {hostile: {}}, "model.labels.y": hostile, "time.report": [0, 0.5, 1]}
    changes |= {"time.horizon": 1, "outcomes.left.final": "y"}
    result = scenarios.run(scenarios.load(SMALL, changes), out=tmp_path, workers=1)
    probe = """<script>onload = () => {
      const [menu, slider] = document.querySelectorAll("#settings select, #settings input[type=range]");
      const plot = document.querySelector(".plot"), found = {ends: [], cells: []};
      for (const [input, value] of [[menu, 0], [slider, 0], [menu, 1]]) {
        input.value = value;
        input.dispatchEvent(new Event("input"));
        found.ends.push(plot.data[0].y.at(-1));
        found.cells.push(+document.querySelector("#outcomes tr + tr td:last-child").textContent);
      }
      plot.scrollIntoView();
      const area = plot.querySelector(".nsewdrag"), box = area.getBoundingClientRect();
      const middle = {clientX: box.x + box.width / 2, clientY: box.y + box.height / 2, bubbles: true};
      area.dispatchEvent(new MouseEvent("mousemove", middle));
      const head = document.querySelector("th[tabindex]"); head.click(); head.click();
      setTimeout(() => {
        found.hover = plot.querySelector(".hoverlayer").textContent;
        found.texts = [menu.options[0].text, document.querySelector("#panels h3").textContent];
        found.first = head.closest("table").querySelector("td").textContent;
        found.drawn = [...document.images].every(image => image.naturalWidth > 0);
        found.fits = document.documentElement.scrollWidth <= innerWidth;
        document.documentElement.replaceChildren(encodeURIComponent(JSON.stringify(found)));
      }, 500);
    }</script>"""
    (tmp_path / "probe.html").write_text((tmp_path / "report.html").read_text("utf-8") + probe, encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --virtual-time-budget=5000 --dump-dom"
    )
    words = ["chromium", *flags.split(), *["--no-sandbox"] * (os.geteuid() == 0), f"--user-data-dir={tmp_path / 'own'}"]
    page = subprocess.run([*words, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120)
    found = json.loads(urllib.parse.unquote(re.search(r"%7B%22ends[^<]*", page.stdout)[0]))
    runs = [run["policies"][hostile]["states"]["y"] for run in result.runs()]
    assert [*found["ends"], *found["cells"]] == pytest.approx([runs[k][-1] for k in (0, 1, 3)] * 2, rel=1e-4)
    assert f"{runs[3][1]:.4g}" in found["hover"]
    assert (found["texts"], found["first"], found["drawn"], found["fits"]) == ([hostile] * 2, "4", True, True)
