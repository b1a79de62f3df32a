"""The SCR table of a phasic component that comes without its signal."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import samples
from .assembly import SCR_COLUMNS, scr_columns, stack
from .messages import warn
from .options import Options
from .prepare.gaps import split_at_gaps
from .prepare.inputs import as_signal
from .prepare.resampling import to_working_rate
from .prepare.units import ARBITRARY, parse_unit, response_scale, to_microsiemens
from .response import APPROACH
from .scrs.rises import rises_of
from .scrs.table import in_sequence, place
from .segment import Segment

_SHORTEST = 2.0  # s; less cannot show a rise with its trough and its peak
# A fitted component has no noise by which to judge its rises. The errors of the fit take its place.
_RIPPLE = 0.025  # µS; a smaller rise may be the noise that the fit took for driver,
_GENTLEST = 0.016  # µS/s; and one that is less steep on average, a swing of the tonic
_END = 1.5  # s before its end, in which a fit cannot yet tell a response from its own error
_DIP = 0.25  # share by which the slope falls between two responses that a fit has smeared
_AT_REST = 0.9  # share of its first peak below which a component starts, if that response is whole;
_FALLEN = 0.1  # and the share that it then loses
_SIEMENS = (1e-8, 2e-5)  # the range of responses that were not converted to µS


def scrs_of_phasic(phasic: ArrayLike, rate: float, unit: str = "uS", **options: Any) -> pd.DataFrame:
    """Return the SCRs of a phasic component, or of a window of one, as in ``Decomposition.scrs``."""
    settings = Options.from_keywords(options)
    if settings.scoring == "model" or settings.exclude or settings.artefacts:
        raise ValueError("That option needs the signal, not its phasic component. Pass the whole frame of eda_phasic.")
    values = to_microsiemens(as_signal(phasic, rate, any_window=True), unit)
    needs_scale = parse_unit(unit) == ARBITRARY and np.isfinite(values).any()
    scale = (response_scale(values, rate) or 1) if needs_scale else 1
    present = np.isfinite(values)
    input_segments = split_at_gaps(
        values / scale, present, rate, settings.max_gap, np.empty(0, dtype=np.intp), _SHORTEST
    )
    if not input_segments:
        warn(f"No stretch of the phasic component lasts {_SHORTEST:g} s without NaN, so no SCR could be measured.")
    parts = []
    for input_segment in input_segments:
        segment = _from_rest(to_working_rate(input_segment, rate, settings))
        rises = rises_of(segment, max(settings.scr_threshold, _RIPPLE), _DIP)
        is_steep = rises.amplitude >= _GENTLEST * (rises.peak - rises.onset) / segment.rate
        rises = rises.where(is_steep & (rises.onset < segment.values.size - 1 - _END * segment.rate))
        found = in_sequence(place(rises, input_segment, rate, segment.rate)[0])
        found = found._replace(amplitude=found.amplitude * scale)
        parts.append(
            scr_columns(found, values[input_segment.part][found.peak.astype(int)], input_segment.part.start, rate)
        )
    scrs = stack(parts, SCR_COLUMNS)
    tiny = scrs.empty and input_segments and _SIEMENS[0] < np.ptp(values[present]) < _SIEMENS[1]
    if tiny and len(scrs_of_phasic(values * 1e6, rate, **options)) > 2:
        warn("The phasic component looks as if it were in siemens, but thresholds are in µS. Pass unit='S'.")
    return scrs


def _from_rest(segment: Segment) -> Segment:
    """Mark a component that starts near zero and has a whole response at once, whose onset the fit has smeared."""
    early = segment.values[: samples(2 * APPROACH, segment.rate)]
    top = early[: early.size // 2].argmax()
    has_risen = early[0] < _AT_REST * early[top]
    has_fallen = early[top:].min() < (1 - _FALLEN) * early[top]
    return replace(segment, starts_at_rest=bool(has_risen and has_fallen))
