"""Finding the SCRs in a phasic component when the signal from which it came is not available."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import samples
from .assembly import join_scr_columns, scr_columns
from .messages import option, warn
from .options import Options
from .prepare.gaps import split_at_gaps
from .prepare.inputs import as_signal
from .prepare.resampling import to_working_rate
from .prepare.units import ARBITRARY, parse_unit, response_scale, to_microsiemens
from .response import TIME_TO_MAX_SLOPE
from .scrs.rises import rises_of
from .scrs.table import in_sequence, place
from .segment import Segment

# All constants in this module were tuned or chosen.

# The shortest segment that is searched, in s. A shorter one cannot hold both the trough and the peak of a rise.
_MIN_DURATION = 2.0
# The smallest amplitude that counts, in µS. A smaller rise may be noise that the fit attributed to the driver.
_MIN_AMPLITUDE = 0.025
# The smallest mean slope that counts, in µS/s. A slower rise may be an error in the tonic.
_MIN_SLOPE = 0.016
# Rises that begin within this time of the end, in s, are dropped. A fit cannot yet tell them from its own errors.
_END_MARGIN = 1.5
# A rise is split in two if its slope dips by this share. A fit blurs overlapping responses, so the dip is shallow.
_SLOPE_DIP = 0.25
# A response at the very start counts as complete if the component starts below this share of its peak.
_MAX_START_SHARE = 0.9
# The component must then also fall by this share of that peak.
_MIN_FALL_SHARE = 0.1
# A component whose range lies between these values may have been given in siemens: they are 0.01 and 20 µS.
_RANGE_IN_SIEMENS = (1e-8, 2e-5)


def scrs_of_phasic(phasic: ArrayLike, rate: float, unit: str = "uS", **options: Any) -> pd.DataFrame:
    """Find the SCRs of a phasic component, and measure them from trough to peak.

    A fitted component no longer holds the noise against which a rise is usually tested. Fixed thresholds on amplitude
    and slope, which reflect the typical errors of a fit, are used instead.

    Parameters
    ----------
    phasic : array-like, shape (n_samples,)
        A phasic component, or a window of one. NaN marks gaps.
    rate : float
        Its sampling rate, in Hz.
    unit : str
        Its unit.
    **options
        The fields of `Options`, except those that need the signal.

    Returns
    -------
    DataFrame
        A row for each response, as in ``Decomposition.scrs``.
    """
    settings = Options.from_keywords(options)
    if settings.scoring == "model" or settings.exclude or settings.artefacts:
        raise ValueError(
            "The options scoring='model', exclude and artefacts need the signal, not only its phasic "
            "component. Pass the whole frame of eda_phasic."
        )

    values = to_microsiemens(as_signal(phasic, rate, allow_incomplete=True), unit)
    present = np.isfinite(values)
    # In an arbitrary unit, the large responses count as 1 µS.
    scale = 1.0
    if parse_unit(unit) == ARBITRARY and present.any():
        scale = response_scale(values, rate) or 1.0

    no_boundaries = np.empty(0, dtype=np.intp)
    input_segments = split_at_gaps(values / scale, present, rate, settings.max_gap, no_boundaries, _MIN_DURATION)
    if not input_segments:
        warn(f"No segment of the phasic component lasts {_MIN_DURATION:g} s without NaN, so no SCR could be measured.")
        return join_scr_columns([])

    columns = []
    for input_segment in input_segments:
        # Find the rises at the working rate, and drop those that may be errors of the fit.
        segment = _mark_start_at_rest(to_working_rate(input_segment, rate, settings))
        rises = rises_of(segment, max(settings.scr_threshold, _MIN_AMPLITUDE), _SLOPE_DIP)
        is_steep = rises.amplitude >= _MIN_SLOPE * (rises.peak - rises.onset) / segment.rate
        is_before_end = rises.onset < segment.values.size - 1 - _END_MARGIN * segment.rate
        rises = rises.where(is_steep & is_before_end)

        # Move them to the input's samples and unit.
        rises, _ = place(rises, input_segment, rate, segment.rate)
        rises = in_sequence(rises)
        rises = rises._replace(amplitude=rises.amplitude * scale)
        heights = values[input_segment.part][rises.peak.astype(int)]
        columns.append(scr_columns(rises, heights, input_segment.part.start, rate))
    scrs = join_scr_columns(columns)

    # Finding nothing may be due to the unit. Say so only if several responses appear once it is converted.
    lowest, highest = _RANGE_IN_SIEMENS
    may_be_siemens = scrs.empty and lowest < np.ptp(values[present]) < highest
    if may_be_siemens and len(scrs_of_phasic(values * 1e6, rate, **options)) > 2:
        remedy = f"Pass {option('unit', 'S')}."
        warn(f"The phasic component looks as if it were in siemens, but thresholds are in µS. {remedy}")
    return scrs


def _mark_start_at_rest(segment: Segment) -> Segment:
    """Set ``starts_at_rest`` if the segment begins with a response that both rises and falls.

    A fit blurs the onset of a response, so an early one can appear to be rising from the very first sample. It would
    otherwise be dropped as incomplete.
    """
    early = segment.values[: samples(2 * TIME_TO_MAX_SLOPE, segment.rate)]
    peak = early[: early.size // 2].argmax()
    has_risen = early[0] < _MAX_START_SHARE * early[peak]
    has_fallen = early[peak:].min() < (1 - _MIN_FALL_SHARE) * early[peak]
    return replace(segment, starts_at_rest=bool(has_risen and has_fallen))
