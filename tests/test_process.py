"""What only a process of its own can show."""

import os
import signal
import subprocess
import sys
import time

import pytest

import prodfn

LONG_JOB = """
import prodfn
df = prodfn.simulate.gnr(300, 5)
options = dict(df.attrs["arguments"], cov="bootstrap", n_jobs=2)
prodfn.fit(df.attrs["formula"], df, "gnr", reps=4, **options)
print("ready", flush=True)
prodfn.fit(df.attrs["formula"], df, "gnr", reps=10**6, **options)
"""


def alive(group):
    listing = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True)
    rows = map(str.split, listing.stdout.splitlines())
    return sum(int(pgid) == group and not state.startswith("Z") for pgid, state in rows)


@pytest.mark.skipif(os.name != "posix", reason="uses process groups")
def test_ctrl_c_stops_long_work_and_its_workers():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + LONG_JOB
    with subprocess.Popen([sys.executable, "-c", code], start_new_session=True, **pipes) as job:
        try:
            assert job.stdout.readline() == "ready\n"
            time.sleep(1)
            assert alive(job.pid) >= 3
            job.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in job.communicate(timeout=60)[1]
            deadline = time.monotonic() + 30
            while alive(job.pid) and time.monotonic() < deadline:
                time.sleep(0.1)
            assert not alive(job.pid)
        finally:
            if alive(job.pid):
                os.killpg(job.pid, signal.SIGKILL)


def test_a_classic_fit_imports_nothing_heavy():
    code = """
import sys, prodfn
df = prodfn.simulate.acf(200, 5)
str(prodfn.fit(df.attrs["formula"], df, "acf", **df.attrs["arguments"]).summary())
print(*{"numba", "matplotlib", "joblib", "scipy.optimize", "scipy.stats"} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not run.stdout.strip()


@pytest.mark.parametrize(("module", "extra"), [("matplotlib.pyplot", "plot"), ("docx", "word")])
def test_a_missing_extra_names_its_command(module, extra, monkeypatch):
    df = prodfn.simulate.ols(100, 3)
    res = prodfn.fit(df.attrs["formula"], df, "ols", **df.attrs["arguments"])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        prodfn.plot.coefficients(res) if extra == "plot" else prodfn.table(res, "word")
