"""The warnings about distorted components are true, and following their advice helps."""

import re

import neurokit2 as nk
import numpy as np
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.core import pipeline
from neurokit_ospeda.core.messages import collect_warnings

ONSETS = np.arange(17, 260, 20)


@pytest.fixture
def skin(textbook):
    return textbook(20, ONSETS, [0.5] * ONSETS.size, 1200, noise=0.003, taus=(0.7, 3))


@pytest.mark.parametrize(("seconds", "level"), [(4, 0.03), (1, 3), (0.2, 6), (30, 0.03), (3, 4.7)])
@pytest.mark.parametrize("start", [104, 700])
def test_a_score_that_an_artefact_moves_is_reported(skin, start, seconds, level):
    spoilt = skin.copy()
    spoilt[start * 20 : round((start + seconds) * 20)] = level
    with collect_warnings() as notes:
        result = osp.decompose(spoilt, 20)
    clean, distorted, advised = (
        osp.score_intervals(each, window=30)["tonic_mean"]
        for each in (osp.decompose(skin, 20), result, osp.decompose(spoilt, 20, artefacts=True))
    )
    moved = np.flatnonzero((distorted - clean).abs() > 0.06) * 30
    is_reported = any("tonic_mean" in note for note in notes)
    assert is_reported if moved.size else level > 1
    assert not is_reported or np.abs(result.tonic - osp.decompose(skin, 20).tonic).max() > 0.05
    if moved.size:
        first, last = map(int, re.search(r"between (\d+) and (\d+) s", notes[0]).groups())
        assert first < moved[0] + 30 and moved[-1] < last
    assert (advised - clean).abs().max() < 0.06


def test_a_study_flags_those_scores(skin, tmp_path):
    skin[2080:2160] = 0.03
    np.savetxt(
        tmp_path / "p01.csv", np.c_[np.arange(skin.size) / 20, skin], delimiter=",", header="time,EDA", comments=""
    )
    plain, advised = (osp.run(tmp_path / "p01.csv", tmp_path / "out", artefacts=each) for each in (False, True))
    assert "artefacts distort the tonic" in plain["flags"].item() and "distort" not in str(advised["flags"].item())


@pytest.mark.parametrize(("spoilt", "fits"), [(False, 1), (True, 2)])
@pytest.mark.parametrize("scoring", ["trough_to_peak", "model"])
@pytest.mark.filterwarnings("ignore:.*is artefact")
def test_only_artefacts_cost_a_second_fit(textbook, monkeypatch, scoring, spoilt, fits):
    calls, published = [], pipeline.METHODS["ospeda"]
    counted = published._replace(fit=lambda *arguments: calls.append(1) or published.fit(*arguments))
    monkeypatch.setitem(pipeline.METHODS, "ospeda", counted)
    eda = textbook(4, noise=0.003)
    if spoilt:
        eda[261:] -= 1
    result = osp.decompose(eda, 4, scoring=scoring)
    assert len(calls) == fits and len(result.artefacts) == spoilt and len(result.scrs) == 3


@pytest.mark.filterwarnings("ignore:::neurokit2")
@pytest.mark.parametrize(("scale", "unit"), [(1e-6, "S"), (1e-3, "mS")])
@pytest.mark.parametrize("options", [{}, {"artefacts": False}, {"min_level": 0}])
def test_siemens_make_no_valid_non_response(skin, method, scale, unit, options):
    with pytest.warns(osp.OspedaWarning, match=f"unit='{unit}'"):
        signals, info = nk.eda_process(skin * scale, 20, method, **options)
    epochs = nk.epochs_create(signals, (ONSETS - 2) * 20, 20, -1, 8)
    assert nk.eda_eventrelated(epochs)["EDA_SCR"].isna().all()
    assert not osp.score_trials((signals, info), ONSETS - 2)["valid"].any()
    assert osp.score_intervals((signals, info))["n_scrs"].isna().all()
    assert len(osp.decompose(skin * scale, 20, method, unit, **options).scrs) == ONSETS.size


def test_only_a_signal_that_falls_in_its_responses_is_advised_to_be_ohms(skin):
    for values, is_advised in ((skin * 25_000, False), (1e6 / skin, True)):
        with collect_warnings() as notes:
            osp.decompose(values[:6000], 20)
        assert ("would fit unit='ohm'" in notes[0]) == is_advised


@pytest.mark.parametrize(("size", "is_high"), [(4, True), (0.3, False)])
def test_a_phasic_component_that_stays_high_at_rest_is_reported(textbook, size, is_high):
    eda = textbook(4, np.arange(450, 850, 60), [size] * 7, 900, noise=0.002, taus=(0.7, 8))
    with collect_warnings() as notes:
        published, adaptive = (osp.decompose(eda, 4, method) for method in ("ospeda", "ospeda_adaptive"))
    assert (np.median(published.phasic[:1600]) > 0.1) == is_high and np.median(adaptive.phasic[:1600]) < 0.01
    assert ["ospeda_adaptive" in note for note in notes] == ([True] if is_high else [])
