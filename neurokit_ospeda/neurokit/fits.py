"""Keep a fit with the frame that was made from it, so that ``eda_peaks`` can use it.

A frame carries its fit in two ways:

- Its ``attrs`` hold a `FrameRecord` of how the fit was made. pandas passes the ``attrs`` on to copies, slices and
  columns, and stores them in pickles and Parquet files. With the record, the fit can be repeated.
- The fit itself stays in this module for as long as the frame's phasic column is in memory. It is not put in the
  ``attrs``, because every small result that is derived from the frame, such as its mean, would then keep it alive.
"""

import json
import weakref
import zlib
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.assembly import Fitted, assemble
from ..core.fit_settings import FitSettings
from ..core.result import Decomposition

# The key in `DataFrame.attrs` under which the record is stored, as text.
_RECORD_KEY = "ospeda_fit"


class FrameRecord(NamedTuple):
    """How the components of a frame were made."""

    settings: FitSettings
    unit: str  # the unit in which the signal was given
    boundaries: tuple[float, ...]  # s
    rate: float  # Hz
    length: int  # samples


@dataclass(frozen=True)
class KeptFit:
    """A fit whose phasic column is still in memory."""

    record: FrameRecord
    fit: Fitted | Decomposition  # `eda_phasic` leaves the SCRs to be measured when they are asked for
    checksum: int  # of the phasic column as it was returned, since the user may edit it in place
    column: "weakref.ref[Floats]"

    @property
    def signal(self) -> Floats:
        """The signal that was decomposed, in µS."""
        return self.fit.eda if isinstance(self.fit, Decomposition) else self.fit.signal.values

    def result(self) -> Decomposition:
        """Return the fit with its SCRs."""
        return self.fit if isinstance(self.fit, Decomposition) else assemble(self.fit)


# The fits, by the `id` of the array that holds their phasic column. An entry is removed when that array is freed.
_kept_fits: dict[int, KeptFit] = {}


def attach_fit(frame: pd.DataFrame, fit: Fitted | Decomposition, boundaries: Any) -> None:
    """Record in a frame how it was made, and keep the fit for as long as its phasic column exists.

    Parameters
    ----------
    frame : DataFrame
        The output of ``eda_phasic`` or ``eda_process``. It must not share any memory with `fit`.
    fit : Fitted or Decomposition
        The fit from which it was made.
    boundaries : array-like
        The times in s at which the user said that recordings were joined.
    """
    if isinstance(fit, Decomposition):
        unit = fit.unit
        rate = fit.sampling_rate
    else:
        unit = fit.signal.unit
        rate = fit.signal.rate
    times = tuple(np.asarray(boundaries, dtype=float).reshape(-1).tolist())
    record = FrameRecord(FitSettings(fit.method, fit.options), unit, times, rate, len(frame))
    frame.attrs[_RECORD_KEY] = json.dumps(record._asdict() | {"settings": record.settings.to_json()})

    # pandas 2 caches a column that is taken by its name, and the cached one would miss any attrs that are set later.
    phasic = frame.iloc[:, list(frame.columns).index("EDA_Phasic")].to_numpy()
    owner = _owner_of(phasic)
    _kept_fits[id(owner)] = KeptFit(record, fit, _checksum(phasic), weakref.ref(owner))
    weakref.finalize(owner, _kept_fits.pop, id(owner), None)


def record_of(data: Any) -> FrameRecord | None:
    """Return the record that a frame or a column carries, or None if it has none."""
    text = getattr(data, "attrs", {}).get(_RECORD_KEY)
    if text is None:
        return None
    stored = json.loads(text)
    settings = FitSettings.from_json(stored["settings"])
    return FrameRecord(settings, stored["unit"], tuple(stored["boundaries"]), stored["rate"], stored["length"])


def find_fit(phasic: Any, record: FrameRecord | None) -> KeptFit | None:
    """Return the fit from which a phasic component came, provided that the component is whole and unchanged.

    Parameters
    ----------
    phasic : array-like, shape (n_samples,)
        The phasic component.
    record : FrameRecord or None
        The record that came with it. Without one, equal values are not enough, because fits with different options
        can have the same phasic component. The component must then be the very array that we returned.

    Returns
    -------
    KeptFit or None
    """
    values = np.asarray(phasic)
    if values.dtype != np.float64 or values.ndim != 1:
        return None
    kept_fits = list(_kept_fits.values())  # a copy, since entries disappear whenever memory is freed
    owner = _owner_of(values)
    candidates = [kept for kept in kept_fits if kept.column() is owner and record in (None, kept.record)]
    candidates += [kept for kept in kept_fits if kept.record == record]
    if not candidates:
        return None
    checksum = _checksum(values)
    return next((kept for kept in candidates if kept.checksum == checksum), None)


def _owner_of(values: np.ndarray) -> np.ndarray:
    """Return the array that owns the memory of `values`, which may be a view."""
    while isinstance(values.base, np.ndarray):
        values = values.base
    return values


def _checksum(values: Floats) -> int:
    """Return a checksum of an array's values."""
    return zlib.crc32(np.ascontiguousarray(values).data)
