"""SCRs, trial scores and block scores as tables."""

from collections.abc import Sequence
from typing import Any

import mne
import pandas as pd
from mne.io import BaseRaw
from numpy.typing import ArrayLike

import neurokit_ospeda as osp
from neurokit_ospeda.for_mne import DEFAULT_METHOD

from .adapter import Unit
from .events import annotated_blocks, convert_annotation_table, trial_table
from .fits import fits_by_channel


@mne.verbose
def find_scrs(
    raw: BaseRaw,
    picks: Any = None,
    method: str = DEFAULT_METHOD,
    unit: Unit = "auto",
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Find the skin conductance responses, reading only the picked channels.

    Parameters
    ----------
    raw, picks, method, unit, verbose, **options
        As in `get_decomposition`, except that `picks` may select several channels.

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
    fits = fits_by_channel(raw, picks, method, unit, options)
    return _stack_channels({name: result.scrs for name, result in fits.items()})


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
    method: str = DEFAULT_METHOD,
    unit: Unit = "auto",
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score the response to each event, in a table that fits ``Epochs(metadata=...)``.

    Parameters
    ----------
    raw : Raw
        The recording, with its EDA channel. If it is the output of `decompose_eda`, that fit is scored.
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
        As in `find_scrs`.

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
    fits = fits_by_channel(raw, picks, method, unit, options)
    log = trial_table(raw, events, event_id)
    tables = {
        channel: osp.score_trials(result, log, window, response=response, max_limit=max_limit)
        for channel, result in fits.items()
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


@mne.verbose
def score_intervals(
    raw: BaseRaw,
    intervals: str | Sequence[str] | ArrayLike | pd.DataFrame | None = None,
    *,
    window: float | None = None,
    step: float | None = None,
    max_limit: float | None = None,
    picks: Any = None,
    method: str = DEFAULT_METHOD,
    unit: Unit = "auto",
    verbose: bool | str | int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Summarise annotated blocks or sliding windows, leaving out their lasting gaps and disturbances.

    Parameters
    ----------
    raw : Raw
        The recording, with its EDA channel. If it is the output of `decompose_eda`, that fit is scored.
    intervals : str, list of str, array-like, shape (n_intervals, 2), or DataFrame, optional
        The descriptions of the annotations that mark the blocks, which must have a duration. ``"block"`` also selects
        ``"block/rest"``. Or the start and the stop of each interval, in s as in ``raw.times``; or a table, as in
        `neurokit_ospeda.score_intervals`. By default, the whole recording.
    window : float, optional
        Cut each interval into whole windows of this length, in s.
    step : float, optional
        From the start of one window to the next, in s. By default they do not overlap.
    max_limit : float, optional
        In µS. Time in which noise or movement alone makes the detection limit higher is not valid.
    picks, method, unit, verbose, **options
        As in `find_scrs`.

    Returns
    -------
    DataFrame
        A row per channel and interval or window: ``channel``, the columns of `neurokit_ospeda.score_intervals` (µS
        and s), and the annotation's description as ``condition``.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> raw = raw.set_annotations(mne.Annotations([0, 60], [50, 50], ["rest", "stress"]))
    >>> blocks = mne_ospeda.score_intervals(raw, ["rest", "stress"])
    >>> blocks["condition"].tolist(), blocks["stop"].tolist()
    (['rest', 'stress'], [50.0, 110.0])
    """
    fits = fits_by_channel(raw, picks, method, unit, options)
    blocks: Any = [intervals] if isinstance(intervals, str) else intervals
    if isinstance(blocks, pd.DataFrame):
        # A table of annotations has a column "channel" from our extras, which would clash with the one added here.
        blocks = convert_annotation_table(raw, blocks).rename(columns={"channel": "log_channel"})
    elif blocks is not None and len(blocks) and all(isinstance(each, str) for each in blocks):
        blocks = annotated_blocks(raw, list(blocks))
    tables = {
        channel: osp.score_intervals(result, blocks, window=window, step=step, max_limit=max_limit)
        for channel, result in fits.items()
    }
    return _stack_channels(tables)


def _stack_channels(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the tables of several channels as one, with the channel's name in the first column."""
    return pd.concat(tables, names=["channel"]).reset_index("channel").reset_index(drop=True)
