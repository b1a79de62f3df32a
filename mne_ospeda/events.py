"""Convert MNE's events and annotations to the tables of trials and blocks that `neurokit_ospeda` scores."""

from collections.abc import Sequence

import mne
import numpy as np
import pandas as pd
from mne.io import BaseRaw
from numpy.typing import ArrayLike

from neurokit_ospeda.for_mne import corrected_annotations, corrected_onsets, distance_to_nearest, is_annotated_stimulus

# An onset in a table matches an annotation within this many seconds. It allows for tables that round to milliseconds.
_ONSET_TOLERANCE = 2e-3
# An annotation of at most this many samples marks an instant. BrainVision gives each marker a length of one sample.
_MAX_INSTANT_SAMPLES = 1.5
# An error message lists at most this many descriptions.
_MAX_LISTED = 20


def trial_table(raw: BaseRaw, events: ArrayLike | pd.DataFrame, event_id: dict[str, int] | None) -> pd.DataFrame:
    """Return MNE events, or a table of them, as a table with ``onset`` in s from the Raw's first sample."""
    if isinstance(events, pd.DataFrame):
        return convert_annotation_table(raw, events)
    return _events_to_table(raw, events, event_id)


def annotated_blocks(raw: BaseRaw, descriptions: Sequence[str]) -> pd.DataFrame:
    """Return the annotations with the given descriptions as ``start`` and ``stop`` in s, and ``condition``.

    As in ``epochs["stress"]``, a description also selects the annotations that have it as one of their tags between
    slashes, such as ``block/stress``.
    """
    annotations = corrected_annotations(raw)
    names = pd.Series([str(text) for text in annotations.description], dtype=object)
    is_chosen = np.zeros(len(names), dtype=bool)
    for wanted in descriptions:
        matches = np.array([f"/{wanted}/" in f"/{name}/" for name in names], dtype=bool)
        if not matches.any():
            available = sorted({name for name in names if is_annotated_stimulus(name)})[:_MAX_LISTED]
            raise ValueError(f"No annotation has the description {wanted!r}. The Raw has: {available}.")
        is_chosen |= matches

    is_instant = is_chosen & (annotations.duration * raw.info["sfreq"] <= _MAX_INSTANT_SAMPLES)
    if is_instant.any():
        raise ValueError(
            f"The annotation {names[is_instant].iloc[0]!r} marks an instant, but a block needs a duration. Give it one "
            "with raw.annotations.set_durations, or pass the start and the stop of each block in seconds."
        )
    starts = annotations.onset[is_chosen] - raw.first_time
    stops = starts + annotations.duration[is_chosen]
    return pd.DataFrame({"start": starts, "stop": stops, "condition": names[is_chosen].to_numpy()})


def convert_annotation_table(raw: BaseRaw, table: pd.DataFrame) -> pd.DataFrame:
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
        return table.assign(onset=_without_pauses(raw, onsets.dt.total_seconds().to_numpy() - raw.first_time))

    # Plain numbers could be the user's own onsets. They come from the annotations if each of them matches one.
    def match_annotations(times: pd.Series) -> bool:
        distances = distance_to_nearest(times.to_numpy(dtype=float), raw.annotations.onset)
        return bool(np.all(distances < _ONSET_TOLERANCE))

    is_cropped = bool(raw.first_time)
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
    return table if converted is None else table.assign(onset=_without_pauses(raw, converted.to_numpy(dtype=float)))


def _events_to_table(raw: BaseRaw, events: ArrayLike, event_id: dict[str, int] | None) -> pd.DataFrame:
    """Return an array of MNE events as a table of ``onset`` (s from the first sample) and ``condition``."""
    array = np.asarray(events)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iu":
        raise ValueError(f"events must be an integer array of shape (n_events, 3), got {array.dtype} {array.shape}.")
    event_samples, _, codes = array.T
    onsets = _without_pauses(raw, (event_samples - raw.first_samp) / raw.info["sfreq"])
    names = {code: name for name, code in (event_id or {}).items()}
    conditions = [names.get(code, str(code)) for code in codes] if names else codes
    return pd.DataFrame({"onset": onsets, "condition": conditions})


def _without_pauses(raw: BaseRaw, given_onsets: np.ndarray) -> np.ndarray:
    """Correct onsets in s that were taken from the annotations of an EDF+D file, and warn if any of them moves."""
    onsets = corrected_onsets(raw, given_onsets)
    if np.any(np.abs(onsets - given_onsets) > 0.5 / raw.info["sfreq"]):
        mne.utils.warn(
            "MNE places the annotations of this EDF+D file late by its pauses. They were moved back for the scores; "
            "for epochs, take the events from the output of decompose_eda."
        )
    return onsets
