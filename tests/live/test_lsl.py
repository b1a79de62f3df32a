"""Against MNE-LSL's real player, in a network namespace that has only the loopback interface."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest

# Without KnownPeers, a query on the loopback address reaches only one of several outlets.
CONFIGURATION = """[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""
SETUP = """
import faulthandler, fcntl, json, signal, socket, struct, subprocess, sys, threading, time
faulthandler.dump_traceback_later(60, exit=True)
assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))  # bring the loopback interface up
import mne, numpy as np, mne_ospeda
from mne_lsl.lsl import StreamInfo, StreamInlet, StreamOutlet, local_clock, resolve_streams
from mne_lsl.player import PlayerLSL
from mne_lsl.stream import StreamLSL
mne.set_log_level("error")
eda = np.load("eda.npy")

def player():
    raw = mne.io.RawArray([eda * 0, eda * 1e-6], mne.create_info(["Cz", "skin"], 50, ["eeg", "gsr"]))
    return PlayerLSL(raw, chunk_size=5, n_repeat=1, name="lab")

def command(*flags):
    script = "import sys; from neurokit_ospeda.cli import main; sys.exit(main())"
    return subprocess.Popen([sys.executable, "-c", script, "live", *flags], stdout=-1, stderr=-1, text=True)
"""


@pytest.fixture
def isolated(tmp_path, textbook):
    confine = ["unshare", "-n" if getattr(os, "geteuid", int)() == 0 else "-rn"]
    if not (find_spec("mne_lsl") and shutil.which("unshare")) or subprocess.run([*confine, "true"]).returncode:
        pytest.skip("needs mne-lsl, and a network namespace to confine it to")
    (tmp_path / "lsl.cfg").write_text(CONFIGURATION)

    def run(script, **signal):
        np.save(tmp_path / "eda.npy", textbook(50, noise=0.002, **signal))
        environment = {**os.environ, "LSLAPICFG": str(tmp_path / "lsl.cfg")}
        done = subprocess.run(
            [*confine, sys.executable, "-c", SETUP + script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0 and done.stdout.endswith("passed\n"), done.stdout + done.stderr

    return run


def test_following_the_player_until_it_is_lost(isolated):
    script = """
source = player().start()
stream, updates = StreamLSL(5, name="lab").connect(), []
try:
    for update in mne_ospeda.follow_eda(stream, timeout=1.5):
        updates.append(update)
except ConnectionResetError as error:
    assert "sent nothing for 1.5 s" in str(error)
stream.disconnect()
[alert] = np.concatenate([u.alerts for u in updates])
[amplitude] = np.concatenate([u.scrs["amplitude"] for u in updates])
assert abs(amplitude - 0.5) < 0.03 and abs(np.concatenate([u.tonic for u in updates]).mean() - 5) < 0.1
assert all(u.valid.all() for u in updates) and 6 < local_clock() - updates[-1].clock(alert) < 12
print("passed")
"""
    isolated(script, onsets=[8], amplitudes=[0.5], duration=14)


def test_the_command_publishes_under_the_sources_stamps_and_ends_cleanly(isolated):
    script = """
about = StreamInfo("lab", "EDA", 1, 50, "float32", "one")
about.set_channel_names(["GSR"]), about.set_channel_types("gsr"), about.set_channel_units("kOhm")
source, process = StreamOutlet(about), command("lab", "--timeout", "30")
inlets = []
for name in ("lab-ospeda", "lab-scrs"):
    found = resolve_streams(20, name=name)
    assert found, (process.kill(), process.communicate())
    inlets.append(StreamInlet(found[0]))
    inlets[-1].open_stream(10)
stamps = local_clock() - 100 + np.arange(eda.size) / 50
for first in range(0, eda.size, 50):
    if not 1500 <= first < 1600:  # two seconds are dropped
        source.push_chunk((1000 / eda[first : first + 50, None]).astype("float32"), stamps[first : first + 50])
        time.sleep(0.15)
time.sleep(2)
rows, times = inlets[0].pull_chunk(max_samples=5000, timeout=1)
assert len(rows) >= eda.size - 150 and np.allclose(times, stamps[: len(rows)], atol=2e-3, rtol=0)
assert np.flatnonzero(np.isnan(rows[:, 0])).tolist() == list(range(1500, 1600))
assert abs(np.nanmean(rows[:, 0]) - 5) < 0.1
marks, times = inlets[1].pull_chunk(timeout=1)
assert [json.loads(mark)["type"] for [mark] in marks] == ["alert", "SCR"] * 2
assert np.allclose(times - stamps[0], [15, 15, 40, 40], atol=0.4)
process.send_signal(signal.SIGINT)
out, err = process.communicate(timeout=20)
assert process.returncode == 0 and out.count("SCR of") == 2 and "Traceback" not in err, out + err
print("passed")
"""
    isolated(script, onsets=[15, 40], amplitudes=[0.5, 1], duration=50)


def test_a_source_without_an_id_that_dies(isolated):
    script = """
source = StreamOutlet(StreamInfo("lab", "EDA", 1, 50, "float32", ""))
stream = StreamLSL(5, name="lab").connect(timeout=20)
source.push_chunk(eda[:100, None].astype("float32"))
try:
    for update in mne_ospeda.follow_eda(stream, timeout=20):
        source = None
except ConnectionResetError:
    print("passed")
"""
    isolated(script, onsets=[], amplitudes=[], duration=5)


def test_a_missing_stream_and_a_lost_one(isolated):
    script = """
process = command("nobody", "--timeout", "1")
assert "No LSL stream called" in process.communicate(timeout=30)[1] and process.returncode == 2
source = StreamOutlet(StreamInfo("lab", "EDA", 1, 50, "float32", "one"))
process = command("lab", "--timeout", "2", "--channel", "1")
err = process.communicate(timeout=30)[1]
assert "sent nothing for 2 s" in err and "Traceback" not in err and process.returncode == 1, err
print("passed")
"""
    isolated(script, onsets=[], amplitudes=[], duration=5)
