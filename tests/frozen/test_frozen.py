"""Results stay put. If a change is meant, ``python tests/frozen/freeze.py`` rewrites them and shows what moved."""

import freeze
import pytest

FROZEN = freeze.frozen()


@pytest.mark.parametrize("way", freeze.WAYS)
@pytest.mark.parametrize("signal", freeze.SIGNALS)
def test_nothing_moved(signal, way):
    assert freeze.moved(FROZEN[f"{signal} | {way}"], freeze.results(signal, way), way) == []


def test_a_small_change_is_seen(monkeypatch):
    monkeypatch.setattr("neurokit_ospeda.core.scrs.measures._ONSET_BIAS_SDS", 1.0)
    changes = freeze.moved(FROZEN["51.2 Hz | ospeda"], freeze.results("51.2 Hz", "ospeda"), "ospeda")
    assert any(change.startswith("scrs.onset") for change in changes)
