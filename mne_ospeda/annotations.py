"""The annotations that `decompose_eda` adds: SCRs, artefacts and gaps."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mne.io import BaseRaw

from neurokit_ospeda import Decomposition
from neurokit_ospeda.for_mne import counted, warn

# The descriptions of our annotations. A round trip through a BrainVision file adds the prefix "Comment/".
_OUR_DESCRIPTION = re.compile(r"(Comment/)?(SCR|EDA_gap|EDA_artefact/.+)")
# An export moves the start or the end of an annotation by at most this many samples.
_EXPORT_ERROR_SAMPLES = 1.5


class Annotation(NamedTuple):
    """One annotation of the kind that `decompose_eda` adds."""

    onset: float  # s from the first sample
    duration: float  # s
    description: str
    extras: dict[str, Any]


def annotations_of_fit(raw: BaseRaw, channel: str) -> list[Annotation]:
    """Return the annotations that an earlier run made for a channel, as far as their extras show it."""
    return [each for each in _named_like_ours(raw, channel).values() if _is_ours(each)]


def count_scr_annotations(raw: BaseRaw, channel: str) -> int:
    """Count the annotations named ``SCR`` that may belong to a channel, whoever made them."""
    return sum(each.description == "SCR" for each in _named_like_ours(raw, channel).values())


def replace_annotations(raw: BaseRaw, channel: str, new: list[Annotation], was_decomposed: bool) -> None:
    """Add the `new` annotations of a channel in place of those of an earlier run. The user's own are never deleted.

    Ours are recognised by their extras. Most file formats lose these, and a user may name a hand-scored response
    ``SCR`` too. If the Raw `was_decomposed` before, an annotation without extras is therefore deleted only if an equal
    one takes its place.
    """
    tolerance = _EXPORT_ERROR_SAMPLES / raw.info["sfreq"]
    new_descriptions = np.array([each.description for each in new], dtype=object)
    new_times = np.reshape([(each.onset, each.duration) for each in new], (-1, 2))

    def is_repeated(old: Annotation) -> bool:
        has_same_times = np.all(np.abs(new_times - (old.onset, old.duration)) <= tolerance, axis=1)
        return bool(np.any(has_same_times & (new_descriptions == old.description)))

    outdated = []
    n_unknown = 0
    for index, old in _named_like_ours(raw, channel).items():
        if _is_ours(old) or (was_decomposed and not old.extras and is_repeated(old)):
            outdated.append(index)
        elif old.description == "SCR":
            n_unknown += 1
    if outdated:
        raw.annotations.delete(outdated)
    if not new:
        return
    if n_unknown:
        warn(
            f"The Raw already has {counted(n_unknown, 'annotation')} named 'SCR' that may be your own. They are kept "
            "beside the new ones, so rename or delete them before you count that name."
        )
    # Append in place, because `set_annotations` would shift the existing annotations of a cropped Raw.
    raw.annotations.append(
        raw.first_time + new_times[:, 0],
        new_times[:, 1],
        [each.description for each in new],
        ch_names=[[channel]] * len(new),
        extras=[each.extras for each in new],
    )


def _named_like_ours(raw: BaseRaw, channel: str) -> dict[int, Annotation]:
    """Return, by their index, the annotations that have one of our descriptions and belong to no other channel."""
    annotations = raw.annotations
    rows = zip(annotations.description, annotations.ch_names, annotations.extras, strict=True)
    found = {}
    for index, (description, channels, extras) in enumerate(rows):
        match = _OUR_DESCRIPTION.fullmatch(description)
        # MNE-BIDS keeps the extras but not the channels. It gives each annotation every key, if only with no value.
        known = {key: value for key, value in extras.items() if not (pd.isna(value) or value == "n/a")}
        if match and channel in (channels or [known.get("channel", channel)]):
            onset = annotations.onset[index] - raw.first_time
            found[index] = Annotation(onset, annotations.duration[index], match[2], known)
    return found


def _is_ours(annotation: Annotation) -> bool:
    """Return whether an annotation has the extras that `decompose_eda` gives to all of its own."""
    return "channel" in annotation.extras and str(annotation.extras.get("method")).startswith("ospeda")


def make_annotations(
    result: Decomposition, skipped: np.ndarray, common_extras: dict[str, Any], options: str
) -> list[Annotation]:
    """Return the annotations for the SCRs, the artefacts and the gaps of one channel.

    Parameters
    ----------
    result : Decomposition
        The channel's decomposition.
    skipped : ndarray of bool, shape (n_samples,)
        The samples that were left out because of an existing annotation. They get no second one.
    common_extras : dict
        The extras that every annotation gets.
    options : str
        The options of the fit, which become the last of the extras.

    Returns
    -------
    list of Annotation
    """
    rate = result.sampling_rate
    new = []

    # An SCR is annotated from its onset to its peak. Absolute times are left out of the extras, since cropping
    # would not update them.
    features = [name for name in result.scrs if name not in ("onset", "peak", "recovery")]
    for onset, *values in result.scrs[["onset", *features]].to_numpy().tolist():
        extras = dict(zip(features, values, strict=True))
        new.append(Annotation(onset, extras["rise_time"], "SCR", extras))

    # An invalid sample is a gap unless it was skipped or is an artefact.
    is_gap = ~result.valid & ~skipped
    for start, stop, reason in result.artefacts.itertuples(index=False):
        new.append(Annotation(start, stop - start, f"EDA_artefact/{reason}", {"reason": reason}))
        is_gap[round(start * rate) : round(stop * rate)] = False
    gap_edges = np.flatnonzero(np.diff(is_gap, prepend=False, append=False))
    for start, stop in gap_edges.reshape(-1, 2) / rate:
        new.append(Annotation(start, stop - start, "EDA_gap", {}))
    return [each._replace(extras=common_extras | each.extras | {"options": options}) for each in new]
