"""Raw in, Raw out."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw, RawArray

from neurokit_ospeda import Decomposition

from .adapter import Unit, decompose_channels
from .annotations import SKIPPED, add_marks, remove_marks, skipped_samples
from .channels import derived_names


@mne.verbose
def decompose_eda(
    raw: BaseRaw,
    picks: Any = None,
    method: str = "ospeda",
    unit: Unit = "auto",
    annotate: bool = True,
    *,
    skip_by_annotation: str | Sequence[str] | None = SKIPPED,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> RawArray:
    """Add tonic, phasic and driver channels for each EDA channel, and annotate the SCRs.

    Parameters
    ----------
    raw : Raw
        The recording. It need not be preloaded, and is not modified.
    picks : str, array-like, slice or None
        As in MNE. None takes the channels of type ``gsr``, or else those named EDA or GSR.
    method : {"ospeda", "ospeda_adaptive"}
        The published algorithm, or its extension.
    unit : str or dict
        The unit of the values that ``raw.get_data()`` returns, or one per channel name. ``"auto"`` tells
        S, µS and nS apart by magnitude, and raises if that is ambiguous.
    annotate : bool
        Whether to add ``SCR`` annotations (onset to peak, with amplitudes in µS and times in s as
        extras), ``EDA_artefact/<reason>`` and ``EDA_gap``.
    skip_by_annotation : str, sequence of str or None
        Annotations that start with one of these, in any case, are gaps, unless they are tied to other
        channels. Concatenated parts are always fitted separately.
    verbose : bool, str, int or None
        MNE's logging level.
    **options
        Passed to `neurokit_ospeda.decompose`. Thresholds are in µS.

    Returns
    -------
    Raw
        A loaded copy with ``<name>_tonic``, ``<name>_phasic`` and ``<name>_driver``, of type ``gsr``, in
        siemens. In gaps the tonic is interpolated and the others are 0. An earlier run's are replaced.
        A source that was read as ``eeg`` in a unit other than S becomes ``misc``, with the same values.
    """
    results = dict(decompose_channels(raw, picks, method, unit, skip_by_annotation=skip_by_annotation, **options))
    names = [name for channel in results for name in derived_names(channel)]
    kept = [index for index, name in enumerate(raw.ch_names) if name not in names]
    # A fresh RawArray, not a copy: a Raw read from EDF cannot be exported once it has gained channels.
    out = RawArray(raw.get_data(kept), mne.pick_info(raw.info, kept), raw.first_samp, verbose=False)
    old = raw.annotations
    if len(old):
        tied = [[name for name in channels if name in raw.ch_names] for channels in old.ch_names]
        out.annotations.append(old.onset, old.duration, old.description, tied, extras=[dict(e) for e in old.extras])

    _retype_mislabelled(out, results)
    data = np.vstack([_components(result) for result in results.values()])
    added = RawArray(data, mne.create_info(names, raw.info["sfreq"], "gsr"), raw.first_samp, verbose=False)
    out.add_channels([added], force_update_info=True)
    for channel in results:
        remove_marks(out, channel, orphans=derived_names(channel)[0] in raw.ch_names)
    for channel, result in results.items() if annotate else ():
        add_marks(out, channel, result, skipped_samples(raw, channel, skip_by_annotation))
    return out


def _retype_mislabelled(raw: BaseRaw, results: dict[str, Decomposition]) -> None:
    """Give the type misc to sources that MNE read as EEG of several volts.

    EDF export shares one range per type, so they would reduce the real EEG to a few steps.
    """
    projected = {name for projector in raw.info["projs"] for name in projector["data"]["col_names"]}
    for channel, result in results.items():
        if result.unit != "S" and raw.get_channel_types([channel]) == ["eeg"] and channel not in projected:
            mne.utils.logger.info(f"Changing the type of {channel} from eeg to misc; its values stay")
            raw.set_channel_types({channel: "misc"}, on_unit_change="ignore")


def _components(result: Decomposition) -> np.ndarray:
    """Return tonic, phasic and driver in siemens, without the NaN that would stop a filter or an export."""
    data = np.nan_to_num([result.tonic, result.phasic, result.driver])
    if result.valid.any():
        gaps, known = np.flatnonzero(~result.valid), np.flatnonzero(result.valid)
        data[0, gaps] = np.interp(gaps, known, result.tonic[known])
    return data * 1e-6
