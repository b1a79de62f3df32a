"""MNE's own tables and exports, taken back in."""

import mne
import numpy as np
import pytest

import mne_ospeda
import neurokit_ospeda as osp

ONSETS = np.array([18.5, 48.5, 78.5])


def raw_of(values, kind):
    eeg = 1e-5 * np.sin(np.arange(values.size))
    return mne.io.RawArray([eeg, values], mne.create_info(["Cz", "EDA"], 10, ["eeg", kind]), verbose=False)


@pytest.mark.parametrize("time_format", [None, "ms", "datetime", "timedelta"])
@pytest.mark.parametrize("dated", [False, True])
@pytest.mark.parametrize("crop", [0, 8])
def test_a_table_of_annotations(textbook, time_format, dated, crop):
    raw = raw_of(textbook(10) * 1e-6, "gsr").set_meas_date(1.7e9 if dated else None)
    raw.set_annotations(mne.Annotations(ONSETS, 0, "A")).crop(crop)
    table = raw.annotations.to_data_frame(time_format=time_format)
    for events in (table, raw.annotations.to_data_frame(time_format=None).assign(onset=ONSETS - crop)):
        trials = mne_ospeda.score_trials(raw, events)
        np.testing.assert_allclose(trials["magnitude"], [0.5, 1, 0.3], atol=0.03)
        np.testing.assert_allclose(trials["onset"], ONSETS - crop, atol=1e-3)


def test_a_table_like_mnes_that_fits_no_annotation_of_a_cropped_raw_warns(textbook):
    raw = raw_of(textbook(10) * 1e-6, "gsr").set_annotations(mne.Annotations(ONSETS, 0, "A")).crop(8)
    table = raw.annotations.to_data_frame(time_format=None)
    with pytest.warns(RuntimeWarning, match="starts at 8 s"):
        mne_ospeda.score_trials(raw, table.assign(onset=table["onset"] + 0.1))


@pytest.mark.filterwarnings("ignore:Encountered", "ignore:.*unsupported non-voltage", "ignore:The header gives")
@pytest.mark.parametrize(("kind", "scale"), [("gsr", 1e-6), ("misc", 1), ("eeg", 1e-6)])
def test_our_output_reads_back_from_brainvision(textbook, tmp_path, kind, scale):
    mne_ospeda.decompose_eda(raw_of(textbook(10) * scale, kind)).export(tmp_path / "out.vhdr")
    np.testing.assert_allclose(osp.read_recording(tmp_path / "out.vhdr").eda, textbook(10), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:Encountered", "ignore:.*unsupported non-voltage")
def test_a_fif_keeps_the_gain_and_an_export_that_lost_it_is_refused(textbook, tmp_path):
    raw = raw_of(textbook(10) / 10, "misc")
    raw.info["description"] = "Pilot"
    out = mne_ospeda.decompose_eda(mne_ospeda.decompose_eda(raw, gain=10))
    assert out.info["description"].splitlines()[0] == "Pilot" and out.info["description"].count("EDA") == 1
    out.save(tmp_path / "out_raw.fif")
    np.testing.assert_allclose(osp.read_recording(tmp_path / "out_raw.fif").eda, textbook(10), rtol=1e-5)
    out.export(tmp_path / "out.vhdr")
    with pytest.raises(ValueError, match="another scale"):
        osp.read_recording(tmp_path / "out.vhdr")
