"""The EDA within a real EEG pipeline: its annotations, filters, bad channels, plots and BIDS."""

import mne
import numpy as np
import pytest

import mne_ospeda
import neurokit_ospeda as osp
from mne_ospeda import decompose_eda, find_scrs

EVENTS = np.array([[1800, 0, 1], [3300, 0, 2], [4800, 0, 1], [7800, 0, 1], [10_000, 0, 3]])
EVENT_ID = {"tone": 2, "shock": 1}


@pytest.mark.parametrize(
    ("description", "channels", "is_gap"),
    [
        *[(text, [], False) for text in ("BAD_blink", "bad blink", "BAD_muscle", "BAD_break", "BAD_mov_dist")],
        *[(text, [], True) for text in ("BAD_", "BAD_movement", "BAD_ACQ_SKIP", "BAD_flat_EDA", "BAD_breakage")],
        ("BAD_flat", ["EDA"], True),
    ],
)
def test_which_bad_annotations_are_gaps(raw, tmp_path, description, channels, is_gap):
    raw.set_annotations(mne.Annotations([45], [15], [description], ch_names=[channels]))
    with mne.utils.catch_logging(True) as log:
        assert len(find_scrs(raw)) == 3 - is_gap
    verb = "Skipping" if is_gap else "Ignoring"
    assert f"{verb} these annotations in EDA (15.0 s; see skip_by_annotation): 1 {description}" in log.getvalue()
    assert len(find_scrs(raw, skip_by_annotation=("bad",))) == 2
    raw.save(tmp_path / "a_raw.fif")
    assert np.isnan(osp.read_recording(tmp_path / "a_raw.fif").eda).any() == is_gap


def test_the_choice_of_annotations_to_skip_is_kept(raw):
    raw.set_annotations(mne.Annotations([45], [15], ["BAD_cable"]))
    out = decompose_eda(raw, skip_by_annotation=None)
    assert len(find_scrs(out)) == len(find_scrs(out.copy().crop(1))) == 3
    assert len(find_scrs(out, skip_by_annotation="bad")) == 2


def test_a_brief_gap_leaves_no_zeros_and_a_lasting_one_warns(raw):
    whole = decompose_eda(raw, method="ospeda_adaptive").get_data("EDA_phasic")
    raw[1, 5300:5380] = np.nan
    np.testing.assert_allclose(decompose_eda(raw, method="ospeda_adaptive").get_data("EDA_phasic"), whole, atol=5e-8)
    raw[1, 5100:5500] = np.nan
    with pytest.warns(osp.OspedaWarning, match="no measurement in 4.0 s") as caught:
        decompose_eda(raw, method="ospeda_adaptive")
    assert caught[0].filename == __file__


@pytest.mark.parametrize("unit", ["auto", "S", "a.u."])
def test_a_high_pass_filter_is_named(make_raw, tmp_path, unit):
    raw = make_raw(kind="eeg").filter(0.1, 30)
    with pytest.warns(osp.OspedaWarning, match=r"high-pass filter \(0.1 Hz\)") as caught:
        find_scrs(raw, unit=unit)
    assert "a.u." not in str(caught[0].message)
    raw.save(tmp_path / "a_raw.fif")
    with pytest.warns(osp.OspedaWarning, match="high-pass filter"):
        osp.read_recording(tmp_path / "a_raw.fif", unit="S")


def test_a_standardised_channel_that_the_filter_skipped_is_not_called_filtered(raw):
    raw.apply_function(lambda x: (x - x.mean()) / x.std(), picks="EDA").filter(1, 30)
    assert len(find_scrs(raw, unit="a.u.")) == 3


def test_a_bad_channel_is_skipped_unless_it_is_picked(raw, make_raw):
    raw.add_channels([make_raw("Foot").pick("Foot")]).info["bads"] = ["EDA"]
    assert decompose_eda(raw).ch_names[3:] == ["Foot_tonic", "Foot_phasic", "Foot_driver"]
    assert set(find_scrs(raw, "EDA")["channel"]) == {"EDA"}


@pytest.mark.parametrize("channels", [[], ["EDA"]])
def test_the_users_own_annotations_are_never_deleted(raw, channels):
    own = ["SCR", "SCR/manual", "EDA_artefact/manual", "EDA_gap"]
    raw.set_annotations(mne.Annotations([5, 6, 7, 8], 1, own, ch_names=[channels] * 4))
    for _ in range(2):
        with pytest.warns(osp.OspedaWarning, match="1 annotation named 'SCR'"):
            raw = decompose_eda(raw)
        assert list(raw.annotations.description) == [*own, "SCR", "SCR", "SCR"]
    assert len(find_scrs(raw)) == 3
    assert list(decompose_eda(raw, annotate=False).annotations.description) == own


def test_blocks_and_windows(raw):
    raw.set_annotations(mne.Annotations([10, 40, 70], [30, 50, 0], ["block/rest", "block/stress", "tone"])).crop(5)
    out = decompose_eda(raw, scr_threshold=0.4)
    blocks = mne_ospeda.score_intervals(out, "block")
    expected = [["EDA", "block/rest", 5, 35, 1], ["EDA", "block/stress", 35, 85, 1]]
    assert blocks[["channel", "condition", "start", "stop", "n_scrs"]].to_numpy().tolist() == expected
    table = out.annotations.to_data_frame().query("description == 'block/stress'")
    for intervals in (["stress"], [(35, 85)], table):
        assert mne_ospeda.score_intervals(out, intervals, window=25)["n_scrs"].tolist() == [1, 0]
    assert mne_ospeda.score_intervals(out, window=50, step=30)["start"].tolist() == [0, 30, 60]
    with pytest.raises(ValueError, match=r"'Rest'.*block/rest"):
        mne_ospeda.score_intervals(out, "Rest")
    with pytest.raises(ValueError, match="'tone' marks an instant"):
        mne_ospeda.score_intervals(out, "tone")


@pytest.mark.filterwarnings("ignore:.*no measurement")
def test_the_mean_response_leaves_out_invalid_trials(raw):
    out = decompose_eda(raw, method="ospeda_adaptive", exclude=[(79, 86)])
    [axes] = mne_ospeda.plot_trials(out, EVENTS, event_id=EVENT_ID).axes
    assert [text.get_text().strip() for text in axes.get_legend().get_texts()] == ["tone (n = 1)", "shock (n = 2)"]
    np.testing.assert_allclose([line.get_ydata().max() for line in axes.lines[:2]], [0, 0.75], atol=0.03)

    out.annotations.append([18, 33], 0, ["shock", "tone"])
    [axes] = mne_ospeda.plot_trials(out, out.annotations.to_data_frame()).axes
    assert [text.get_text().strip() for text in axes.get_legend().get_texts()] == ["shock (n = 1)", "tone (n = 1)"]


def test_mnes_own_plot_of_an_average_works_as_misc(raw):
    epochs = mne.Epochs(decompose_eda(raw), EVENTS, EVENT_ID, tmin=-1, tmax=8, baseline=None)
    evoked = epochs["shock"].average(picks="EDA_phasic")
    evoked.set_channel_types({"EDA_phasic": "misc"}, on_unit_change="ignore")
    figure = evoked.plot(picks="misc", scalings={"misc": 1e6}, units={"misc": "µS"}, show=False)
    assert max(np.max(line.get_ydata()) for line in figure.axes[0].lines) == pytest.approx(0.6, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*no measurement", "ignore:::pybv", "ignore::RuntimeWarning")
def test_a_round_trip_through_bids(raw, tmp_path):
    mne_bids = pytest.importorskip("mne_bids")
    raw.set_annotations(mne.Annotations([18, 48, 78], 0, ["shock", "shock", "tone"]))
    out = decompose_eda(raw, method="ospeda_adaptive", scr_threshold=0.4, exclude=[(45, 60)])
    added = sorted(set(out.annotations.description) - set(EVENT_ID))
    all_ids = EVENT_ID | {name: 1000 + number for number, name in enumerate(added)}
    path = mne_bids.BIDSPath(subject="01", task="fear", datatype="eeg", root=tmp_path)
    mne_bids.write_raw_bids(out, path, event_id=all_ids, allow_preload=True, format="BrainVision")

    back = mne_bids.read_raw_bids(path)
    trials = mne_ospeda.score_trials(back, mne.events_from_annotations(back, EVENT_ID)[0])
    np.testing.assert_allclose(trials["magnitude"], [0.5, np.nan, 0], atol=0.02)
    assert list(decompose_eda(back).annotations.description).count("SCR") == 3
