"""The SCR table of a phasic component that comes without its signal."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .assembly import SCR_COLUMNS, scr_columns, stack
from .common import warn
from .options import Options
from .prepare.gaps import split_at_gaps
from .prepare.inputs import as_signal
from .prepare.resampling import to_working_rate
from .prepare.units import to_microsiemens
from .scrs.table import find_responses

_SHORTEST = 2.0  # s; less cannot show a rise with its trough and its peak
_SIEMENS = (1e-8, 2e-5)  # the range of responses that were not converted to µS


def scrs_of_phasic(phasic: ArrayLike, rate: float, unit: str = "uS", **options: Any) -> pd.DataFrame:
    """Return the SCRs of a phasic component, or of a window of one, as in ``Decomposition.scrs``."""
    settings = Options.from_keywords(options)
    values = to_microsiemens(as_signal(phasic, rate, any_window=True), unit)
    present = np.isfinite(values)
    pieces = split_at_gaps(values, present, rate, settings.max_gap, np.empty(0, dtype=np.intp), _SHORTEST)
    if not pieces:
        warn(f"No stretch of the phasic component lasts {_SHORTEST:g} s without NaN, so no SCR could be measured.")
    parts = []
    for piece in pieces:
        trace = to_working_rate(piece.values, piece.present, rate, settings)
        found = find_responses(piece, rate, trace, settings.scr_threshold)
        parts.append(scr_columns(found, piece.values[found.peak.astype(int)], piece.part.start, rate))
    scrs = stack(parts, SCR_COLUMNS)
    tiny = scrs.empty and pieces and _SIEMENS[0] < np.ptp(values[present]) < _SIEMENS[1]
    if tiny and len(scrs_of_phasic(values * 1e6, rate, **options)) > 2:
        warn("The phasic component looks as if it were in siemens, but thresholds are in µS. Pass unit='S'.")
    return scrs
