"""Raw in, Raw out."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw, RawArray

from neurokit_ospeda.for_mne import (
    ARBITRARY,
    FIFF_RESISTANCES,
    SKIPPED,
    derived_names,
    note_scale,
    one_warning,
    to_microsiemens,
    true_annotations,
    typical_level,
)

from .adapter import Unit, components, decompose_channels
from .annotations import add_marks, remove_marks

_MAX_EEG = 1e-3  # V; typical values beyond this are not EEG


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
    names = [name for source in sources for name in derived_names(source.name)]
    out = _copy_without(raw, names)
    data = np.vstack([components(source.result, raw) for source in sources])
    added = RawArray(data, mne.create_info(names, raw.info["sfreq"], "gsr"), raw.first_samp, verbose=False)
    out.add_channels([added], force_update_info=True)
    for name, _, result, factor in sources:
        _label_source(out, name, result.unit, factor)
        remove_marks(out, name, orphans=derived_names(name)[0] in raw.ch_names)
    for name, channel, result, _ in sources if annotate else ():
        add_marks(out, name, result, channel.skipped)
    return out


def _copy_without(raw: BaseRaw, names: list[str]) -> RawArray:
    """Return a fresh RawArray: a copy of a Raw read from EDF cannot be exported once it has gained channels."""
    kept = [index for index, name in enumerate(raw.ch_names) if name not in names]
    out = RawArray(raw.get_data(kept), mne.pick_info(raw.info, kept), raw.first_samp, verbose=False)
    if len(old := true_annotations(raw)):
        tied = [[name for name in channels if name in raw.ch_names] for channels in old.ch_names]
        out.annotations.append(old.onset, old.duration, old.description, tied, extras=[dict(e) for e in old.extras])
    return out


def _label_source(raw: BaseRaw, name: str, unit: str, factor: float) -> None:
    """Correct what the info says of a source channel. Its values stay."""
    projected = any(name in projector["data"]["col_names"] for projector in raw.info["projs"])
    # EDF export shares one range per type, so an "EEG" of several volts would reduce the real one to a few steps.
    is_eeg = raw.get_channel_types([name]) == ["eeg"]
    if is_eeg and not projected and typical_level(raw.get_data([raw.ch_names.index(name)])[0]) > _MAX_EEG:
        mne.utils.logger.info(f"Changing the type of {name} from eeg to misc; its values stay")
        raw.set_channel_types({name: "misc"}, on_unit_change="ignore")
    if unit in FIFF_RESISTANCES:
        about = raw.info["chs"][raw.ch_names.index(name)]
        about["unit"], about["unit_mul"] = FIFF_RESISTANCES[unit]
    elif unit != ARBITRARY:
        note_scale(raw, name, to_microsiemens(np.array([factor]), unit).item())
