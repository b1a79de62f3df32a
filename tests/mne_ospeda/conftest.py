import mne
import numpy as np
import pytest


@pytest.fixture
def make_raw(textbook):
    """Make two minutes at 100 Hz: an EEG channel, and EDA with responses at 20, 50 and 80 s."""

    def make(name="EDA", kind="gsr", factor=1e-6):
        eeg = np.random.default_rng(0).normal(0, 1e-5, 12_000)
        info = mne.create_info(["Cz", name], 100, ["eeg", kind])
        return mne.io.RawArray([eeg, textbook(100, noise=0.001) * factor], info, verbose=False)

    return make


@pytest.fixture
def raw(make_raw):
    return make_raw()
