import contextlib
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import threading
import time

import pytest
from known import REFERENCE

from fracocp import scenarios
from fracocp.dynamics import InputError
from fracocp.scenarios.running.workers import Lost, Workers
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


def test_on_dask_with_a_worker_killed_midway(tmp_path, expected):
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"],
    )
    commands = [["dask_scheduler", f"--port={port}"], *[["dask_worker", address, "--nthreads=1", "--no-nanny"]] * 2]
    options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    processes = [
        subprocess.Popen([sys.executable, "-m", f"distributed.cli.{name}", *rest, *local], **options)
        for name, *rest in commands
    ]
    try:
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        killer = threading.Thread(
            target=lambda: (wait_for(lambda: stored(tmp_path / "out") >= 10), processes[1].kill())
        )
        killer.start()
        found = scenarios.run(scenarios.load(SMALL, ORDERS), out=tmp_path / "out", scheduler=address)
        killer.join()
        assert found.to_dict()["runs"] == expected
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium to open the report in")
def test_the_report_in_a_browser(tmp_path):
    variants = {"<img src=x onerror=document.write('HACKED')>": {"model.order": 0.9}, "b": {"model.order": 0.3}}
    scenarios.run(scenarios.load(SMALL, {"study.variants": variants}), out=tmp_path, workers=1)
    probe = """<script>onload = () => {
      const head = document.querySelector("th"), images = [...document.images]; head.click(); head.click();
      const drawn = images.every(image => image.naturalWidth > 0);
      const fits = document.documentElement.scrollWidth <= innerWidth;
      document.title = [document.querySelector("td").textContent, images.length, drawn && fits].join("|");
    }</script>"""
    (tmp_path / "probe.html").write_text(
        (tmp_path / "report.html").read_text(encoding="utf-8") + probe, encoding="utf-8"
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    words = [
        "chromium",
        *flags.split(),
        *["--no-sandbox"] * (os.geteuid() == 0),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    page = subprocess.run(
        [*words, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "<title>2|2|true</title>" in page
    assert "&lt;img src=x" in page
