import pickle
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import neurokit_ospeda as osp
from neurokit_ospeda.cli import main
from neurokit_ospeda.core.messages import warn
from neurokit_ospeda.live import command


def run(chunks, rate, **options):
    """Return the rows tonic, phasic, driver and valid; the alerts; and the SCRs."""
    live = osp.Live(rate, **options)
    updates = [*map(live.push, chunks), live.close()]
    assert [update.start for update in updates] == [0, *np.cumsum([update.tonic.size for update in updates[:-1]])]
    components = np.hstack([[update.tonic, update.phasic, update.driver, update.valid] for update in updates])
    scrs = pd.concat([update.scrs for update in updates if update.has_scrs] + [updates[-1].scrs[:0]], ignore_index=True)
    return components, np.concatenate([update.alerts for update in updates]), scrs


@pytest.mark.parametrize("rate", [1, 4, 51.2, 1000])
def test_plain_responses(textbook, rate):
    signal = textbook(rate, noise=0.002)
    (tonic, phasic, driver, valid), alerts, scrs = run([signal], rate)
    offline = osp.decompose(signal, rate, "ospeda_adaptive")
    assert valid.all() and phasic.min() >= 0 and driver.min() >= 0 and np.corrcoef(phasic, offline.phasic)[0, 1] > 0.94
    np.testing.assert_allclose(tonic[round(40 * rate) :], 5, atol=0.12)
    np.testing.assert_allclose(alerts, [20, 50, 80], atol=max(0.4, 1 / rate))
    pd.testing.assert_frame_equal(scrs.drop(columns="height"), offline.scrs.drop(columns="height"), atol=0.11)


@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    rate=st.sampled_from([1, 3.3, 4, 20, 130.5]),
    delay=st.sampled_from([0, 1, 3, 10]),
    cuts=st.lists(st.floats(0, 1), max_size=12),
    gap=st.tuples(st.floats(0, 40), st.floats(0, 12), st.sampled_from([np.nan, 0, 250])),
)
@pytest.mark.filterwarnings("ignore:Read with unit")
def test_chunks_do_not_matter_nor_does_the_future(seed, rate, delay, cuts, gap):
    signal = osp.simulate(40, 30, seed, sampling_rate=rate, model="hard").eda
    signal[int(gap[0] * rate) : int((gap[0] + gap[1]) * rate)] = gap[2]
    chunks = np.split(signal, sorted(int(cut * signal.size) for cut in cuts))
    whole, split = run([signal], rate, delay=delay), run(chunks, rate, delay=delay)
    assert whole[0].shape == (4, signal.size) and whole[2].equals(split[2])
    np.testing.assert_array_equal(whole[0], split[0])
    np.testing.assert_array_equal(whole[1], split[1])
    early = osp.Live(rate, delay=delay).push(signal[: signal.size // 2])
    assert 0 <= signal.size // 2 - int(delay * rate) - early.phasic.size <= (rate / 4 if delay == 0 else 0)
    np.testing.assert_array_equal(early.phasic, whole[0][1, : early.phasic.size])


def test_an_alert_is_prompt_and_its_scr_follows(textbook):
    live, seen = osp.Live(20), []
    for index, value in enumerate(textbook(20, noise=0.002)[: 30 * 20]):
        update = live.push(value)
        seen += [("alert", index / 20)] * update.alerts.size + [("SCR", index / 20)] * update.has_scrs
    assert [kind for kind, _ in seen] == ["alert", "SCR"] and seen[0][1] < 21.3 and seen[1][1] < 26


@pytest.mark.parametrize("fault", ["gap", "off skin", "burst", "step"])
def test_gaps_and_artefacts(textbook, fault):
    signal, time = textbook(50, noise=0.002), np.arange(6000) / 50
    span = {"burst": (60, 60.2), "step": (60, 200)}.get(fault, (60, 70))
    spoilt = np.where(
        (time >= span[0]) & (time < span[1]), {"gap": np.nan, "off skin": 0}.get(fault, signal + 1.5), signal
    )
    (tonic, phasic, _, valid), alerts, scrs = run([spoilt], 50)
    np.testing.assert_allclose(alerts, [20, 50, 80], atol=0.4)
    np.testing.assert_allclose(scrs["amplitude"], [0.5, 1, 0.3], atol=0.03)
    assert valid[time > 75].all() and np.array_equal(np.isnan(phasic), valid == 0)
    assert fault == "step" or not valid[(time >= span[0]) & (time < span[1])].any()
    np.testing.assert_allclose(tonic[time > 75], 6.5 if fault == "step" else 5, atol=0.1)


def test_bad_input_leaves_the_stream_usable(textbook):
    signal, live = textbook(4), osp.Live(4)
    first = live.push(signal[:200])
    for bad in ("5.0", None, np.ones((2, 3)), [[1], [2, 3]], [1 + 2j], [5, 1e300], [5, "x"], {}):
        with pytest.raises((TypeError, ValueError)):
            live.push(bad)
    assert live.push([]).phasic.size == 0
    parts = [first.phasic, live.push(signal[200:, None]).phasic, live.close().phasic, live.close().phasic]
    np.testing.assert_array_equal(np.concatenate(parts), run([signal], 4)[0][1])
    with pytest.raises(ValueError, match="closed"):
        live.push(5)


@pytest.mark.parametrize("options", [{"delay": -1}, {"unit": "a.u."}, {"scoring": "model"}, {"dealy": 2}])
def test_bad_options(options):
    with pytest.raises((TypeError, ValueError)):
        osp.Live(4, **options)


def test_units(textbook):
    signal = textbook(4)
    np.testing.assert_allclose(run([1000 / signal], 4, unit="kohm")[2], run([signal], 4)[2], atol=1e-3)
    with pytest.warns(osp.OspedaWarning, match="unit='S'"):
        run([signal * 1e-6], 4)


def test_it_learns_the_shape_in_memory_that_stays_flat(textbook):
    signal, live = textbook(4, np.arange(10, 1000, 25), [0.6] * 40, 1000, noise=0.005), osp.Live(4, delay=6)
    sizes = []
    for part in np.split(signal, 2):
        live.push(part)
        sizes.append(len(pickle.dumps(live)))
    assert sizes[1] <= sizes[0] + 200
    assert live.estimates["tau_decay"] == pytest.approx(2, rel=0.15) and 0.004 < live.estimates["noise"] < 0.012


def test_laboratory_recordings(lab, monkeypatch):
    folder = Path(__file__).parents[1] / "benchmarks"
    monkeypatch.syspath_prepend(folder)
    against_offline = runpy.run_path(str(folder / "streaming.py"))["against_offline"]
    del sys.modules["report"]
    results = [against_offline(eda, int(rate)) for eda, rate in lab[::2]]
    pooled = {key: np.hstack([result[key] for result in results]) for key in results[0]}
    assert np.corrcoef(pooled["both"])[0, 1] >= 0.98 and np.median(pooled["latency"]) <= 1.5
    assert pooled["alerted"].mean() >= 0.92 and pooled["false"].mean() <= 0.1


@pytest.mark.parametrize("flags", [[], ["--plot"]])
def test_replay(textbook, tmp_path, capsys, flags):
    np.savetxt(tmp_path / "a.csv", textbook(4), header="EDA", comments="")
    assert main(["live", "--replay", str(tmp_path / "a.csv"), "--sampling-rate", "4", "--speed", "0", *flags]) == 0
    printed = capsys.readouterr()
    assert printed.out.count("alert") == printed.out.count("SCR of") == 3 and "Stopped after 3 SCRs" in printed.err


def test_the_command_prints_a_note_that_comes_after_the_last_update(monkeypatch, capsys):
    def updates():
        yield osp.Live(4).push([5.0])
        warn("The stream was odd.")

    monkeypatch.setattr(command, "_replay", lambda *_: command._Source(4, updates()))
    assert main(["live", "--replay", "unused.csv"]) == 0
    assert "Note: The stream was odd." in capsys.readouterr().err
