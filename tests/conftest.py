import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=["ospeda", "ospeda_adaptive"])
def method(request):
    return request.param


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("OSPEDA_RECORDINGS"):
        pytest.skip("OSPEDA_RECORDINGS is not set")
    return Path(os.environ["OSPEDA_RECORDINGS"])


@pytest.fixture(scope="session")
def lab(recordings):
    signals = []
    for path in sorted((recordings / "lab").glob("*.npz")):
        with np.load(path) as file:
            signals.append((file["eda"].astype(float), float(file["fs"])))
    return signals


@pytest.fixture(scope="session")
def textbook():
    """Make a level of 5 µS with isolated responses."""

    def make(rate, onsets=(20, 50, 80), amplitudes=(0.5, 1, 0.3), duration=120, noise=0.0, taus=(0.7, 2)):
        def shape(time):
            return np.exp(-np.maximum(time, 0) / taus[1]) - np.exp(-np.maximum(time, 0) / taus[0])

        time = np.arange(round(duration * rate)) / rate
        signal = 5 + noise * np.random.default_rng(0).normal(size=time.size)
        for onset, amplitude in zip(onsets, amplitudes, strict=True):
            signal += amplitude * shape(time - onset) / shape(np.linspace(0, 5, 5000)).max()
        return signal

    return make


@pytest.fixture
def python(tmp_path):
    """Run a script in a fresh interpreter, and return what it prints."""

    def run(script):
        (tmp_path / "script.py").write_text(script, encoding="utf-8")
        environment = {**os.environ, "MPLBACKEND": "Agg"}
        done = subprocess.run(
            [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
