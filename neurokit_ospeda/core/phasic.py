"""The SCR table of a phasic component that comes without its signal."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import distance_to_nearest
from .assembly import SCR_COLUMNS, scr_columns, stack
from .messages import warn
from .options import Options
from .prepare.gaps import split_at_gaps
from .prepare.inputs import as_signal
from .prepare.resampling import to_working_rate
from .prepare.units import ARBITRARY, parse_unit, response_scale, to_microsiemens
from .scrs.measures import Rises
from .scrs.rises import rises_of
from .scrs.steepest import MIN_GAIN, Criteria
from .scrs.table import in_sequence, place
from .smoothing import smooth
from .trace import Trace

_SHORTEST = 2.0  # s; less cannot show a rise with its trough and its peak
_MIN_GAIN = 0.04  # µS/s; a fitted component has no noise by which to judge its ripples, so they need a higher bar
_DIP = 0.2  # share by which its slope falls between two responses that the published method has blurred
_BLUR = 0.4  # s; about the SD by which the published method's ridge smears a response
_BLURRED = 0.65  # mean third over second difference: about 0.5 after that ridge, and 0.8 or more without it
_SHARPENING = 1.5  # times the detail that such a blur takes, which is added to show merged responses
_SAME = 1.0  # s; onsets and peaks this close are those of one rise
_REVEALED = 0.06  # µS; a smaller rise that only sharpening shows may be its own ripple
_SIEMENS = (1e-8, 2e-5)  # the range of responses that were not converted to µS


def scrs_of_phasic(phasic: ArrayLike, rate: float, unit: str = "uS", **options: Any) -> pd.DataFrame:
    """Return the SCRs of a phasic component, or of a window of one, as in ``Decomposition.scrs``."""
    settings = Options.from_keywords(options)
    if settings.scoring == "model" or settings.exclude or settings.artefacts:
        raise ValueError("That option needs the signal, not its phasic component. Pass the whole frame of eda_phasic.")
    values = to_microsiemens(as_signal(phasic, rate, any_window=True), unit)
    needs_scale = parse_unit(unit) == ARBITRARY and np.isfinite(values).any()
    scale = (response_scale(values, rate) or 1) if needs_scale else 1
    criteria = Criteria(settings.scr_threshold, _MIN_GAIN)
    present = np.isfinite(values)
    pieces = split_at_gaps(values / scale, present, rate, settings.max_gap, np.empty(0, dtype=np.intp), _SHORTEST)
    if not pieces:
        warn(f"No stretch of the phasic component lasts {_SHORTEST:g} s without NaN, so no SCR could be measured.")
    parts = []
    for piece in pieces:
        trace = to_working_rate(piece, rate, settings)
        rises = _unblurred_rises(trace, criteria) if _is_blurred(trace) else rises_of(trace, criteria)
        found = in_sequence(place(rises, piece, rate, trace.rate)[0])
        found = found._replace(amplitude=found.amplitude * scale)
        parts.append(scr_columns(found, values[piece.part][found.peak.astype(int)], piece.part.start, rate))
    scrs = stack(parts, SCR_COLUMNS)
    tiny = scrs.empty and pieces and _SIEMENS[0] < np.ptp(values[present]) < _SIEMENS[1]
    if tiny and len(scrs_of_phasic(values * 1e6, rate, **options)) > 2:
        warn("The phasic component looks as if it were in siemens, but thresholds are in µS. Pass unit='S'.")
    return scrs


def _is_blurred(trace: Trace) -> bool:
    """Tell the published method's component from a sharper one."""
    bends = np.diff(trace.values, 2)
    roughness = np.abs(np.diff(bends)).sum()
    return bool(roughness < _BLURRED * np.abs(bends).sum())


def _unblurred_rises(trace: Trace, criteria: Criteria) -> Rises:
    """Return the published component's own rises, but where sharpening shows that it merged or hid some, those."""
    detail = trace.values - smooth(trace.values, _BLUR * trace.rate)
    criteria = criteria._replace(dip=_DIP)
    own = rises_of(trace, criteria)
    sharp = rises_of(replace(trace, values=trace.values + _SHARPENING * detail), criteria._replace(gain=MIN_GAIN))
    apart = np.maximum(distance_to_nearest(sharp.onset, own.onset), distance_to_nearest(sharp.peak, own.peak))
    revealed = (apart > _SAME * trace.rate) & (sharp.amplitude >= _REVEALED)
    middles = (sharp.onset + sharp.peak)[revealed] / 2
    whole = middles.searchsorted(own.onset) == middles.searchsorted(own.peak)
    merged = np.hstack([np.array(own)[:, whole], np.array(sharp)[:, revealed]])
    return Rises._make(merged[:, merged[0].argsort()])
