"""The stages of the published method, in the order of the paper's Section III."""

import numpy as np

from ..arrays import samples
from ..options import OspedaOptions
from ..response import RESPONSE_SPAN, inverse_kernel
from ..scrs.fit import Fit
from ..segment import Segment
from .driver import convolve, deconvolve, pick_impulses
from .projection import project
from .tonic import control_points, detrend, spline_through


def fit_ospeda(segments: list[Segment], options: OspedaOptions) -> list[Fit]:
    """Decompose each segment of a recording on its own, by the published method.

    Parameters
    ----------
    segments : list of Segment
        The signal in µS, already filtered and resampled to the working rate.
    options : OspedaOptions
        The method's parameters.

    Returns
    -------
    list of Fit
        One for each segment, on the same samples.
    """
    return [_fit_segment(segment, options) for segment in segments]


def _fit_segment(segment: Segment, options: OspedaOptions) -> Fit:
    signal = segment.values
    rate = segment.rate

    # Section III-A: the initial tonic is a cubic spline through the valleys of the signal.
    points = control_points(detrend(signal, options.detrend_order), rate, options)
    initial_tonic = spline_through(signal, points, lead=round(options.max_lag * rate))

    # Section III-B: re-estimate the tonic by orthogonal subspace projection (Eqs. 1 to 9).
    projection = project(signal, initial_tonic, options)

    # A least-squares fit runs through the middle of the responses, so shift it down to their base. This step is not
    # in the paper's text, but the authors' code takes it, and the paper's tables cannot be reproduced without it.
    tonic = projection.tonic + np.percentile(signal - projection.tonic, options.baseline_percentile)

    # Section III-C: deconvolve the rest of the signal, and rebuild the phasic component from the driver.
    taps = inverse_kernel(options.tau_rise, options.tau_decay, rate)  # Eq. 11
    driver = deconvolve(signal - tonic, taps, options.driver_ridge)  # Eqs. 10 and 13
    phasic = convolve(driver, taps)  # Eq. 15
    impulses = pick_impulses(driver, rate, options.impulse_threshold, options.impulse_distance)

    unit_impulse = np.zeros(samples(RESPONSE_SPAN, rate))
    unit_impulse[0] = 1
    return Fit(
        tonic=tonic,
        phasic=phasic,
        driver=driver,
        impulses=impulses,
        amplitudes=driver[impulses],
        taps=taps,
        kernel=convolve(unit_impulse, taps),
        details={"order": projection.order},
    )
