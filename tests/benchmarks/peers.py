"""Every method behind one signature, each called as its authors advise."""

import contextlib
import io
import warnings
from functools import partial
from typing import NamedTuple

import neurokit2 as nk
import numpy as np
from scipy.signal import find_peaks

import neurokit_ospeda as osp

THRESHOLD = 0.01  # µS, as in the paper
THRESHOLDS = [0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5]  # µS; each peer's SCRs get the one that suits it best


class Output(NamedTuple):
    tonic: np.ndarray
    phasic: np.ndarray
    impulses: tuple | None  # times and amplitudes; None if the method has no driver
    scrs: tuple  # onsets and amplitudes


def ours(eda, rate, method):
    result = osp.decompose(eda, rate, method)
    return Output(
        result.tonic,
        result.phasic,
        tuple(result.impulses.to_numpy().T),
        tuple(result.scrs[["onset", "amplitude"]].to_numpy().T),
    )


def driver_peaks(driver, rate):
    peaks = find_peaks(driver, height=THRESHOLD)[0]
    return peaks / rate, driver[peaks]


def neurokit_scrs(phasic, rate):
    """For methods without an SCR table of their own: NeuroKit's troughs and peaks, without its relative threshold."""
    info = nk.eda_findpeaks(phasic, sampling_rate=rate, amplitude_min=0)
    onsets, peaks = (np.asarray(info[key], dtype=float) for key in ("SCR_Onsets", "SCR_Peaks"))
    onsets, peaks = (marks[onsets < peaks].astype(int) for marks in (onsets, peaks))
    return above((onsets / rate, phasic[peaks] - phasic[onsets]), THRESHOLD)


def above(scrs, threshold, lead=0):
    kept = scrs[1] >= threshold
    return np.maximum(scrs[0][kept] - lead, 0), scrs[1][kept]


def settings_of(name):
    """Return the thresholds and leads to try. Ours keep their default; Ledalab's "onset" is its burst's peak."""
    if name.startswith("ospeda"):
        return [(0, 0)]
    return [(threshold, lead) for threshold in THRESHOLDS for lead in ((0, 0.5, 1) if "Ledalab" in name else (0,))]


def cvxeda(eda, rate):
    """On z-scored input, with the outputs scaled back."""
    from cvxeda.cvxEDA import cvxEDA

    phasic, driver, tonic, *_ = cvxEDA((eda - eda.mean()) / eda.std(), 1 / rate, options={"show_progress": False})
    phasic, driver, tonic = (np.ravel(part) * eda.std() for part in (phasic, driver, tonic))
    return Output(tonic + eda.mean(), phasic, driver_peaks(driver, rate), neurokit_scrs(phasic, rate))


def ledalab(eda, rate):
    """Continuous decomposition analysis, with its time constants optimised from two starts."""
    import ledapy

    ledapy.runner.getResult(eda, "phasicdata", rate, optimisation=2)
    fit = ledapy.leda2.analysis
    kept = np.asarray(fit.amp) >= THRESHOLD
    scrs = np.asarray(fit.onset)[kept], np.asarray(fit.amp)[kept]
    return Output(fit.tonicData, fit.phasicData, driver_peaks(fit.driver, rate), scrs)


def neurokit(eda, rate, method):
    frame = nk.eda_phasic(eda, sampling_rate=rate, method=method)
    tonic, phasic = frame["EDA_Tonic"].to_numpy(), frame["EDA_Phasic"].to_numpy()
    return Output(tonic, phasic, None, neurokit_scrs(phasic, rate))


METHODS = {
    "ospeda": partial(ours, method="ospeda"),
    "ospeda_adaptive": partial(ours, method="ospeda_adaptive"),
    "cvxEDA": cvxeda,
    "Ledalab CDA": ledalab,
    "sparsEDA": partial(neurokit, method="sparse"),
    "high-pass": partial(neurokit, method="highpass"),
    "median": partial(neurokit, method="smoothmedian"),
}


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        yield


def attempt(name, eda, rate):
    """Return a method's output, or None if it fails on this signal. A missing peer stops the benchmark."""
    try:
        with quietly():
            return METHODS[name](eda.copy(), rate)
    except ImportError:
        raise
    except Exception:
        return None
