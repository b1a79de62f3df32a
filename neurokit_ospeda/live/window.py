"""The stages of the adaptive method, applied to the latest samples of a stream.

`fit_window` decomposes a short window with a fixed model. A window is too short to show the response shape or the slow
noise, so `learn` estimates those from a longer history.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.adaptive.fit import solve_joined
from ..core.adaptive.initial_estimate import SMALLEST_RISE, initial_estimate, join_segments
from ..core.adaptive.joint import Model
from ..core.adaptive.shape import estimate_shape, initial_model, interpolate_shape
from ..core.arrays import Bools, Floats, read
from ..core.artefacts.removal import Cleaned, add_shifts, remove_artefacts, repair
from ..core.assembly import SCR_COLUMNS, scr_columns, to_segments
from ..core.messages import collect_warnings
from ..core.multiscale import analyse_scales
from ..core.options import AdaptiveOptions
from ..core.prepare.gaps import InputSegment
from ..core.prepare.inputs import Signal
from ..core.scrs.table import in_sequence, place
from ..core.segment import Segment
from ..core.slow_noise import FINEST, SCALES

# All constants in this module were tuned or chosen.

# A segment is fitted once it lasts this long, in s. Until then, all of its signal counts as tonic.
_MIN_DURATION = 3.0
# A segment must also have this many samples, which matters at the lowest sampling rates.
_MIN_SAMPLES = 5
# A segment that ended more than this long ago, in s, has no responses left to report or to carry across the gap.
_SEGMENT_MEMORY = 30.0
# The number of Gauss-Newton steps on the response shape in each call of `learn`.
_LEARNING_STEPS = 2
# Each call moves the shape this share of the way to the new estimate.
_LEARNING_RATE = 0.85
# Over this time from the start of the stream, in s, the prior moves from `typical_participant` to that of the
# offline method.
_PRIOR_TRANSITION = 400.0


class Window(NamedTuple):
    """The fit of a window."""

    components: Floats  # shape (3, n_wanted): the tonic, the phasic component and the driver, in µS
    valid: Bools  # shape (n_wanted,): False in gaps and artefacts
    scrs: Floats  # shape (n_scrs, 7): the `SCR_COLUMNS`, with times counted from the start of the window
    closed: Bools  # shape (n_scrs,): whether a long gap has ended the SCR's segment, so that it cannot change
    noise: float  # the latest noise SD, in µS; NaN if nothing was fitted


class Person(NamedTuple):
    """What has been learnt about the participant from the last few minutes."""

    model: Model
    noise: Floats  # shape (n_scales, 1): the SD of the coloured noise at each scale, in µS


class _Prepared(NamedTuple):
    """Samples of a stream, ready to be fitted."""

    cleaned: Cleaned  # with artefacts removed and brief gaps repaired
    input_segments: list[InputSegment]  # at the stream's rate
    segments: list[Segment]  # the same segments at the working rate


def typical_participant(rate: float) -> Person:
    """Return what is assumed at first: no noise, and about the median shape of 25 participants in a laboratory."""
    model = Model(rate, tau_decay=4.5, tail=0.45, tonic_period=24.0, tau_rise=0.75)
    return Person(model, noise=np.zeros((len(SCALES), 1)))


def learn(values: Floats, rate: float, options: AdaptiveOptions, person: Person, elapsed: float) -> Person:
    """Update the estimates of the participant's response shape and noise.

    Parameters
    ----------
    values : ndarray, shape (n_samples,)
        The last few minutes of the stream, in µS, with NaN in gaps.
    rate : float
        The stream's sampling rate, in Hz.
    options : AdaptiveOptions
        The stream's options.
    person : Person
        The estimates so far.
    elapsed : float
        The time since the start of the stream, in s.

    Returns
    -------
    Person
        The new estimates, or the old ones if no segment is long enough to be fitted.
    """
    segments = _prepare(values, rate, options).segments
    if not segments:
        return person
    multiscales = analyse_scales(segments)
    weighted_segments = initial_estimate(segments, multiscales).weighted_segments
    working_rate = person.model.rate
    offline = initial_model(weighted_segments, multiscales, working_rate)

    # Continue the search from the current shape, but with the tonic stiffness that suits the current noise.
    start = replace(person.model, tonic_period=offline.tonic_period, noisiness=offline.noisiness)
    prior = interpolate_shape(typical_participant(working_rate).model, offline, min(1, elapsed / _PRIOR_TRANSITION))
    estimate = estimate_shape(weighted_segments, start, prior, _LEARNING_STEPS)

    latest_noise = multiscales[-1].coloured[:, -1:].copy()
    return Person(interpolate_shape(person.model, estimate, _LEARNING_RATE), latest_noise)


def fit_window(values: Floats, rate: float, options: AdaptiveOptions, person: Person, wanted: slice) -> Window:
    """Decompose the latest samples of a stream, and find their SCRs.

    Parameters
    ----------
    values : ndarray, shape (n_samples,)
        The window, in µS, with NaN in gaps.
    rate : float
        The stream's sampling rate, in Hz.
    options : AdaptiveOptions
        The stream's options.
    person : Person
        The response shape to fit with, and a lower bound on the noise.
    wanted : slice
        The samples of the window for which to return the components.

    Returns
    -------
    Window
    """
    cleaned, input_segments, segments = _prepare(values, rate, options)
    model = person.model

    # Skip the segments that ended long ago and hold no wanted sample.
    horizon = min(wanted.start, values.size - _SEGMENT_MEMORY * rate)
    n_skipped = sum(input_segment.part.stop <= horizon for input_segment in input_segments)
    input_segments = input_segments[n_skipped:]
    segments = segments[n_skipped:]

    # Fit as offline, except that the shape is given, and the noise is at least that of the longer history.
    multiscales = [
        replace(multiscale, coloured=np.maximum(multiscale.coloured, person.noise))
        for multiscale in analyse_scales(segments)
    ]
    initial = initial_estimate(segments, multiscales, min(SMALLEST_RISE, options.scr_threshold))
    solutions = solve_joined(join_segments(segments, initial.weighted_segments), model)

    # Outside the fitted segments, the whole signal counts as tonic.
    wanted_samples = np.arange(wanted.start, wanted.stop)
    components = np.zeros((3, wanted_samples.size))
    tonic, phasic, driver = components  # views of its rows
    tonic[:] = cleaned.values[wanted]

    scrs = [np.empty((0, len(SCR_COLUMNS)))]
    closed = [np.empty(0, dtype=bool)]
    rate_ratio = model.rate / rate
    for input_segment, search, solution in zip(input_segments, initial.searches, solutions, strict=True):
        # Interpolate the components from the working rate to the wanted samples.
        part = input_segment.part
        inside = (wanted_samples >= part.start) & (wanted_samples < part.stop)
        positions = (wanted_samples[inside] - part.start) * rate_ratio
        tonic[inside] = read(solution.tonic, positions)
        phasic[inside] = read(solution.phasic, positions)
        driver[inside] = read(solution.reported_driver(model), positions)

        # Keep the rises that the offline SCR table would hold.
        rises, indices = place(search.rises, input_segment, rate, model.rate)
        is_scr = (rises.amplitude >= options.scr_threshold) & search.sure[indices]
        rises = in_sequence(rises.where(is_scr))
        heights = read(solution.phasic, rises.peak * rate_ratio)
        scrs.append(np.column_stack(scr_columns(rises, heights, part.start, rate)))
        has_ended = values.size - part.stop > options.max_gap * rate
        closed.append(np.full(rises.onset.size, has_ended))

    # The level shifts that were removed before the fit belong to the tonic.
    shifts = np.zeros(values.size)
    add_shifts(shifts, cleaned.spans)
    tonic += shifts[wanted]

    noise = float(multiscales[-1].noise_per_sample(FINEST)[-1]) if multiscales else np.nan
    return Window(components, cleaned.present[wanted], np.vstack(scrs), np.concatenate(closed), noise)


def _prepare(values: Floats, rate: float, options: AdaptiveOptions) -> _Prepared:
    """Remove artefacts, repair brief gaps, and split the samples into segments."""
    signal = Signal(values, rate, unit="uS", joins=np.empty(0, dtype=np.intp), absolute=True)
    cleaned = Cleaned(values, np.isfinite(values), [])
    if options.artefacts:
        # Discard the warnings, which every window would repeat. `Update.valid` shows the artefacts instead.
        with collect_warnings():
            cleaned = remove_artefacts(cleaned, signal, options)
    cleaned = repair(cleaned, signal, options)
    shortest = max(_MIN_DURATION, _MIN_SAMPLES / rate)
    input_segments, segments = to_segments(cleaned, signal, options, shortest)
    return _Prepared(cleaned, input_segments, segments)
