"""SCRs and trial scores as tables."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from numpy.typing import ArrayLike

import neurokit_ospeda as osp
from neurokit_ospeda.for_mne import corrected_onsets, distance_to_nearest

from .adapter import Unit, decompose_channels, warn_if_fit_differs

# An onset in a table matches an annotation within this many seconds. It allows for tables that round to milliseconds.
_ONSET_TOLERANCE = 2e-3


@mne.verbose
def find_scrs(
    raw: BaseRaw,
    picks: Any = None,
    method: str = "ospeda",
    unit: Unit = "auto",
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find the skin conductance responses, reading only the picked channels.

    Parameters
    ----------
    raw, picks, method, unit, verbose, **options
        As in `decompose_eda`, ``gain`` and ``skip_by_annotation`` included.

    Returns
    -------
    DataFrame
        A row per SCR: ``channel``; ``onset``, ``peak`` and ``recovery`` in s, as in ``raw.times``;
        ``amplitude`` and ``height`` in µS; ``rise_time`` and ``recovery_time`` in s; and with
        ``scoring="model"``, ``amplitude_low`` and ``amplitude_high`` in µS.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> mne_ospeda.find_scrs(raw)["channel"].unique().tolist()
    ['EDA']
    """
    tables = {name: result.scrs for name, result in _decompose_each(raw, picks, method, unit, options)}
    stacked = pd.concat(tables, names=["channel"])
    return stacked.reset_index("channel").reset_index(drop=True)


@mne.verbose
def score_trials(
    raw: BaseRaw,
    events: ArrayLike | pd.DataFrame,
    window: ArrayLike = (1, 5),
    *,
    event_id: dict[str, int] | None = None,
    response: str = "first",
    max_limit: float | None = None,
    picks: Any = None,
    method: str = "ospeda",
    unit: Unit = "auto",
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score the response to each event, in a table that fits ``Epochs(metadata=...)``.

    Parameters
    ----------
    raw : Raw
        The recording, with its EDA channel.
    events : array, shape (n_events, 3), or DataFrame
        MNE events, whose samples include ``raw.first_samp``. Or a table with ``onset`` in s, as in ``raw.times``,
        whose other columns are carried along. Rows of ``raw.annotations.to_data_frame()`` are converted to that.
    window : (float, float) or array-like, shape (n_events, 2)
        Where an SCR's onset must lie, in s after the event: for all events, or for each.
    event_id : dict, optional
        Names for the ``condition`` column, which otherwise holds the event codes.
    response : {"first", "largest"}
        Which SCR to score if the window holds several.
    max_limit : float, optional
        In µS. A trial is missing if noise or movement alone makes its detection limit higher.
    picks, method, unit, verbose, **options
        As in `decompose_eda`.

    Returns
    -------
    DataFrame
        A row per event, with the columns of `neurokit_ospeda.score_trials` (µS and s). With several
        channels, each score is prefixed by its channel's name.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> trials = mne_ospeda.score_trials(raw, [[80, 0, 1], [240, 0, 2]], event_id={"shock": 1, "tone": 2})
    >>> trials["condition"].tolist(), trials["onset"].tolist()
    (['shock', 'tone'], [20.0, 60.0])
    """
    if isinstance(events, pd.DataFrame):
        log = _convert_annotation_onsets(raw, events)
    else:
        log = _events_to_table(raw, events, event_id)
    tables = {
        channel: osp.score_trials(result, log, window, response=response, max_limit=max_limit)
        for channel, result in _decompose_each(raw, picks, method, unit, options)
    }
    first_table = next(iter(tables.values()))
    if len(tables) == 1:
        return first_table

    # Each table has four groups of columns: the event, the scores (from "valid" to "peak_minus_baseline"), the columns
    # carried along from the log, and "detection_limit". The scores and the limit differ between channels.
    event_columns = first_table.loc[:, :"valid"].iloc[:, :-1]
    carried_columns = first_table.loc[:, "peak_minus_baseline":].iloc[:, 1:-1]
    scores = [table.loc[:, "valid":"peak_minus_baseline"].add_prefix(f"{name}_") for name, table in tables.items()]
    limits = [table["detection_limit"].rename(f"{name}_detection_limit") for name, table in tables.items()]
    return pd.concat([event_columns, *scores, carried_columns, *limits], axis=1)


def _decompose_each(
    raw: BaseRaw, picks: Any, method: str, unit: Unit, options: dict[str, Any]
) -> Iterator[tuple[str, osp.Decomposition]]:
    """Yield the name and the decomposition of each picked channel, and warn if the Raw holds a different fit."""
    for source in decompose_channels(raw, picks, method, unit, **options):
        warn_if_fit_differs(raw, source.name, source.result)
        yield source.name, source.result


def _convert_annotation_onsets(raw: BaseRaw, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of events with its onsets in s from the Raw's first sample, as in ``raw.times``.

    A table from ``raw.annotations.to_data_frame()`` counts from the start of the recording before any cropping. Its
    onsets may be timestamps, time differences, seconds or milliseconds. Any other table is returned as it is.
    """
    has_annotation_columns = {"onset", "duration", "description"} <= set(table.columns)
    if not has_annotation_columns or table.empty:
        return table
    onsets = table["onset"]

    # Timestamps (the dtype kind "M") and time differences ("m") are unambiguous.
    if onsets.dtype.kind in "mM":
        if onsets.dtype.kind == "M":
            origin = pd.Timestamp(raw.annotations.orig_time or 0).tz_localize(None)
            onsets = onsets.dt.tz_localize(None) - origin
        return table.assign(onset=onsets.dt.total_seconds() - raw.first_time)

    # Plain numbers could be the user's own onsets. They come from the annotations if each of them matches one.
    def match_annotations(times: pd.Series) -> bool:
        distances = distance_to_nearest(times.to_numpy(dtype=float), raw.annotations.onset)
        return bool(np.all(distances < _ONSET_TOLERANCE))

    is_cropped = bool(raw.first_time)
    if not is_cropped and match_annotations(onsets):
        return table
    converted = None
    for units_per_second in (1, 1000):
        seconds = onsets / units_per_second
        if match_annotations(seconds):
            converted = seconds - raw.first_time
            break

    # After a crop, the origin is only certain if exactly one of the two interpretations matches.
    matches_before_crop = converted is not None
    if is_cropped and matches_before_crop == match_annotations(onsets + raw.first_time):
        counted_from = "before the crop, as MNE's annotations are" if matches_before_crop else "the first sample"
        mne.utils.warn(
            f"The Raw starts at {raw.first_time:g} s, and the table's onsets were taken to count from {counted_from}. "
            "To be sure, pass the events of mne.events_from_annotations."
        )
    return table if converted is None else table.assign(onset=converted)


def _events_to_table(raw: BaseRaw, events: ArrayLike, event_id: dict[str, int] | None) -> pd.DataFrame:
    """Return an array of MNE events as a table of ``onset`` (s from the first sample) and ``condition``."""
    array = np.asarray(events)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise ValueError(f"events must be an integer array of shape (n_events, 3), got {array.dtype} {array.shape}.")
    event_samples, _, codes = array.T
    rate = raw.info["sfreq"]

    given_onsets = (event_samples - raw.first_samp) / rate
    onsets = corrected_onsets(raw, given_onsets)
    if np.any(np.abs(onsets - given_onsets) > 0.5 / rate):
        mne.utils.warn(
            "MNE places the annotations of this EDF+D file late by its pauses. They were moved back for the scores; "
            "for epochs, take the events from the output of decompose_eda."
        )

    names = {code: name for name, code in (event_id or {}).items()}
    conditions = [names.get(code, str(code)) for code in codes] if names else codes
    return pd.DataFrame({"onset": onsets, "condition": conditions})
