"""Simulated recordings with a known tonic, phasic and driver."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.signal.windows import tukey

from ..core.arrays import Floats, Ints, samples
from ..core.options import check_number
from ..core.prepare.inputs import MAX_DURATION, MIN_DURATION, check_rate

_EVENT_SPACING = 2.0  # s, between events and from either end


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
        of finite width, shapes that vary between people and responses, long tails, a wandering tonic,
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
    components, add_noise = _MODELS[model]
    rng = np.random.default_rng(seed)
    times = np.arange(round(duration * rate)) / rate
    tonic, phasic, impulses = components(times, rate, rng)
    eda = tonic + phasic
    if snr is not None and snr != np.inf:
        noise_to_signal = 10 ** (-check_number("snr (dB)", snr, -100) / 20)
        eda = add_noise(eda, eda.std() * noise_to_signal, rate, rng)
    return Simulation(eda, rate, tonic, phasic, impulses)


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
    """Return one response of peak 1, from a burst `width` s long, with a share `tail` that decays slowly.

    The burst waxes and wanes for the share `edges` of its length, and is level in between.
    """
    times = np.arange(samples(8 * max(tau_decay, tau_tail * bool(tail)), rate)) / rate
    decay = (1 - tail) * np.exp(-times / tau_decay)
    long_tail = tail * np.exp(-times / tau_tail)
    shape = decay + long_tail - np.exp(-times / tau_rise)
    burst = tukey(2 * round(width * rate / 2) + 3, edges)[1:-1]
    shape = np.convolve(shape, burst)
    return shape / shape.max()


def _event_samples(count: int, length: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    """Draw events uniformly, subject to their least spacing."""
    spacing = int(np.ceil(_EVENT_SPACING * rate))
    spare = max(1, length - spacing * (count + 1))
    return np.sort(rng.integers(0, spare, count)) + spacing * np.arange(1, count + 1)


def _paper(times: Floats, rate: float, rng: np.random.Generator) -> tuple[Floats, Floats, pd.DataFrame]:
    events = _event_samples(round(times.size / rate / 10), times.size, rate, rng)
    amplitudes = rng.uniform(0.01, 1, events.size)
    shape = response_shape(rate, 0.7, rng.uniform(2, 4))[: samples(20, rate)]
    phasic = np.zeros(times.size + shape.size)
    for event, amplitude in zip(events, amplitudes, strict=True):
        phasic[event : event + shape.size] += amplitude * shape
    wave_height = rng.uniform(0.1, 0.5)
    cycles = times / rng.uniform(60, 120) + rng.uniform()
    wave = wave_height * np.sin(2 * np.pi * cycles)
    line = rng.uniform(3, 6) + rng.uniform(-2, 2) * times / times[-1]
    tonic = np.maximum(line + wave, 0.5)
    truth = pd.DataFrame({"time": times[events], "onset": times[events], "amplitude": amplitudes})
    return tonic, phasic[: times.size], truth


def _hard(times: Floats, rate: float, rng: np.random.Generator) -> tuple[Floats, Floats, pd.DataFrame]:
    per_minute = np.exp(rng.uniform(np.log(2), np.log(12)))
    events = _event_samples(round(times.size / rate / 60 * per_minute), times.size, rate, rng)
    amplitudes = np.clip(rng.lognormal(np.log(0.35), 0.75, events.size), 0.03, 3)
    widths = rng.uniform(0.5, 2, events.size)
    return _varied(times, rate, rng, events, amplitudes, widths, edges=1)


def _sustained(times: Floats, rate: float, rng: np.random.Generator) -> tuple[Floats, Floats, pd.DataFrame]:
    widths = rng.uniform(1, 9, int(times[-1] / 3))
    ends = np.cumsum(widths + rng.uniform(2, 5, widths.size))
    within = ends < times[-1] - _EVENT_SPACING
    events = np.rint((ends - widths)[within] * rate).astype(int)
    amplitudes = rng.lognormal(np.log(0.5), 0.3, events.size)
    return _varied(times, rate, rng, events, amplitudes, widths[within], edges=rng.uniform(0, 0.5))


def _varied(
    times: Floats, rate: float, rng: np.random.Generator, events: Ints, amplitudes: Floats, widths: Floats, edges: float
) -> tuple[Floats, Floats, pd.DataFrame]:
    """Return a wandering tonic, responses whose shapes vary, and their table."""
    tau_rise, tau_decay = rng.uniform(0.5, 1.1), rng.uniform(2, 5)
    tail, tau_tail = rng.uniform(0, 0.25), rng.uniform(8, 20)
    phasic = np.zeros(times.size)
    for event, amplitude, width in zip(events, amplitudes, widths, strict=True):
        rise, decay = np.array([tau_rise, tau_decay]) * rng.lognormal(0, 0.15, 2)
        shape = response_shape(
            rate, min(rise, 0.8 * decay), decay, width=width, tail=tail, tau_tail=tau_tail, edges=edges
        )
        phasic[event : event + shape.size] += amplitude * shape[: times.size - event]
    seconds = np.arange(times[-1] + 2)
    walk = np.cumsum(rng.normal(0, rng.uniform(0.01, 0.04), seconds.size))
    wander = gaussian_filter1d(walk, 8, mode="nearest") - gaussian_filter1d(walk, 600)
    line = rng.uniform(4, 12) + rng.uniform(-1.5, 1) * times / times[-1]
    tonic = line + np.interp(times, seconds, wander)
    truth = pd.DataFrame({"time": times[events] + widths / 2, "onset": times[events], "amplitude": amplitudes})
    return tonic, phasic, truth


def _white(clean: Floats, sd: float, rate: float, rng: np.random.Generator) -> Floats:
    return clean + rng.normal(0, sd, clean.size)


def _coloured(clean: Floats, sd: float, rate: float, rng: np.random.Generator) -> Floats:
    """Add noise that is half white and half correlated over up to a second, then quantise."""
    memory = np.exp(-1 / (rate * rng.uniform(0.25, 1)))
    slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=clean.size))
    step = rng.choice([0.001, 0.005, 0.01])
    noise = sd * (slow + rng.normal(size=clean.size)) / np.sqrt(2)
    return np.round((clean + noise) / step) * step


_MODELS = {"paper": (_paper, _white), "hard": (_hard, _coloured), "sustained": (_sustained, _coloured)}
