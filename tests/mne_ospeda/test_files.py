"""Through real files, written and read back."""

import edfio
import mne
import numpy as np
import pybv
import pytest

import neurokit_ospeda as osp
from mne_ospeda import decompose_eda

# MNE and pybv remark on units other than volts when they read and write these formats.
pytestmark = pytest.mark.filterwarnings("ignore:.*(non-voltage|No coordinate|float32|unit)")


def write(kind, unit, signal, folder):
    eeg = np.random.default_rng(0).normal(0, 10, signal.size)
    signal = signal * {"S": 1e-6, "nS": 1e3}.get(unit, 1)
    if kind == "vhdr":
        pybv.write_brainvision(
            data=np.array([eeg * 1e-6, signal]), sfreq=100, ch_names=["Cz", "EDA"], fname_base="a", folder_out=folder,
            unit=["µV", unit], resolution=1.0,
        )  # fmt: skip
    elif kind == "fif":
        mne.io.RawArray([eeg * 1e-6, signal], mne.create_info(["Cz", "EDA"], 100, ["eeg", "gsr"])).save(
            folder / "a_raw.fif"
        )
        return folder / "a_raw.fif"
    else:
        file, channel = (edfio.Edf, edfio.EdfSignal) if kind == "edf" else (edfio.Bdf, edfio.BdfSignal)
        signals = [
            channel(eeg, 100, label="Cz", physical_dimension="uV"),
            channel(signal, 100, label="EDA", physical_dimension=unit),
        ]
        file(signals).write(folder / f"a.{kind}")
    return folder / f"a.{kind}"


@pytest.mark.parametrize(
    ("kind", "unit"),
    [
        ("fif", "S"),
        ("vhdr", "µS"),
        ("vhdr", "uS"),
        ("vhdr", "ARU"),
        ("vhdr", "nS"),
        ("edf", "uS"),
        ("edf", ""),
        ("bdf", "nS"),
    ],
)
@pytest.mark.filterwarnings("ignore:The header gives|The values of")
def test_every_reader_gives_siemens(textbook, tmp_path, kind, unit):
    path = write(kind, unit, textbook(100), tmp_path)
    raw = mne.io.read_raw(path)
    out = decompose_eda(raw)
    assert not raw.preload
    np.testing.assert_allclose(out.get_data("EDA_tonic").mean(), 5e-6, rtol=0.01)
    np.testing.assert_allclose(out.annotations.onset, [20, 50, 80], atol=0.2)
    np.testing.assert_allclose(osp.read_recording(path).eda, textbook(100), atol=1e-3)


def test_fif_round_trip(raw, tmp_path):
    out = decompose_eda(raw.crop(3))
    out.save(tmp_path / "out_raw.fif")
    back = mne.io.read_raw_fif(tmp_path / "out_raw.fif")
    assert back.get_channel_types() == out.get_channel_types() and back.annotations.extras == out.annotations.extras
    np.testing.assert_allclose(back.get_data(), out.get_data(), atol=1e-12)
    np.testing.assert_allclose(back.annotations.onset, out.annotations.onset, atol=1e-4)


@pytest.mark.parametrize("target", ["edf", "vhdr"])
@pytest.mark.parametrize(("kind", "unit"), [("fif", "S"), ("edf", "uS")])
@pytest.mark.filterwarnings("ignore:.*no measurement in 8.0 s")
def test_export_and_a_second_run(textbook, tmp_path, kind, unit, target):
    raw = mne.io.read_raw(write(kind, unit, textbook(100), tmp_path))
    raw.set_annotations(mne.Annotations([100], [8], ["BAD_move"]))
    out = decompose_eda(raw)
    out.export(tmp_path / f"out.{target}")
    back = mne.io.read_raw(tmp_path / f"out.{target}")
    np.testing.assert_allclose(back.get_data("Cz"), out.get_data("Cz"), atol=1e-8)
    # Older MNE labels every EDF channel as µV without scaling it.
    scale = 1e-6 if back.get_data("EDA_tonic").max() < 1e-9 and mne.__version__.startswith("1.10.") else 1
    np.testing.assert_allclose(back.get_data("EDA_phasic") / scale, out.get_data("EDA_phasic"), atol=1e-9)
    again = decompose_eda(
        back.load_data().apply_function(lambda x: x / scale, "EDA") if scale != 1 and kind == "fif" else back
    )
    assert again.ch_names == out.ch_names
    assert sum("SCR" in text for text in again.annotations.description) == 3


def test_the_reader_takes_a_slow_edf_channel_at_its_own_rate(textbook, tmp_path):
    signals = [
        edfio.EdfSignal(np.arange(30_720.0), 256, label="Cz"),
        edfio.EdfSignal(textbook(8), 8, label="GSR", physical_dimension="uS"),
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(18, None, "tone")]).write(tmp_path / "a.edf")
    recording = osp.read_recording(tmp_path / "a.edf")
    assert recording.sampling_rate == 8 and recording.events.to_numpy().tolist() == [[18, "tone"]]
    np.testing.assert_allclose(recording.eda, textbook(8), atol=1e-3)
