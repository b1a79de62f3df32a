import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

SIGNAL = osp.simulate(60, 30).eda
REFERENCE = osp.decompose(SIGNAL, 4)


@pytest.mark.parametrize(
    "given",
    [
        list(SIGNAL),
        SIGNAL[:, None],
        SIGNAL[None],
        SIGNAL.astype(np.float32),
        SIGNAL.astype(object),
        pd.Series(SIGNAL, index=np.arange(240)[::-1] * 0.5),
        pd.Series(SIGNAL, index=pd.date_range("2024", periods=240, freq="250ms")),
        pd.Series(SIGNAL, dtype="Float64"),
        pd.DataFrame({"EDA": SIGNAL}),
    ],
)
def test_containers(given):
    np.testing.assert_allclose(osp.decompose(given, 4).phasic, REFERENCE.phasic, atol=1e-4)


def test_unsigned_integers():
    np.testing.assert_allclose(
        osp.decompose((SIGNAL * 1000).astype(np.uint16), 4, unit="nS").tonic, REFERENCE.tonic, atol=0.01
    )


@pytest.mark.parametrize(
    "given",
    [
        np.r_[SIGNAL[:99], np.inf, SIGNAL[100:]],
        [*SIGNAL[:99], None, *SIGNAL[100:]],
        np.ma.masked_array(SIGNAL, np.arange(240) == 99),
        pd.Series(SIGNAL, dtype="Float64").mask(np.arange(240) == 99),
    ],
)
def test_each_way_to_say_missing(given):
    assert np.flatnonzero(~osp.decompose(given, 4).valid).tolist() == [99]


@pytest.mark.parametrize(
    ("units", "values"),
    [
        (["S", "siemens", "mho"], SIGNAL * 1e-6),
        (["mS", "millisiemens"], SIGNAL * 1e-3),
        (["uS", "µS", "μS", "us", "microS", "micro Siemens", "umho", "microsiemens"], SIGNAL),
        (["nS", "nanosiemens"], SIGNAL * 1e3),
        (["ohm", "Ω", "Ohms"], 1e6 / SIGNAL),
        (["kohm", "kΩ", "kOhms", "kilo-ohm", "kiloohm"], 1e3 / SIGNAL),
        (["Mohm", "MΩ", "megaohm"], 1 / SIGNAL),
    ],
)
def test_units(units, values):
    for unit in units:
        np.testing.assert_allclose(osp.decompose(values, 4, unit=unit).phasic, REFERENCE.phasic, atol=1e-6)


@pytest.mark.parametrize(("factor", "hint"), [(1e-6, "unit='S'"), (1e3, "unit='nS'")])
def test_implausible_magnitudes_warn(factor, hint):
    with pytest.warns(osp.OspedaWarning, match=hint) as caught:
        osp.decompose(SIGNAL * factor, 4)
    assert [warning.filename for warning in caught] == [__file__]


def test_standardised_and_negative_signals(textbook, method):
    signal = textbook(20, noise=0.002)
    for changed in ((signal - signal.mean()) / signal.std(), signal - 20):
        with pytest.warns(osp.OspedaWarning, match="varies as skin does.*unit='a.u.'"):
            result = osp.decompose(changed, 20, method)
        assert result.valid.all()
        np.testing.assert_allclose(result.scrs["onset"], [20, 50, 80], atol=0.3)


def test_a_long_gap_and_a_boundary_split_the_fit():
    other = osp.simulate(60, 30, seed=1).eda
    gapped = osp.decompose(np.r_[SIGNAL, np.full(80, np.nan), other], 4)
    joined = osp.decompose(np.r_[SIGNAL, other], 4, boundaries=[60])
    for result in (gapped, joined):
        np.testing.assert_array_equal(result.tonic[:240], REFERENCE.tonic)
        np.testing.assert_array_equal(result.tonic[-240:], osp.decompose(other, 4).tonic)
    assert gapped.segments[["start", "stop"]].to_numpy().tolist() == [[0, 60], [80, 140]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eda": []}, "empty"),
        ({"eda": [np.nan] * 100}, "all missing"),
        ({"eda": np.ones((100, 2))}, "one channel"),
        ({"eda": SIGNAL[:10]}, "too short"),
        ({"eda": np.where(np.arange(240) % 40 < 5, SIGNAL, np.nan)}, "too short between its gaps"),
        ({"eda": np.broadcast_to(5.0, 10**11)}, "60 days"),
        ({"eda": ["a"] * 100}, "real numbers"),
        ({"eda": SIGNAL * 1j}, "real numbers"),
        ({"eda": "file.csv"}, "array of samples"),
        ({"eda": -SIGNAL, "unit": "kohm"}, "resistance"),
        *[({"sampling_rate": rate}, "sampling_rate") for rate in (0, -4, 0.5, np.nan, np.inf, "4", None, True)],
        ({"unit": "volt"}, "Unknown unit"),
        ({"method": "osp"}, "ospeda_adaptive"),
        ({"scr_treshold": 0.1}, "Did you mean 'scr_threshold'"),
        ({"scr_threshold": -1}, "scr_threshold must be at least 0"),
        ({"tau_rise": 3}, "below tau_decay"),
        ({"filter_order": 2.5}, "whole number"),
        ({"artefacts": "yes"}, "True or False"),
        ({"method": "ospeda_adaptive", "tau_decay": 3}, "Unknown option"),
        ({"boundaries": [1000]}, "boundaries"),
    ],
)
def test_errors_name_the_cause(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        osp.decompose(**{"eda": SIGNAL, "sampling_rate": 4, **arguments})


def test_every_option_of_the_paper_has_an_effect():
    signal = osp.simulate(300, 20, seed=2, sampling_rate=20).eda
    reference = osp.decompose(signal, 20)
    changes = {
        "working_rate": 5, "filter_order": 4, "filter_cutoff": 1, "filter_ripple": 1, "detrend_order": 0,
        "valley_prominence": 1, "valley_distance": 8, "control_interval": 8, "control_spacing": 18, "max_lag": 0,
        "rcond_limit": 1, "baseline_percentile": 20, "tau_rise": 0.4, "tau_decay": 3, "driver_ridge": 0.1,
        "impulse_threshold": 0.5, "impulse_distance": 2,
    }  # fmt: skip
    for name, value in changes.items():
        assert not osp.decompose(signal, 20, **{name: value}).impulses.equals(reference.impulses), name


def test_the_result_records_how_it_was_made():
    result = pickle.loads(pickle.dumps(osp.decompose(SIGNAL, 4, "ospEDA", tau_decay=3)))
    assert (result.method, result.version, result.options.tau_decay) == ("ospeda", osp.__version__, 3)
    assert result.order in range(5)
    assert "tau_decay=3" in osp.describe(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.options.tau_decay = 2


def test_the_methods_are_deterministic(method):
    first, second = (osp.decompose(SIGNAL, 4, method) for _ in range(2))
    np.testing.assert_array_equal(first.driver, second.driver)
