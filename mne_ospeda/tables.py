"""SCRs and trial scores as tables."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from numpy.typing import ArrayLike

import neurokit_ospeda as osp
from neurokit_ospeda.for_mne import distance_to_nearest, true_onsets

from .adapter import Unit, check_same_fit, decompose_channels

_SAME_TIME = 2e-3  # s; a table may round to ms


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
    tables = {name: result.scrs for name, result in _results(raw, picks, method, unit, options)}
    return pd.concat(tables, names=["channel"]).reset_index("channel").reset_index(drop=True)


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
    log = _in_raw_times(raw, events) if isinstance(events, pd.DataFrame) else _as_log(raw, events, event_id)
    tables = {
        channel: osp.score_trials(result, log, window, response=response, max_limit=max_limit)
        for channel, result in _results(raw, picks, method, unit, options)
    }
    first = next(iter(tables.values()))
    if len(tables) == 1:
        return first
    scores = [table.loc[:, "valid":"peak_minus_baseline"].add_prefix(f"{name}_") for name, table in tables.items()]
    leading = first.loc[:, :"valid"].iloc[:, :-1]
    carried = first.loc[:, "peak_minus_baseline":].iloc[:, 1:-1]
    limits = [table["detection_limit"].rename(f"{name}_detection_limit") for name, table in tables.items()]
    return pd.concat([leading, *scores, carried, *limits], axis=1)


def _results(
    raw: BaseRaw, picks: Any, method: str, unit: Unit, options: dict[str, Any]
) -> Iterator[tuple[str, osp.Decomposition]]:
    for name, _, result, _ in decompose_channels(raw, picks, method, unit, **options):
        check_same_fit(raw, name, result)
        yield name, result


def _in_raw_times(raw: BaseRaw, table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its onsets as in ``raw.times``. Those of MNE's annotations count from before any crop."""
    if not {"onset", "duration", "description"} <= set(table.columns) or table.empty:
        return table
    onsets, marks = table["onset"], raw.annotations
    if onsets.dtype.kind in "mM":
        origin = pd.Timestamp(marks.orig_time or 0).tz_localize(None)
        since = onsets if onsets.dtype.kind == "m" else onsets.dt.tz_localize(None) - origin
        return table.assign(onset=since.dt.total_seconds() - raw.first_time)

    def are_annotated(times: pd.Series) -> bool:
        return bool(np.all(distance_to_nearest(times.to_numpy(dtype=float), marks.onset) < _SAME_TIME))

    if not raw.first_time and are_annotated(onsets):
        return table
    readings = [onsets / scale - raw.first_time for scale in (1, 1000) if are_annotated(onsets / scale)]  # s or ms
    if raw.first_time and bool(readings) == are_annotated(onsets + raw.first_time):
        counted_from = "before the crop, as MNE's annotations are" if readings else "the first sample"
        mne.utils.warn(
            f"The Raw starts at {raw.first_time:g} s, and the table's onsets were taken to count from {counted_from}. "
            "To be sure, pass the events of mne.events_from_annotations."
        )
    return table.assign(onset=readings[0]) if readings else table


def _as_log(raw: BaseRaw, events: ArrayLike, event_id: dict[str, int] | None) -> pd.DataFrame:
    """Return MNE's events as a table of ``onset`` (s) and ``condition``."""
    array = np.asarray(events)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise ValueError(f"events must be an integer array of shape (n_events, 3), got {array.dtype} {array.shape}.")
    given = (array[:, 0] - raw.first_samp) / raw.info["sfreq"]
    onsets = true_onsets(raw, given)
    if np.any(np.abs(onsets - given) > 0.5 / raw.info["sfreq"]):
        mne.utils.warn(
            "MNE places the annotations of this EDF+D file late by its pauses. They were moved back for the scores; "
            "for epochs, take the events from the output of decompose_eda."
        )
    names = {code: name for name, code in (event_id or {}).items()}
    conditions = [names.get(code, str(code)) for code in array[:, 2]] if names else array[:, 2]
    return pd.DataFrame({"onset": onsets, "condition": conditions})
