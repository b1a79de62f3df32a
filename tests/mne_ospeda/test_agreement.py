"""`mne_ospeda` and `read_recording` take the same from the same file."""

import edfio
import mne
import numpy as np
import pybv
import pytest

import mne_ospeda
import neurokit_ospeda as osp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*(non-voltage|float32|unit)")
STORED = {"uS": lambda x: x, "nS": lambda x: x * 1e3, "Ohm": lambda x: 1e6 / x, "kOhm": lambda x: 1e3 / x}
STORED |= {"uV": lambda x: x, "mV": lambda x: x}


def write_edf(path, eda, rate, unit="uS", fast=128, status=None, annotations=()):
    file, channel = (edfio.Edf, edfio.EdfSignal) if path.suffix == ".edf" else (edfio.Bdf, edfio.BdfSignal)
    eeg = np.random.default_rng(0).normal(0, 10, round(eda.size / rate * fast))
    signals = [channel(eeg, fast, label="Cz"), channel(eda, rate, label="GSR", physical_dimension=unit)]
    if status is not None:
        limits = {"physical_range": (-(2**23), 2**23 - 1), "digital_range": (-(2**23), 2**23 - 1)}
        signals.append(channel(status.astype(float), fast, label="Status", **limits))
    file(signals, annotations=[edfio.EdfAnnotation(*mark) for mark in annotations] or None).write(path)
    return path


def both(path, preload=False, **options):
    """Return the recording and its result, having checked that MNE's way gives the same SCRs."""
    recording = osp.read_recording(path, **options)
    result = osp.decompose(recording.eda, recording.sampling_rate, boundaries=recording.boundaries)
    raw = mne.io.read_raw(path, preload=preload)
    for source in (raw, mne_ospeda.decompose_eda(raw, **options)):  # the output has no file behind it
        np.testing.assert_allclose(mne_ospeda.find_scrs(source, **options).iloc[:, 1:], result.scrs, atol=2e-3)
    return recording, result


@pytest.mark.parametrize("preload", [False, True])
@pytest.mark.parametrize("rate", [4, 128])
@pytest.mark.parametrize("unit", STORED)
@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_formats_units_rates_and_preloading(textbook, tmp_path, suffix, unit, rate, preload):
    signal = textbook(rate, duration=200) + np.arange(200 * rate) / rate / 200
    path = write_edf(tmp_path / f"a{suffix}", STORED[unit](signal), rate, unit)
    recording, result = both(path, preload, **({"unit": "uS"} if unit.endswith("V") else {}))
    np.testing.assert_allclose(recording.eda, signal, atol=1e-3)
    np.testing.assert_allclose(result.scrs["onset"], [20, 50, 80], atol=0.3)


@pytest.mark.parametrize("preload", [False, True])
def test_a_cropped_slow_channel(textbook, tmp_path, preload):
    raw = mne.io.read_raw(write_edf(tmp_path / "a.edf", textbook(4), 4), preload=preload).crop(30, 100)
    scrs = mne_ospeda.find_scrs(raw)
    np.testing.assert_allclose(scrs[["onset", "amplitude"]], [[20, 1], [50, 0.3]], atol=0.26, rtol=0)


def test_an_inverted_physical_range(textbook, tmp_path):
    path = write_edf(tmp_path / "a.edf", textbook(4), 4)
    data = bytearray(path.read_bytes())
    low, high = (slice(256 + 2 * offset + 8, 256 + 2 * offset + 16) for offset in (104, 112))
    data[low], data[high] = data[high], data[low]
    samples = np.frombuffer(data, "<i2", offset=768).reshape(120, 132)
    samples[:, 128:] = -1 - samples[:, 128:]
    path.write_bytes(data)
    np.testing.assert_allclose(both(path)[0].eda, textbook(4), atol=1e-3)


def stepped(textbook, rate):
    return textbook(rate) + (np.arange(120 * rate) >= 65 * rate)


def write_brainvision(folder, signal, marks=()):
    pybv.write_brainvision(
        data=signal[None], sfreq=100, ch_names=["GSR"], fname_base="a", folder_out=folder, unit="µS", overwrite=True
    )
    with (folder / "a.vmrk").open("a", encoding="utf-8") as stream:
        stream.writelines(f"Mk{index + 2}={mark},1,0\n" for index, mark in enumerate(marks))
    return folder / "a.vhdr"


def test_brainvision_segments_and_housekeeping(textbook, tmp_path):
    marks = ["New Segment,,1", "SyncStatus,Sync On,101", "Stimulus,S  1,1801", "DC Correction,,3001"]
    marks += ["Comment,Buffer Overflow,4001", "New Segment,,6501"]
    recording, result = both(write_brainvision(tmp_path, stepped(textbook, 100), marks))
    assert recording.boundaries == (65,) and recording.events["onset"].tolist() == [18] and len(result.scrs) == 3


def test_a_biosemi_pause(textbook, tmp_path):
    status = np.zeros(120 * 128, dtype=int)
    status[:128], status[65 * 128 : 66 * 128], status[18 * 128 : 18 * 128 + 5] = 2**16, 2**16, 7
    recording, result = both(write_edf(tmp_path / "a.bdf", stepped(textbook, 128), 128, status=status))
    assert recording.boundaries == (65,) and recording.events.to_numpy().tolist() == [[18, "7"]]
    assert len(result.scrs) == 3


def paused(data):
    """Put a pause of 20 s into an EDF at 65 s. The padding gives room for a third digit."""
    for second in range(119, 64, -1):
        old, new = (f"+{time}\x14\x14\x00".encode() for time in (second, second + 20))
        data = data.replace(old + b"\0" * (len(new) - len(old)), new)
    return data.replace(b"EDF+C", b"EDF+D")


def test_an_interrupted_edf(textbook, tmp_path):
    path = write_edf(tmp_path / "a.edf", stepped(textbook, 4), 4, annotations=[(18, None, "a"), (78, None, "b")])
    path.write_bytes(paused(path.read_bytes().replace(b"+78\x14b", b"+98\x14b")))
    recording, result = both(path)
    assert recording.boundaries == (65,) and recording.events["onset"].tolist() == [18, 78] and len(result.scrs) == 3
    raw = mne.io.read_raw(path)
    with pytest.warns(RuntimeWarning, match="late by its pauses"):
        trials = mne_ospeda.score_trials(raw, mne.events_from_annotations(raw)[0])
    np.testing.assert_allclose(trials["magnitude"], [0.5, 0.3], atol=0.03)


def test_an_event_within_a_pause_is_not_valid(textbook, tmp_path):
    path = write_edf(tmp_path / "a.edf", stepped(textbook, 4), 4, annotations=[(18, None, "a"), (70, None, "b")])
    path.write_bytes(paused(path.read_bytes()))
    assert osp.read_recording(path).events["onset"].isna().tolist() == [False, True]
    raw = mne.io.read_raw(path)
    for source in (raw, mne_ospeda.decompose_eda(raw)):
        events = mne.events_from_annotations(source, regexp="(.*/)?[ab]$")[0]
        assert mne_ospeda.score_trials(source, events)["valid"].tolist() == [True, False]


@pytest.mark.parametrize(("resting", "length"), [(0, 5), (255, 5), (0, 2000)], ids=["pulses", "idle high", "held"])
def test_triggers_beside_an_annotation(textbook, tmp_path, resting, length):
    port = np.full(12_000, resting)
    for start, code in zip(range(1000, 10_000, 2000), [3, 2, 1, 3, 1], strict=True):
        port[start : start + length] = code
    raw = mne.io.RawArray([textbook(100) * 1e-6, port], mne.create_info(["EDA", "STI"], 100, ["gsr", "stim"]))
    raw.set_annotations(mne.Annotations([0], [0], ["Recording starts"])).save(tmp_path / "a_raw.fif")
    events = both(tmp_path / "a_raw.fif")[0].events
    assert events["onset"].tolist() == [10, 30, 50, 70, 90] and "".join(events["condition"]) == "32131"


def test_a_split_fif_is_one_recording(textbook, tmp_path):
    data = np.vstack([textbook(500) * 1e-6, np.zeros((10, 60_000))])
    raw = mne.io.RawArray(data, mne.create_info(["EDA", *"abcdefghij"], 500, ["gsr"] + ["eeg"] * 10))
    raw.save(tmp_path / "a_raw.fif", split_size="2MB")
    assert len(list(tmp_path.glob("*.fif"))) == 3
    assert osp.run(tmp_path, tmp_path / "out")[["n_scrs", "duration"]].to_numpy().tolist() == [[3, 120]]


def test_a_renamed_header_follows_its_data(textbook, tmp_path):
    (study := tmp_path / "study").mkdir()
    write_brainvision(study, textbook(100)).rename(study / "b.vhdr")
    assert osp.run(study, tmp_path / "out")["n_scrs"].tolist() == [3]
    write_brainvision(study, textbook(100, (20,), (1,))).unlink()
    assert osp.run(study, tmp_path / "out")["n_scrs"].tolist() == [1]


@pytest.mark.parametrize("preload", [False, True])
@pytest.mark.parametrize("suffix", [".edf", ".vhdr"])
def test_a_renamed_channel_keeps_its_rate_and_its_voltage(textbook, tmp_path, suffix, preload):
    if suffix == ".edf":
        path = write_edf(tmp_path / "a.edf", textbook(4) * 25, 4, "mV")
    else:
        data = np.array([np.zeros(12_000), textbook(100) / 40])
        pybv.write_brainvision(
            data=data, sfreq=100, ch_names=["Cz", "GSR"], fname_base="a", folder_out=tmp_path, unit="mV"
        )
        path = tmp_path / "a.vhdr"
    raw = mne.io.read_raw(path, preload=preload).pick("GSR").rename_channels({"GSR": "EDA"})
    result = mne_ospeda.get_decomposition(raw, gain=40)
    np.testing.assert_allclose(result.eda, textbook(4 if suffix == ".edf" else 100), atol=1e-3)
