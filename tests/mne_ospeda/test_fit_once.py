"""Every route through the two hosts uses the fit that the user made, and none returns a stale one."""

import pickle

import mne
import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mne_ospeda
import neurokit_ospeda as osp
from mne_ospeda import decompose_eda, find_scrs, get_decomposition

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")
RATE = 8
STIMULI = np.arange(10, 170, 13)
EVENTS = np.column_stack([STIMULI * RATE, 0 * STIMULI, 1 + 0 * STIMULI])
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "scr_threshold": st.sampled_from([0.05, 0.3]),
        "scoring": st.just("model"),
        "artefacts": st.booleans(),
        "fill_gaps": st.just(True),
        "max_gap": st.just(2),
        "exclude": st.just([(61.03, 70.5)]),
        "unit": st.just("a.u."),
    },
)

_with_extras = mne.io.RawArray([[0.0] * 9], mne.create_info(1, 1), verbose="error")
_with_extras.set_annotations(mne.Annotations(1, 1, "a", extras=[{"key": 1}]))
needs_extras_after_concatenation = pytest.mark.skipif(
    not any(mne.concatenate_raws([_with_extras, _with_extras.copy()]).annotations.extras),
    reason="this version of MNE drops the extras of annotations when it concatenates",
)


def disturbed(seed):
    """Make three minutes with losses of contact, a gap and perhaps a level shift."""
    rng = np.random.default_rng(seed)
    eda = osp.simulate(180, snr=40, seed=seed, sampling_rate=RATE).eda.copy()
    for start in rng.integers(40, 1380, 5):
        eda[start : start + rng.integers(2, 30)] -= rng.uniform(0.3, 1.5)
    eda[(start := rng.integers(40, 1380)) : start + rng.integers(1, 60)] = np.nan
    eda[rng.integers(200, 1200) :] -= rng.choice([0, 0.8])
    return eda + 2


def raw_of(eda):
    return mne.io.RawArray([eda], mne.create_info(["EDA"], RATE, "misc"), verbose=False)


def saved(raw, folder):
    raw.save(folder / "a_raw.fif", fmt="double", overwrite=True)
    return mne.io.read_raw_fif(folder / "a_raw.fif")


@pytest.mark.filterwarnings("ignore::neurokit_ospeda.OspedaWarning")
@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from(["ospeda", "ospeda_adaptive"]), OPTIONS, st.booleans())
def test_all_routes_give_the_same_scrs_and_trial_scores(tmp_path_factory, seed, method, options, is_joined):
    eda = disturbed(seed)
    raw = raw_of(eda).set_annotations(mne.Annotations([100] * is_joined, 0, "EDGE boundary"))
    keywords = options | {"boundaries": [100] * is_joined}
    result = osp.decompose(eda, RATE, method, **keywords)
    trials = osp.score_trials(result, STIMULI)

    outputs = [nk.eda_process(eda, RATE, method, **keywords)]
    frame = nk.eda_phasic(eda, RATE, method, **keywords)
    for given_data in (frame["EDA_Phasic"], frame["EDA_Phasic"].to_numpy(), frame):
        marks, info = osp.eda_peaks(given_data)
        outputs.append((pd.concat([frame, marks], axis=1), info))
    stored = [pickle.dumps(each) for each in (frame, outputs[0][0])]
    for signals, info in outputs:
        np.testing.assert_array_equal(info["SCR_Peaks"], np.rint(result.scrs["peak"] * RATE))
        np.testing.assert_array_equal(info["SCR_Amplitude"], result.scrs["amplitude"])
        pd.testing.assert_frame_equal(osp.score_trials((signals, info), STIMULI), trials)
    del outputs, frame, given_data, signals  # so that the fits are gone, and only the data survive
    for data in stored:
        pd.testing.assert_frame_equal(nk.eda_peaks(pickle.loads(data), method=method)[1].result.scrs, result.scrs)

    out = decompose_eda(raw, method=method, **{"unit": "uS"} | options)
    for source in (out, saved(out, tmp_path_factory.mktemp("fif"))):
        pd.testing.assert_frame_equal(find_scrs(source).drop(columns="channel"), result.scrs)
        pd.testing.assert_frame_equal(mne_ospeda.score_trials(source, EVENTS).drop(columns="condition"), trials)


def test_later_steps_do_not_fit_again(raw, monkeypatch):
    out = decompose_eda(raw, method="ospeda_adaptive", scr_threshold=0.4)
    frame = nk.eda_phasic(raw.get_data("EDA")[0], 100, "ospeda_adaptive", unit="S", scr_threshold=0.4)
    monkeypatch.setattr("neurokit_ospeda.core.pipeline.fit_recording", None)
    get_decomposition(out).scrs.pop("onset")  # the caller's own copy
    assert len(find_scrs(out.copy().filter(1, 30), method="ospeda_adaptive")["onset"]) == 2
    assert len(nk.eda_peaks(frame.copy(), method="ospeda_adaptive")[1]["SCR_Peaks"]) == 2


def test_explicit_arguments_win(raw):
    with pytest.warns(osp.OspedaWarning, match="no measurement"):
        out = decompose_eda(raw, scr_threshold=0.4, exclude=[(45, 60)], tau_decay=3)
    assert [len(find_scrs(out, **options)) for options in ({}, {"scr_threshold": 0.01}, {"exclude": ()})] == [1, 2, 2]
    with pytest.warns(RuntimeWarning, match="decomposed with method='ospeda'"):
        result = get_decomposition(out, method="ospeda_adaptive")
    assert result.options == osp.AdaptiveOptions(scr_threshold=0.4, exclude=[(45, 60)])
    assert get_decomposition(decompose_eda(out)).options == osp.OspedaOptions()  # a new run starts afresh


CHANGES = {
    "crop": lambda raw: raw.crop(30, 110),
    "scale": lambda raw: raw.apply_function(lambda x: 1.5 * x, picks="EDA"),
    "low-pass": lambda raw: raw.filter(None, 0.3, picks="EDA"),
    "resample": lambda raw: raw.resample(20),
    "bad span": lambda raw: raw.set_annotations(raw.annotations + mne.Annotations([45], [15], ["BAD_cable"])),
    "concatenate": lambda raw: mne.concatenate_raws([raw, raw.copy()]),
    "anonymize": lambda raw: raw.anonymize(),
    "new annotations": lambda raw: raw.set_annotations(None),
    "rename": lambda raw: raw.rename_channels({"EDA": "GSR"}),
}


@pytest.mark.parametrize("through_file", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_raw_is_fitted_again_with_its_options(raw, tmp_path, change, through_file):
    options = {"method": "ospeda_adaptive", "scr_threshold": 0.4}
    out = CHANGES[change](decompose_eda(raw, **options))
    found = find_scrs(saved(out, tmp_path) if through_file else out)
    pd.testing.assert_frame_equal(found, find_scrs(CHANGES[change](raw), **options))


@pytest.mark.filterwarnings("ignore:.*no measurement")
@pytest.mark.parametrize("annotate", [False, True])
def test_an_excluded_span_follows_a_crop(raw, tmp_path, annotate):
    out = decompose_eda(raw.crop(5), exclude=[(40, 55)], annotate=annotate).crop(10)
    for source in (out, saved(out, tmp_path)):
        assert get_decomposition(source).options.exclude == ((30, 45),)


@pytest.mark.filterwarnings("ignore:.*no measurement")
@needs_extras_after_concatenation
def test_concatenated_outputs(raw):
    joined = mne.concatenate_raws([decompose_eda(raw), decompose_eda(raw, exclude=[(45, 60)])])
    np.testing.assert_allclose(find_scrs(joined)["onset"], [20, 50, 80, 140, 200], atol=0.3)
    with pytest.warns(osp.OspedaWarning, match="different methods or options"):
        find_scrs(mne.concatenate_raws([decompose_eda(raw), decompose_eda(raw, scr_threshold=0.4)]))


@pytest.mark.parametrize("options", [{"method": "ospeda_adaptive"}, {"scr_threshold": 0.4}])
def test_a_raw_that_lost_its_record_is_checked_against_its_channels(raw, options):
    out = decompose_eda(raw, **options)
    bare = mne.io.RawArray(out.get_data(), mne.create_info(out.ch_names, 100, out.get_channel_types()))
    bare.set_annotations(mne.Annotations(out.annotations.onset, out.annotations.duration, "SCR"))
    with pytest.warns(osp.OspedaWarning, match="no longer records"):
        find_scrs(bare)
    assert len(find_scrs(bare, **options)) == len(out.annotations)


def test_edited_scr_annotations_are_not_ignored_silently(raw):
    out = decompose_eda(raw)
    out.annotations.delete(0)
    with pytest.warns(osp.OspedaWarning, match="annotations do not change"):
        assert len(find_scrs(out)) == 3


def test_a_pickled_raw_holds_only_the_data(raw):
    data = pickle.dumps(decompose_eda(raw, scr_threshold=0.4))
    assert b"Decomposition" not in data and len(find_scrs(pickle.loads(data))) == 2


def test_later_steps_take_the_channels_that_were_decomposed(raw, make_raw):
    raw.add_channels([make_raw("Foot").pick("Foot")])
    assert set(find_scrs(decompose_eda(raw, "Foot"))["channel"]) == {"Foot"}
    with pytest.raises(ValueError, match="one channel at a time"):
        get_decomposition(decompose_eda(raw))


@pytest.mark.parametrize(
    "call",
    [
        osp.describe,
        osp.score_intervals,
        osp.eda_peaks,
        osp.infer_unit,
        osp.read_recording,
        osp.summarise_trials,
        lambda raw: osp.decompose(raw, 100),
        lambda raw: osp.eda_phasic(raw, 100),
        lambda raw: osp.eda_process(raw, 100),
        lambda raw: osp.score_trials(raw, [10]),
        lambda raw: osp.plot_trials(raw, [10]),
        lambda raw: osp.score_simulation(raw, None),
    ],
)
def test_the_other_package_points_a_raw_to_get_decomposition(raw, call):
    with pytest.raises(TypeError, match="get_decomposition"):
        call(raw)


@pytest.mark.parametrize("change", ["rename", "anonymize", "crop"])
def test_a_gain_follows_the_channel(make_raw, tmp_path, change):
    out = CHANGES[change](decompose_eda(make_raw(kind="misc", factor=0.5), gain=2))
    for source in (out, saved(out, tmp_path)):
        assert find_scrs(source)["amplitude"].max() == pytest.approx(1, abs=0.03)


@needs_extras_after_concatenation
def test_a_scale_that_is_lost_or_mixed_is_refused(make_raw):
    first, second = (decompose_eda(make_raw(kind="misc", factor=1 / gain), gain=gain) for gain in (1.5, 5))
    with pytest.raises(ValueError, match=r"about 1\.5 µS per unit"):
        find_scrs(pickle.loads(pickle.dumps(first)).anonymize().set_annotations(None))
    with pytest.raises(ValueError, match="different gains"):
        find_scrs(mne.concatenate_raws([first, second]))


def test_concatenated_outputs_without_annotations_warn(raw):
    with pytest.warns(osp.OspedaWarning, match="Only the first part"):
        find_scrs(mne.concatenate_raws([decompose_eda(raw, annotate=False) for _ in range(2)]))


@pytest.mark.filterwarnings("ignore:.*no measurement")
@needs_extras_after_concatenation
def test_an_excluded_span_follows_its_samples_when_a_middle_part_is_cut_out(raw):
    def without_middle(annotate):
        out = decompose_eda(raw, exclude=[(70, 75)], annotate=annotate)
        return mne.concatenate_raws([out.copy().crop(0, 30, include_tmax=False), out.copy().crop(40)])

    np.testing.assert_allclose(get_decomposition(without_middle(True)).options.exclude, [(60, 65)], atol=0.01)
    with pytest.warns(osp.OspedaWarning, match="are lost"):
        assert get_decomposition(without_middle(False)).options.exclude == ()


def test_a_channel_without_a_unit_may_be_edited(make_raw):
    out = CHANGES["scale"](decompose_eda(make_raw(kind="misc", factor=1)))
    assert find_scrs(out)["amplitude"].max() == pytest.approx(1.5, abs=0.05)


@pytest.mark.filterwarnings("ignore:.*no measurement")
def test_outputs_that_lose_their_extras_in_a_concatenation_warn(raw):
    joined = mne.concatenate_raws([decompose_eda(raw), decompose_eda(raw, exclude=[(45, 60)])])
    joined.annotations.extras = None
    with pytest.warns(osp.OspedaWarning, match="Only the first part"):
        find_scrs(joined)
