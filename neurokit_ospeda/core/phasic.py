"""The SCR table of a phasic component that comes without its signal."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .assembly import SCR_COLUMNS, scr_columns, stack
from .common import Floats, warn
from .options import Options
from .prepare.gaps import split_at_gaps
from .prepare.inputs import as_signal
from .prepare.resampling import to_working_rate
from .prepare.units import to_microsiemens
from .scrs.rises import Criteria, find_rises
from .scrs.table import in_sequence, place

_SHORTEST = 2.0  # s; less cannot show a rise with its trough and its peak
# A fitted component has no noise by which to judge its ripples, and it blurs responses in quick succession.
_MIN_GAIN = 0.03  # µS/s
_DIP = 0.2
_SIEMENS = (1e-8, 2e-5)  # the range of responses that were not converted to µS


def scrs_of_phasic(
    phasic: ArrayLike, rate: float, signal: Floats | None = None, unit: str = "uS", **options: Any
) -> pd.DataFrame:
    """Return the SCRs of a phasic component, or of a window of one, as in ``Decomposition.scrs``.

    They are measured on the `signal` that it is part of, if that is known.
    """
    settings = Options.from_keywords(options)
    if settings.scoring == "model":
        raise ValueError("scoring='model' needs the fit, not its phasic component alone. Pass it to eda_process.")
    component = to_microsiemens(as_signal(phasic, rate, any_window=True), unit)
    values = component if signal is None else to_microsiemens(signal, unit)
    criteria = Criteria(settings.scr_threshold, *((_MIN_GAIN, _DIP) if signal is None else ()))
    present = np.isfinite(values)
    pieces = split_at_gaps(values, present, rate, settings.max_gap, np.empty(0, dtype=np.intp), _SHORTEST)
    if not pieces:
        warn(f"No stretch of the phasic component lasts {_SHORTEST:g} s without NaN, so no SCR could be measured.")
    parts = []
    for piece in pieces:
        trace = to_working_rate(piece, rate, settings)
        rises = find_rises(trace, criteria)
        found = in_sequence(place(rises, piece, rate, trace.rate)[0])
        parts.append(scr_columns(found, component[piece.part][found.peak.astype(int)], piece.part.start, rate))
    scrs = stack(parts, SCR_COLUMNS)
    tiny = scrs.empty and pieces and _SIEMENS[0] < np.ptp(values[present]) < _SIEMENS[1]
    if tiny and len(scrs_of_phasic(values * 1e6, rate, **options)) > 2:
        warn("The phasic component looks as if it were in siemens, but thresholds are in µS. Pass unit='S'.")
    return scrs
