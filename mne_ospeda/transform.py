"""`decompose_eda`, which returns a copy of a Raw with the components as channels and the SCRs as annotations."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw, RawArray

from neurokit_ospeda.for_mne import (
    ARBITRARY,
    FIFF_RESISTANCES,
    SKIPPED,
    corrected_annotations,
    derived_names,
    note_scale,
    one_warning,
    to_microsiemens,
    typical_level,
)

from .adapter import Unit, component_data, decompose_channels
from .annotations import add_annotations, remove_annotations

# A channel whose typical value exceeds this, in V, cannot be EEG. It was chosen well above EEG's tens of µV.
_MAX_EEG_LEVEL = 1e-3


@mne.verbose
def decompose_eda(
    raw: BaseRaw,
    picks: Any = None,
    method: str = "ospeda",
    unit: Unit = "auto",
    annotate: bool = True,
    *,
    gain: float | None = None,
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
        The unit of the values, or one per channel name. ``"auto"`` takes the unit in the file's header;
        without one it tells S, µS and nS apart by magnitude, and raises if that is ambiguous.
    annotate : bool
        Whether to add ``SCR`` annotations (onset to peak, with amplitudes in µS and times in s as
        extras), ``EDA_artefact/<reason>`` and ``EDA_gap``.
    gain : float, optional
        The amplifier's µS per volt, for channels that are stored as a voltage. Without it, those are refused.
    skip_by_annotation : str, sequence of str or None
        Annotations that start with one of these, in any case, are gaps, unless they are tied to other
        channels. The parts between pauses and joins are always fitted separately.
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

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> mne_ospeda.decompose_eda(raw).ch_names
    ['EDA', 'EDA_tonic', 'EDA_phasic', 'EDA_driver']
    """
    options |= {"gain": gain, "skip_by_annotation": skip_by_annotation}
    with one_warning():
        sources = list(decompose_channels(raw, picks, method, unit, **options))

    # Add the components as channels, in place of those of an earlier run.
    new_names = [name for source in sources for name in derived_names(source.name)]
    out = _copy_without(raw, new_names)
    data = np.vstack([component_data(source.result, raw) for source in sources])
    new_info = mne.create_info(new_names, raw.info["sfreq"], "gsr")
    out.add_channels([RawArray(data, new_info, raw.first_samp, verbose=False)], force_update_info=True)

    for source in sources:
        _correct_channel_info(out, source.name, source.result.unit, source.factor)
        tonic_name, _, _ = derived_names(source.name)
        was_decomposed_before = tonic_name in raw.ch_names
        remove_annotations(out, source.name, include_unassigned=was_decomposed_before)
    if annotate:
        for source in sources:
            add_annotations(out, source.name, source.result, source.channel.skipped)
    return out


def _copy_without(raw: BaseRaw, names: list[str]) -> RawArray:
    """Return a loaded copy of a Raw without the named channels.

    It is a new RawArray, because ``raw.copy()`` of an EDF file cannot be exported once it has gained channels.
    """
    kept = [index for index, name in enumerate(raw.ch_names) if name not in names]
    out = RawArray(raw.get_data(kept), mne.pick_info(raw.info, kept), raw.first_samp, verbose=False)
    annotations = corrected_annotations(raw)
    if len(annotations) > 0:
        # An annotation may still name channels that have been dropped from the Raw.
        ch_names = [[name for name in channels if name in raw.ch_names] for channels in annotations.ch_names]
        extras = [dict(entry) for entry in annotations.extras]
        out.annotations.append(
            annotations.onset, annotations.duration, annotations.description, ch_names, extras=extras
        )
    return out


def _correct_channel_info(raw: BaseRaw, name: str, unit: str, factor: float) -> None:
    """Correct the type and the unit of a decomposed channel in ``raw.info``. Its values do not change.

    The values times `factor` are in `unit`. Recording that lets a later call read the channel in the same way.
    """
    index = raw.ch_names.index(name)

    # EDF export uses one range per channel type, so an "EEG" channel of several volts would leave the real EEG with
    # almost no resolution. MNE refuses to change the type of a channel that is part of a projector.
    is_in_projector = any(name in projector["data"]["col_names"] for projector in raw.info["projs"])
    is_eeg = raw.get_channel_types([name]) == ["eeg"]
    if is_eeg and not is_in_projector and typical_level(raw.get_data([index])[0]) > _MAX_EEG_LEVEL:
        mne.utils.logger.info(f"Changing the type of {name} from eeg to misc; its values stay")
        raw.set_channel_types({name: "misc"}, on_unit_change="ignore")

    if unit in FIFF_RESISTANCES:
        channel_info = raw.info["chs"][index]
        channel_info["unit"], channel_info["unit_mul"] = FIFF_RESISTANCES[unit]
    elif unit != ARBITRARY:
        microsiemens_per_value = to_microsiemens(np.array([factor]), unit).item()
        note_scale(raw, name, microsiemens_per_value)
