"""One rule for a channel's unit, in files, Raws and streams."""

import json
import logging
from types import SimpleNamespace

import edfio
import mne
import numpy as np
import pandas as pd
import pybv
import pytest

import mne_ospeda
import neurokit_ospeda as osp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:.*(non-voltage|unsupported voltage|float32)")


def brainvision(folder, stored, unit):
    factor = 1e-3 if unit == "mV" else 1
    pybv.write_brainvision(
        data=stored[None] * factor, sfreq=100, ch_names=["GSR"], fname_base="a", folder_out=folder, unit=unit
    )
    return folder / "a.vhdr"


@pytest.mark.parametrize("preload", [False, True])
@pytest.mark.parametrize("level", [1.5, 5])
def test_a_voltage_needs_its_gain(textbook, tmp_path, level, preload):
    eda = textbook(100) - 5 + level
    path = brainvision(tmp_path, eda * 25, "mV")
    raw = mne.io.read_raw(path, preload=preload)
    with pytest.raises(ValueError, match=r"'mV', a voltage.*gain="):
        osp.read_recording(path)
    with pytest.raises(ValueError, match=r"a voltage.*gain="):
        mne_ospeda.find_scrs(raw)
    np.testing.assert_allclose(osp.read_recording(path, gain=40).eda, eda, atol=1e-3)
    out = mne_ospeda.decompose_eda(raw, gain=40)
    for source in (raw, out):
        assert mne_ospeda.find_scrs(source, gain=40)["amplitude"][0] == pytest.approx(0.5, abs=0.02)
    assert mne_ospeda.find_scrs(out)["amplitude"][0] == pytest.approx(0.5, abs=0.02)  # it has noted the gain


def test_a_gain_for_a_table(tmp_path):
    pd.DataFrame({"time": np.arange(50) / 4, "GSR": 125.5}).to_csv(tmp_path / "a.csv", index=False)
    assert osp.read_recording(tmp_path / "a.csv", unit="mV", gain=40).eda[0] == pytest.approx(5.02)
    for options, message in [
        ({"gain": 40}, "125.5 V, which at 40 µS per volt is impossible"),
        ({"unit": "mV"}, "gain="),
        ({"unit": "uS", "gain": 40}, "only one"),
        ({"gain": -1}, "gain"),
    ]:
        with pytest.raises(ValueError, match=message):
            osp.read_recording(tmp_path / "a.csv", **options)


def test_a_message_quotes_the_stored_numbers(tmp_path):
    path = brainvision(tmp_path, np.linspace(949.9, 950.1, 3000), "µS")
    with pytest.raises(ValueError, match=r"near 950.*stated unit, uS"):
        osp.read_recording(path)
    assert osp.read_recording(path, unit="uS").eda[0] == pytest.approx(950, abs=1)


@pytest.mark.parametrize(
    ("names", "chosen"),
    [(["GSR", "GSR_US", "GSR_US_TONIC", "GSRV"], "GSR_US"), (["SCR_AMP", "EDA", "SCR_RIS", "SCR_FREQ"], "EDA")],
)
def test_the_measurement_is_chosen_among_its_relatives(tmp_path, names, chosen):
    pd.DataFrame({"time": np.arange(50) / 4, **dict.fromkeys(names, 4.5)}).to_csv(tmp_path / "a.csv", index=False)
    assert osp.read_recording(tmp_path / "a.csv").column == chosen


def test_a_refusal_offers_another_column(tmp_path):
    columns = {"time": np.arange(50) / 4, "GSR_RES (kOhm)": 1427.6, "GSR_CON (uS)": 2200 + np.arange(50)}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=r"counts.*column='GSR_RES"):
        osp.read_recording(tmp_path / "a.csv")


def test_bids_in_arbitrary_units_with_an_event_that_has_no_time(tmp_path):
    sidecar = {"Columns": ["eda"], "SamplingFrequency": 4, "StartTime": 0, "eda": {"Units": "arbitrary"}}
    (tmp_path / "sub-1_physio.json").write_text(json.dumps(sidecar))
    (tmp_path / "sub-1_events.tsv").write_text("onset\ttrial_type\n3\tNA\nn/a\tb\n")
    np.savetxt(tmp_path / "sub-1_physio.tsv.gz", 700 + np.arange(80))
    with pytest.warns(osp.OspedaWarning, match="1 row without an onset"):
        recording = osp.read_recording(tmp_path / "sub-1_physio.tsv.gz")
    assert recording.source_unit == "a.u." and recording.events.to_numpy().tolist() == [[3, "NA"]]


def test_edf_signals_of_one_label_keep_their_rates(textbook, tmp_path):
    signals = [edfio.EdfSignal(textbook(rate), rate, label="GSR", physical_dimension="uS") for rate in (4, 32)]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert [osp.read_recording(tmp_path / "a.edf", column=number).sampling_rate for number in (1, 2)] == [4, 32]


def test_a_common_format_that_is_not_read_is_named(tmp_path):
    (tmp_path / "a.smr").write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=r"Spike2.*export it as"):
        osp.read_recording(tmp_path / "a.smr")


class Stream:
    """Stands in for MNE-LSL's, with a second at each look."""

    name, stype, n_new_samples = "EDA", "EDA", 1

    def __init__(self, values, label="GSR", unit=None, dies=False):
        self.info = mne.create_info([label or "0"], 20, "misc")
        self.ch_names, self._values, self._sent, self._dies = self.info.ch_names, values, 0, dies
        self.sinfo = SimpleNamespace(get_channel_names=lambda: label and [label], get_channel_units=lambda: [unit])

    @property
    def connected(self):
        if self._sent >= self._values.size and self._dies:
            logging.getLogger("mne_lsl").error("The stream has been lost.")
        return self._sent < self._values.size

    def get_data(self, picks):
        self._sent += 20
        return self._values[None, : self._sent], 100 + np.arange(self._sent) / 20


def amplitudes(stream, **options):
    return np.concatenate([update.scrs["amplitude"] for update in mne_ospeda.follow_eda(stream, **options)])


@pytest.mark.parametrize(
    ("label", "unit", "factor", "message"),
    [("GSR", None, 1000, "ADC counts"), ("GSR", "volts", 1, "a voltage"), ("GSR resistance", None, 1, "resistance")],
)
def test_a_stream_passes_the_checks_of_a_file(textbook, label, unit, factor, message):
    values = textbook(20, noise=0.002) * factor
    with pytest.raises(ValueError, match=message):
        amplitudes(Stream(np.rint(values) if factor > 1 else values, label, unit))


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@pytest.mark.parametrize(("label", "unit", "start"), [("GSR", "uS", 1e4), ("GSR", None, 0.03), (None, None, 5)])
def test_a_stream_that_starts_off_the_skin(textbook, label, unit, start):
    values = textbook(20, noise=0.002, duration=70)
    values[:60] += start - 5
    assert amplitudes(Stream(values, label, unit))[0] == pytest.approx(0.5, abs=0.04)


def test_a_stream_of_volts_with_its_gain(textbook):
    stream = Stream(textbook(20, noise=0.002, duration=40) / 40, unit="V")
    assert amplitudes(stream, gain=40)[0] == pytest.approx(0.5, abs=0.04)


def test_a_source_that_dies_is_no_orderly_end(textbook):
    with pytest.raises(ConnectionResetError, match="was lost"):
        amplitudes(Stream(textbook(20, duration=5), dies=True))
