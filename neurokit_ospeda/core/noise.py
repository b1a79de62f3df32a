"""The model of noise: how much of a signal's variation was not made by sweat.

Undoing a typical recovery gives a *rough driver*, in which each response is a bump on a slowly moving floor. Sweat can
make nearly any slow curve. So variation counts as noise only on evidence, of which there are two kinds.

1. **Noise is rough.** A restless contact makes jerks, which are too quick for sweat. They *vouch* for as much slow
   noise as such a contact would make with them.
2. **Noise is symmetric and steady.** Sweat only pushes the driver up, and it comes in bursts with rests between them.

So the noise is the driver's spread in the stretches where it is not skewed upward, weighted by their share of the time.
That is believed in full if those stretches are steady, and either faint or no smoother than breathing. Otherwise it
is cut down to what the jerks vouch for. Long responses are not skewed, so under the longest Gaussian only jerks count.

Noise is given in µS per sample, as the white noise that would move the rough driver as much.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from .arrays import Bools, Floats, samples
from .prepare.gaps import close_brief_gaps
from .smoothing import centred, derivative, gaussian, highest, mean_around, running_mean, running_median, running_sd

SCALES = (0.25, 0.5, 0.9, 1.6)  # s; SDs of the Gaussians: the finest parts neighbours, and the coarser beat the noise
FINEST, MIDDLE, COARSE, LONG = range(len(SCALES))  # the last is for rises of 4 to 12 s
NOISE_WINDOW = 240.0  # s that give one estimate, to within about a tenth; it reaches across gaps

# The rough driver.
_DECAY = 4.0  # s; the recovery of a typical response
_FLOOR = 14.0  # s; a running median this long passes under a brief response, and follows a drift
_COARSE_RATE = 2.0  # Hz; the driver is smooth, so its statistics need no more

# Symmetric and steady stretches.
_RISE = 0.6  # s; undoing a typical rise too narrows the bumps, so that crowded ones stay skewed
_CLOSE_FLOOR = 7.0  # s; and so does a floor that follows them more closely
_STRETCH = 10.0  # s; several bumps of noise, yet short enough to fit between responses
_SKEW_LIMIT = 0.2  # skewness; a little above 0, for breathing that is not quite a sine
_SHARE_OF_NOISE = 0.6  # of the time, for which noise alone is symmetric
_SHARE_OF_SWEAT = 0.12  # of the time, for which crowded responses look so by chance
_MEAN_ROOT = 0.822  # mean root of a standard normal variable's magnitude; roots keep outliers from dominating
_STEADINESS = (0.80, 0.84)  # squared mean root of the jerks over their mean; bursts have less, normal noise has 0.85

# Roughness.
_JERK_WINDOW = 40.0  # s that give one estimate; a movement changes nothing beyond half of this
_CONTACT_MEMORY = 3.0  # s for which a restless contact keeps its level, at the most
_LONG_TRUST = 0.75  # of what the jerks vouch for under `LONG`: losing a long response is the worse error

# Smooth variation that may be noise all the same.
_BREATHING = 1.55  # times what its jerks vouch for; breathing is this smooth, and responses are smoother
_FAINT_DRIVER = 0.032  # µS/s; SD under `MIDDLE` of a slow noise of about 0.05 µS, or of a train of 0.1 µS responses
_BEYOND = 1.35  # times the larger of those two, from which none of it is noise
_FAINT_SLOPE = 0.008  # µS/s; SD of the slope under `LONG` that is granted to such noise and to the tonic level


class Variation(NamedTuple):
    """How one trace varies. All but the jerks are at the coarse rate, with a row for each scale below `LONG`."""

    floors: Floats  # of the rough driver, µS/s
    distances: Floats  # of the rough driver from its floor, µS/s
    symmetric: Bools
    steadiness: Floats  # one row
    jerks: Floats  # a row each for `FINEST` and `MIDDLE`: the size of the driver's change, µS/s²
    usable: Bools  # observed, and clear of the ends


def describe_variation(levels: Floats, slopes: Floats, observed: Bools, rate: float) -> Variation:
    """Return how a trace varies, given its level and its slope under each of the `SCALES`."""
    step = coarse_step(rate)
    driver = rough_driver(levels[:LONG], slopes[:LONG])
    sharpened = driver + _RISE * derivative(driver, rate)
    jerks = np.abs(np.diff(sharpened[:COARSE], prepend=sharpened[:COARSE, :1])) * rate
    reach = samples(_STRETCH, rate) // 2
    mean_root, mean = (mean_around(sizes, reach)[::step] for sizes in (np.sqrt(jerks[FINEST]), jerks[FINEST]))
    steadiness = mean_root**2 / np.maximum(mean, 1e-100)

    driver, sharpened, jerks = (rows[:, ::step].copy() for rows in (driver, sharpened, jerks))  # frees the whole rows
    rate /= step
    floor = running_median(driver, _FLOOR * rate)
    bumps = sharpened - running_median(sharpened, _CLOSE_FLOOR * rate)
    squares = bumps * bumps
    second, third = (mean_around(power, samples(_STRETCH, rate) // 2) for power in (squares, squares * bumps))
    symmetric = third <= _SKEW_LIMIT * second * np.sqrt(second)
    return Variation(floor, np.abs(driver - floor), symmetric, steadiness, jerks, _interior(observed[::step], rate))


def estimate_noise(variations: Sequence[Variation], rate: float) -> Floats:
    """Return the noise under each of the `SCALES`, at the coarse rate, for traces that follow each other closely."""
    joined = Variation._make(map(np.hstack, zip(*variations, strict=True))) if variations[1:] else variations[0]
    coarse_rate = rate / coarse_step(rate)
    jerks = _roughness(joined, coarse_rate)
    by_finest, by_middle = (np.outer(_per_jerk(SCALES[scale], rate), jerks[scale]) for scale in (FINEST, MIDDLE))
    vouched = np.minimum(by_finest, by_middle)  # white noise has many of the finest jerks, and a crowd of the others
    vouched[FINEST] = by_finest[FINEST]
    spread, weight, steadiness = _symmetric_part(joined, coarse_rate)
    plausible = np.maximum(_BREATHING * weight[MIDDLE] * by_middle[MIDDLE], _FAINT_DRIVER)
    belief = _between(steadiness, *_STEADINESS) * (1 - _between(spread[MIDDLE] / plausible, 1, _BEYOND))
    symmetric = spread * weight
    brief = belief * symmetric + (1 - belief) * np.minimum(symmetric, vouched[:LONG])
    long = belief[COARSE] * by_middle[LONG] + (1 - belief[COARSE]) * vouched[LONG]
    long = np.maximum(_LONG_TRUST * long, _FAINT_SLOPE)
    return np.vstack([brief, long]) / [[white_gain(sd, rate)] for sd in SCALES]


def rough_driver(level: Floats, slope: Floats) -> Floats:
    """Undo a typical recovery; in µS/s."""
    return slope + level / _DECAY


def coarse_step(rate: float) -> int:
    """Return the number of samples per sample of the coarse rate."""
    return max(1, int(rate / _COARSE_RATE))


@lru_cache(maxsize=64)
def white_gain(sd: float, rate: float) -> float:
    """Return the SD of the rough driver of white noise of SD 1, under a Gaussian of `sd` seconds."""
    slope_plus_level = [rate / 2, 1 / _DECAY, -rate / 2]
    return float(np.linalg.norm(np.convolve(gaussian(sd * rate), slope_plus_level)))


def _symmetric_part(variation: Variation, rate: float) -> tuple[Floats, Floats, Floats]:
    """Describe the symmetric stretches around each sample: the rough driver's SD, its weight, and its steadiness."""
    width = samples(NOISE_WINDOW, rate)
    symmetric = variation.symmetric & variation.usable
    count = np.maximum(running_mean(symmetric.astype(float), width), 1 / width)
    mean_root = running_mean(np.sqrt(variation.distances) * symmetric, width) / count
    steadiness = running_mean(variation.steadiness * symmetric, width) / count
    share = count / np.maximum(running_mean(variation.usable.astype(float), width), count)
    noise_share = _between(share, _SHARE_OF_SWEAT, _SHARE_OF_NOISE)
    # Less signal than a window gives an unsure estimate, which is raised for safety: at most, it is doubled.
    lacking = max(0, 1 - variation.usable.size / width)
    return (mean_root / _MEAN_ROOT) ** 2, np.sqrt(noise_share) * (1 + lacking**2), steadiness


def _roughness(variation: Variation, rate: float) -> Floats:
    """Return the SD of the jerks around each sample, a row per scale. It reaches across gaps."""
    usable = variation.usable if variation.usable.any() else ~variation.usable
    around = running_sd(variation.jerks.compress(usable, axis=1), samples(_JERK_WINDOW, rate))
    return around.take(usable.cumsum() - 1, axis=1, mode="clip")


@lru_cache(maxsize=64)
def _per_jerk(jerk_sd: float, rate: float) -> Floats:
    """Return the SD of a restless contact's slope under each Gaussian, per SD of its jerks under one of them."""
    memory = np.exp(-1 / (_CONTACT_MEMORY * rate))
    length = samples(20 * _CONTACT_MEMORY, rate)
    contact = lfilter([1], [1, -memory], np.eye(1, length, length // 4)[0])
    level = centred(contact, gaussian(jerk_sd * rate))
    driver = rough_driver(level, derivative(level, rate))
    jerks = np.diff(driver + _RISE * derivative(driver, rate)) * rate
    slopes = derivative(np.array([centred(contact, gaussian(sd * rate)) for sd in SCALES]), rate)
    return np.linalg.norm(slopes, axis=1) / np.linalg.norm(jerks)


def _interior(observed: Bools, rate: float) -> Bools:
    """Return the samples that are clear of gaps and ends, near which smoothing, floor and contact are unsure."""
    margin = min(samples(_STRETCH / 2, rate), observed.size // 4)
    long_gaps = ~close_brief_gaps(observed, rate)
    long_gaps[[0, -1]] = True
    return observed & ~highest(long_gaps, margin, margin)


def _between(values: Floats, low: float, high: float) -> Floats:
    """Return how far each value has come from `low` to `high`, from 0 to 1."""
    return np.clip((values - low) / (high - low), 0, 1)
