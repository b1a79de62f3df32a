"""The published fit, a line per stage of the paper's Section III."""

import numpy as np

from ..arrays import samples
from ..options import OspedaOptions
from ..response import RESPONSE_SPAN, inverse_kernel
from ..scrs.fit import Fit
from ..segment import Segment
from .driver import convolve, deconvolve, pick_impulses
from .projection import project, shift_baseline
from .tonic import control_points, detrend, spline_through


def fit_ospeda(segments: list[Segment], options: OspedaOptions) -> list[Fit]:
    """Fit each segment of a recording on its own."""
    return [_fit(segment, options) for segment in segments]


def _fit(segment: Segment, options: OspedaOptions) -> Fit:
    signal, rate = segment.values, segment.rate
    points = control_points(detrend(signal, options.detrend_order), rate, options)  # III-A
    initial = spline_through(signal, points, lead=round(options.max_lag * rate))
    tonic, order = project(signal, initial, options)  # III-B
    tonic = shift_baseline(signal, tonic, options.baseline_percentile)
    taps = inverse_kernel(options.tau_rise, options.tau_decay, rate)  # III-C
    driver = deconvolve(signal - tonic, taps, options.driver_ridge)  # Eqs. 10 and 13
    phasic = convolve(driver, taps)
    impulses = pick_impulses(driver, rate, options.impulse_threshold, options.impulse_distance)
    kernel = convolve(np.eye(1, samples(RESPONSE_SPAN, rate))[0], taps)
    return Fit(tonic, phasic, driver, impulses, driver[impulses], taps, kernel, {"order": order})
