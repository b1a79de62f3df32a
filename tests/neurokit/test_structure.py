"""Whatever runs with NeuroKit's default runs with ours, and returns the same kinds of thing."""

import neurokit2 as nk
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp

pytestmark = pytest.mark.filterwarnings("ignore")
INDEXES = {
    "plain": lambda n: pd.RangeIndex(n),
    "offset": lambda n: pd.RangeIndex(7, 7 + n),
    "floats": lambda n: pd.Index(np.arange(n) / 4),
    "times": lambda n: pd.date_range("2026-01-01", periods=n, freq="s"),
    "repeated": lambda n: pd.Index(np.arange(n) // 2),
}
CONTAINERS = {
    "list": lambda values, index, name: values.tolist(),
    "tuple": lambda values, index, name: tuple(values.tolist()),
    "array": lambda values, index, name: values,
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "frame": lambda values, index, name: pd.DataFrame({name: values, "other": 1.0}, index),
}
CALLS = {
    "eda_phasic": lambda x, rate: nk.eda_phasic(x, rate),
    "eda_process": lambda x, rate: nk.eda_process(x, rate),
    "eda_peaks": lambda x, rate: nk.eda_peaks(x, rate),
    "eda_findpeaks": lambda x, rate: nk.eda_findpeaks(x, rate),
    "bio_process": lambda x, rate: (
        nk.bio_process(x, sampling_rate=rate) if np.ndim(x) == 2 else nk.bio_process(eda=x, keep=x, sampling_rate=rate)
    ),
    "eda_eventrelated": lambda x, rate: nk.eda_eventrelated(
        nk.epochs_create(nk.eda_process(x, rate)[0], [len(x) // 5, len(x) // 2], rate, -0.5, len(x) / rate / 3)
    ),
}


@pytest.fixture(autouse=True)
def _restore():
    yield
    osp.register()


def assert_same_structure(ours, original, where=""):
    """Ours may add columns and keys, and find other responses."""
    assert isinstance(ours, type(original)) or (np.isscalar(original) and ours == original), where
    if isinstance(original, tuple):
        for pair in zip(ours, original, strict=True):
            assert_same_structure(*pair, where)
    elif isinstance(original, dict | pd.DataFrame):
        if isinstance(original, pd.DataFrame):
            pd.testing.assert_index_equal(ours.index, original.index, exact=True)
        assert [key for key in ours if key in original] == list(original), where
        for key in original:
            assert_same_structure(ours[key], original[key], key)
    elif isinstance(original, pd.Series | np.ndarray):
        assert ours.ndim == original.ndim and getattr(ours, "name", None) == getattr(original, "name", None), where
        # Whether these can hold whole numbers hangs on the responses: they are floats if one is missing.
        if not ("SCR" in where and {ours.dtype.kind, original.dtype.kind} == {"i", "f"}):
            assert ours.dtype == original.dtype, where


@pytest.mark.parametrize("function", CALLS)
@settings(max_examples=30)
@given(
    method=st.sampled_from(["ospeda", "ospeda_adaptive"]),
    container=st.sampled_from(list(CONTAINERS)),
    index=st.sampled_from(list(INDEXES)),
    dtype=st.sampled_from(["float64", "float32", "int64"]),
    rate=st.sampled_from([4, 20, 51.2, 100.0]),
    seconds=st.sampled_from([4.5, 20, 60, 60]),
    seed=st.integers(0, 99),
)
def test_the_structure_is_neurokits(function, method, container, index, dtype, rate, seconds, seed):
    values = osp.simulate(60, 40, seed, sampling_rate=rate).eda[: int(seconds * rate)] * (5 if dtype == "int64" else 1)
    name = "EDA" if function == "bio_process" else "EDA_Phasic"
    given_signal = CONTAINERS[container](values.astype(dtype), INDEXES[index](values.size), name)
    osp.register()
    try:
        original = CALLS[function](given_signal, rate)
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, pd.errors.InvalidIndexError):
        assume(False)
    osp.register(default=method)
    assert_same_structure(CALLS[function](given_signal, rate), original)


@pytest.mark.parametrize("function", ["eda_phasic", "eda_process", "eda_peaks", "eda_findpeaks"])
def test_a_foreign_keyword_warns_and_a_misspelt_one_raises(textbook, method, function):
    call, signal = getattr(nk, function), textbook(20)
    with pytest.warns(osp.OspedaWarning, match="ignored.*scr_min_amplitude, cutoff"):
        assert str(call(signal, 20, method, scr_min_amplitude=1, cutoff=0.1)) == str(call(signal, 20, method))
    for misspelt, meant in (("scr_treshold", "scr_threshold"), ("artifacts", "artefacts"), ("units", "unit")):
        with pytest.raises(TypeError, match=f"Did you mean '{meant}'"):
            call(signal, 20, method, **{misspelt: 1})
    with pytest.raises(TypeError, match="scr_min_amplitude"):
        osp.decompose(signal, 20, method, scr_min_amplitude=1)


@pytest.mark.parametrize("rate", [4, 100])
def test_a_short_window_warns_and_keeps_its_response(textbook, method, rate):
    window = textbook(rate)[19 * rate : 23 * rate]
    with pytest.warns(osp.OspedaWarning, match="last 4 s"):
        signals, info = nk.eda_process(window, rate, method)
    np.testing.assert_allclose(signals[["EDA_Tonic", "EDA_Phasic", "EDA_Residual"]].sum(axis=1), window)
    np.testing.assert_allclose(info["SCR_Amplitude"], [0.5], atol=0.03)


@pytest.mark.parametrize("detector", ["neurokit", "gamboa2008", "kim2004", "nabian2018"])
def test_a_named_detector_survives_a_component_without_a_response(detector):
    quiet = 5 + np.random.default_rng(0).normal(0, 0.001, 1200)
    osp.register(default="ospeda_adaptive")
    phasic = nk.eda_phasic(quiet, 20)["EDA_Phasic"].to_numpy()
    with pytest.warns(osp.OspedaWarning, match="own SCRs are used"):
        marks, info = nk.eda_peaks(phasic, 20, detector)
    assert len(marks) == 1200 and not len(info["SCR_Peaks"])
    with pytest.raises(ValueError, match="should be one of"):
        nk.eda_peaks(phasic, 20, "nobody2020")
