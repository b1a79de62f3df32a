"""Simulated recordings with a known tonic, phasic and driver.

A seed must keep giving the same recording, so the order in which random numbers are drawn must not change.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from ..core.arrays import Floats, Ints, samples
from ..core.options import check_number
from ..core.prepare.inputs import MAX_DURATION, MIN_DURATION, check_rate

# Events are at least this many seconds from each other, and from both ends of the recording.
_EVENT_SPACING = 2.0
# A response is computed for this many of its slowest time constant. By then it has decayed to exp(-8), or 0.03%.
_RESPONSE_TIME_CONSTANTS = 8


class _Truth(NamedTuple):
    """The noise-free part of a `Simulation`, which describes these fields."""

    tonic: Floats
    phasic: Floats
    impulses: pd.DataFrame


class _Bursts(NamedTuple):
    """Bursts of nerve activity. Each array has one entry per burst."""

    onsets: Ints  # samples
    amplitudes: Floats  # of the responses, in µS
    widths: Floats  # s
    edges: float  # see `response_shape`


class _Model(NamedTuple):
    """One of the models that `simulate` offers."""

    # Takes the times in s, the rate in Hz and a generator.
    draw_truth: Callable[[Floats, float, np.random.Generator], _Truth]
    # Takes the noise-free signal and the noise's SD in µS, the rate in Hz and a generator.
    add_noise: Callable[[Floats, float, float, np.random.Generator], Floats]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated recording and its ground truth.

    Attributes
    ----------
    eda : ndarray, shape (n_samples,)
        Tonic, phasic and noise together, in µS.
    sampling_rate : float
        In Hz.
    tonic, phasic : ndarray, shape (n_samples,)
        The true components, in µS.
    impulses : DataFrame
        A row per nerve burst: ``time`` of its centre (s), ``onset`` (s) and ``amplitude`` (µS).
    """

    eda: Floats
    sampling_rate: float
    tonic: Floats
    phasic: Floats
    impulses: pd.DataFrame


def simulate(
    duration: float = 300,
    snr: float | None = 20,
    seed: int | None = 0,
    *,
    sampling_rate: float = 4,
    model: str = "paper",
) -> Simulation:
    """Simulate electrodermal activity.

    Parameters
    ----------
    duration : float
        In s.
    snr : float or None
        Variance of the clean signal over that of the noise, in dB. None or infinity gives no noise.
    seed : int or None
        The same seed gives the same clean signal at every `snr`.
    sampling_rate : float
        In Hz.
    model : {"paper", "hard", "sustained"}
        ``"paper"`` follows the paper's Section II-A. ``"hard"`` breaks the methods' assumptions: bursts
        of finite width, shapes that vary between participants and responses, long tails, a wandering tonic,
        coloured and quantised noise, and 2 to 12 responses a minute. ``"sustained"`` has the same shapes, tonic and
        noise, but bursts of 1 to 9 s with pauses of 2 to 5 s, as under pain or threat.

    Returns
    -------
    Simulation
        The signal and its ground truth.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> truth = osp.simulate(duration=60, snr=20, seed=1)
    >>> truth.eda.size, truth.sampling_rate
    (240, 4.0)
    """
    duration = check_number("duration (s)", duration, MIN_DURATION, MAX_DURATION)
    rate = check_rate(sampling_rate)
    if model not in _MODELS:
        raise ValueError(f"Unknown model {model!r}. Choose one of: {', '.join(_MODELS)}.")
    rng = np.random.default_rng(seed)
    times = np.arange(round(duration * rate)) / rate

    # The noise is drawn last, so that the noise-free signal does not depend on `snr`.
    truth = _MODELS[model].draw_truth(times, rate, rng)
    eda = truth.tonic + truth.phasic
    if snr is not None and snr != np.inf:
        snr = check_number("snr (dB)", snr, -100)
        noise_sd = eda.std() * 10 ** (-snr / 20)
        eda = _MODELS[model].add_noise(eda, noise_sd, rate, rng)
    return Simulation(eda, rate, truth.tonic, truth.phasic, truth.impulses)


def response_shape(
    rate: float,
    tau_rise: float,
    tau_decay: float,
    *,
    width: float = 0,
    tail: float = 0,
    tau_tail: float = 15,
    edges: float = 1,
) -> Floats:
    """Return the skin's response to one burst of nerve activity.

    The impulse response is a biexponential (Bateman) function, optionally with a second, slower decay:

        (1 - tail) * exp(-t / tau_decay) + tail * exp(-t / tau_tail) - exp(-t / tau_rise)

    It is convolved with the burst, which is a Tukey window.

    Parameters
    ----------
    rate : float
        The sampling rate, in Hz.
    tau_rise, tau_decay : float
        The time constants of the rise and the decay, in s.
    width : float
        The duration of the burst, in s. With 0, it is a single impulse.
    tail : float
        The share of the response that decays slowly, from 0 to 1.
    tau_tail : float
        The time constant of that share, in s.
    edges : float
        The share of the burst's duration during which it rises or falls. 1 is a Hann window, and 0 a rectangle.

    Returns
    -------
    ndarray, shape (n_samples,)
        The response from the start of the burst until it has decayed, with a peak of 1.
    """
    slowest_tau = max(tau_decay, tau_tail) if tail else tau_decay
    times = np.arange(samples(_RESPONSE_TIME_CONSTANTS * slowest_tau, rate)) / rate
    decay = (1 - tail) * np.exp(-times / tau_decay)
    slow_decay = tail * np.exp(-times / tau_tail)
    impulse_response = decay + slow_decay - np.exp(-times / tau_rise)

    # The burst has an odd length. The window is two samples longer, since its zeros at both ends are dropped.
    burst_length = 2 * round(width * rate / 2) + 1
    burst = tukey(burst_length + 2, edges)[1:-1]
    response = np.convolve(impulse_response, burst)
    return response / response.max()


def _draw_onsets(n_events: int, n_samples: int, rate: float, rng: np.random.Generator) -> Ints:
    """Return the samples of uniformly distributed events that are at least `_EVENT_SPACING` apart, in order."""
    # Draw them in what is left of the recording without the spacings, and then insert a spacing before each.
    spacing = int(np.ceil(_EVENT_SPACING * rate))
    n_free = max(1, n_samples - spacing * (n_events + 1))
    positions = np.sort(rng.integers(0, n_free, n_events))
    return positions + spacing * np.arange(1, n_events + 1)


def _paper_truth(times: Floats, rate: float, rng: np.random.Generator) -> _Truth:
    """Draw the components of the paper's simulation (Section II-A)."""
    # Phasic: one impulse per 10 s on average. All responses have the same shape, which is cut off after 20 s.
    onsets = _draw_onsets(round(times.size / rate / 10), times.size, rate, rng)
    amplitudes = rng.uniform(0.01, 1, onsets.size)
    shape = response_shape(rate, tau_rise=0.7, tau_decay=rng.uniform(2, 4))
    shape = shape[: samples(20, rate)]
    phasic = np.zeros(times.size + shape.size)
    for onset, amplitude in zip(onsets, amplitudes, strict=True):
        phasic[onset : onset + shape.size] += amplitude * shape

    # Tonic: a linear trend plus a slow sine wave, and never below 0.5 µS.
    wave_amplitude = rng.uniform(0.1, 0.5)
    wave_period = rng.uniform(60, 120)
    cycles = times / wave_period + rng.uniform()
    wave = wave_amplitude * np.sin(2 * np.pi * cycles)
    first_level = rng.uniform(3, 6)
    total_change = rng.uniform(-2, 2)
    trend = first_level + total_change * times / times[-1]
    tonic = np.maximum(trend + wave, 0.5)

    impulses = pd.DataFrame({"time": times[onsets], "onset": times[onsets], "amplitude": amplitudes})
    return _Truth(tonic, phasic[: times.size], impulses)


def _hard_truth(times: Floats, rate: float, rng: np.random.Generator) -> _Truth:
    """Draw the components of the model "hard": smooth bursts of 0.5 to 2 s, at a log-uniform rate."""
    per_minute = np.exp(rng.uniform(np.log(2), np.log(12)))
    n_bursts = round(times.size / rate / 60 * per_minute)
    onsets = _draw_onsets(n_bursts, times.size, rate, rng)
    amplitudes = np.clip(rng.lognormal(np.log(0.35), 0.75, onsets.size), 0.03, 3)
    widths = rng.uniform(0.5, 2, onsets.size)
    return _truth_from_bursts(times, rate, rng, _Bursts(onsets, amplitudes, widths, edges=1))


def _sustained_truth(times: Floats, rate: float, rng: np.random.Generator) -> _Truth:
    """Draw the components of the model "sustained": bursts of 1 to 9 s, with pauses of 2 to 5 s."""
    # A burst and its pause take at least 3 s, so this many fill the recording. Those that do not fit are dropped.
    n_drawn = int(times[-1] / 3)
    widths = rng.uniform(1, 9, n_drawn)
    pauses = rng.uniform(2, 5, n_drawn)
    ends = np.cumsum(widths + pauses)
    fits = ends < times[-1] - _EVENT_SPACING
    onset_times = (ends - widths)[fits]
    onsets = np.rint(onset_times * rate).astype(int)
    amplitudes = rng.lognormal(np.log(0.5), 0.3, onsets.size)
    edges = rng.uniform(0, 0.5)
    return _truth_from_bursts(times, rate, rng, _Bursts(onsets, amplitudes, widths[fits], edges))


def _truth_from_bursts(times: Floats, rate: float, rng: np.random.Generator, bursts: _Bursts) -> _Truth:
    """Draw responses of varying shape for the given bursts, and a wandering tonic. The ranges were chosen."""
    # The participant's typical shape. Time constants are in s.
    typical_tau_rise = rng.uniform(0.5, 1.1)
    typical_tau_decay = rng.uniform(2, 5)
    tail = rng.uniform(0, 0.25)
    tau_tail = rng.uniform(8, 20)

    # Phasic: each response's time constants vary by about 15%, but its rise stays faster than its decay.
    phasic = np.zeros(times.size)
    for onset, amplitude, width in zip(bursts.onsets, bursts.amplitudes, bursts.widths, strict=True):
        rise_factor, decay_factor = rng.lognormal(0, 0.15, 2)
        tau_decay = typical_tau_decay * decay_factor
        tau_rise = min(typical_tau_rise * rise_factor, 0.8 * tau_decay)
        shape = response_shape(rate, tau_rise, tau_decay, width=width, tail=tail, tau_tail=tau_tail, edges=bursts.edges)
        phasic[onset : onset + shape.size] += amplitude * shape[: times.size - onset]

    # Tonic: a linear trend plus a random walk at 1 Hz. The walk is band-pass filtered, as the difference between
    # Gaussian filters with SDs of 8 s and 600 s.
    seconds = np.arange(times[-1] + 2)
    step_sd = rng.uniform(0.01, 0.04)
    walk = np.cumsum(rng.normal(0, step_sd, seconds.size))
    wander = gaussian_filter1d(walk, 8, mode="nearest") - gaussian_filter1d(walk, 600)
    first_level = rng.uniform(4, 12)
    total_change = rng.uniform(-1.5, 1)
    trend = first_level + total_change * times / times[-1]
    tonic = trend + np.interp(times, seconds, wander)

    onset_times = times[bursts.onsets]
    centres = onset_times + bursts.widths / 2
    impulses = pd.DataFrame({"time": centres, "onset": onset_times, "amplitude": bursts.amplitudes})
    return _Truth(tonic, phasic, impulses)


def _add_white_noise(clean: Floats, sd: float, rate: float, rng: np.random.Generator) -> Floats:
    """Add white Gaussian noise with an SD of `sd` µS."""
    return clean + rng.normal(0, sd, clean.size)


def _add_coloured_noise(clean: Floats, sd: float, rate: float, rng: np.random.Generator) -> Floats:
    """Add noise with an SD of `sd` µS, half of whose variance is correlated in time, and then quantise the signal."""
    # The correlated half is an AR(1) process of unit variance.
    correlation_time = rng.uniform(0.25, 1)
    coefficient = np.exp(-1 / (rate * correlation_time))
    innovation_sd = np.sqrt(1 - coefficient**2)
    correlated = lfilter([innovation_sd], [1, -coefficient], rng.normal(size=clean.size))
    adc_resolution = rng.choice([0.001, 0.005, 0.01])
    white = rng.normal(size=clean.size)
    noise = sd * (correlated + white) / np.sqrt(2)
    return np.round((clean + noise) / adc_resolution) * adc_resolution


_MODELS = {
    "paper": _Model(_paper_truth, _add_white_noise),
    "hard": _Model(_hard_truth, _add_coloured_noise),
    "sustained": _Model(_sustained_truth, _add_coloured_noise),
}
