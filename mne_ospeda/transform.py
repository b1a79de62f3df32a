"""`decompose_eda`, which returns a copy of a Raw with the components as channels and the SCRs as annotations."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw, RawArray

from neurokit_ospeda.for_mne import (
    ARBITRARY,
    COMPONENTS,
    FIFF_RESISTANCES,
    RATE,
    RESISTANCE_EXTRA,
    SCALE,
    SCALE_EXTRA,
    SKIPPED,
    FitSettings,
    corrected_annotations,
    derived_names,
    note_scale,
    one_warning,
    read_notes,
    to_microsiemens,
    typical_level,
    warn,
    write_note,
)

from .adapter import Decomposed, Unit, component_data, decompose_channel, lasting_gaps, units_by_channel
from .annotations import make_annotations, replace_annotations
from .channels import pick_eda
from .stored import Arguments, options_text, pass_on_fits, store_fit

# The channels of a loaded Raw are copied in blocks of about this many values (2 MB), so that no second copy of all of
# them is ever made.
_COPY_BLOCK_VALUES = 2**18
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
        As in MNE. None takes the channels of type ``gsr``, or else those named EDA or GSR, and leaves out any
        that are in ``info["bads"]``.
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
        channels. If you do not give this argument, those that concern only the EEG are not gaps either, such as
        ``BAD_blink``, ``BAD_muscle`` and ``BAD_break``. The parts between pauses and joins are always fitted
        separately.
    verbose : bool, str, int or None
        MNE's logging level.
    **options
        Passed to `neurokit_ospeda.decompose`. Thresholds are in µS.

    Returns
    -------
    Raw
        A loaded copy with ``<name>_tonic``, ``<name>_phasic`` and ``<name>_driver``, of type ``gsr``, in
        siemens. An earlier run's are replaced. In lasting gaps the tonic is interpolated and the others are 0.
        A source that was read as ``eeg`` in a unit other than S becomes ``misc``, with the same values.
        The other functions of this package use the fit that this Raw holds; see `get_decomposition`.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> mne_ospeda.decompose_eda(raw).ch_names
    ['EDA', 'EDA_tonic', 'EDA_phasic', 'EDA_driver']
    """
    with one_warning():
        names = pick_eda(raw, picks)
        units = units_by_channel(unit, gain, names)
        if "boundaries" in options:
            raise TypeError("In MNE, mark each join with an annotation 'EDGE boundary' instead of boundaries=.")
        settings = FitSettings.create(method, options)

        # The new channels come last, and replace those of an earlier run.
        new_names = [new_name for name in names for new_name in derived_names(name)]
        kept = [index for index, name in enumerate(raw.ch_names) if name not in new_names]
        data = np.empty((len(kept) + len(new_names), raw.n_times))
        out = _new_raw(raw, data, kept, new_names)
        sources = [
            decompose_channel(raw, name, Arguments(settings, skip_by_annotation, units[name], gain)) for name in names
        ]
        _copy_channels(raw, kept, data)

        for source in sources:
            for component, new_name in zip(COMPONENTS, derived_names(source.name), strict=True):
                data[out.ch_names.index(new_name)] = component_data(source.result, component, raw)
            _warn_of_filler_zeros(source)
            _correct_channel_info(out, source.name, source.result.unit, source.factor)
            was_decomposed = bool(set(derived_names(source.name)) & set(raw.ch_names))
            _record_fit(out, source, annotate, was_decomposed)
    return out


def _record_fit(out: BaseRaw, source: Decomposed, annotate: bool, was_decomposed: bool) -> None:
    """Give the output the annotations of one channel, and what later steps need in order to use or repeat its fit."""
    extras: dict[str, Any] = {"channel": source.name, "method": source.result.method}
    rate = float(source.result.sampling_rate)
    is_slower = rate != out.info["sfreq"]
    if is_slower:
        extras["sampling_rate"] = rate
    if scale := read_notes(out, SCALE).get(source.name):
        extras[SCALE_EXTRA] = float(scale)
    if source.result.unit in FIFF_RESISTANCES:
        extras[RESISTANCE_EXTRA] = source.result.unit
    write_note(out, RATE, source.name, repr(rate) if is_slower else None)
    new = make_annotations(source.result, source.skipped, extras, options_text(source.arguments)) if annotate else []
    replace_annotations(out, source.name, new, was_decomposed)
    store_fit(out, source.name, source.result, source.arguments)


def _warn_of_filler_zeros(source: Decomposed) -> None:
    """Warn if a channel has lasting gaps. MNE averages over whatever fills them, since no epoch is rejected."""
    is_filled = lasting_gaps(source.result)
    if is_filled.any():
        _, phasic_name, driver_name = derived_names(source.name)
        duration = is_filled.sum() / source.result.sampling_rate
        warn(
            f"{phasic_name} and {driver_name} hold no measurement in {duration:.1f} s of gaps and artefacts "
            f"({is_filled.mean():.1%} of the recording), so an average of epochs that overlap them is too small. Use "
            "mne_ospeda.plot_trials and score_trials, which leave such trials out."
        )


def _copy_channels(raw: BaseRaw, kept: list[int], data: np.ndarray) -> None:
    """Copy the `kept` channels of a Raw into the first rows of `data`."""
    if not raw.preload:
        # A file is read in one go, because MNE upsamples a slow channel separately in each span that is read.
        data[: len(kept)] = raw.get_data(kept)
        return
    step = max(1, _COPY_BLOCK_VALUES // len(kept))
    for start in range(0, raw.n_times, step):
        stop = min(start + step, raw.n_times)
        data[: len(kept), start:stop] = raw.get_data(kept, start, stop)


def _new_raw(raw: BaseRaw, data: np.ndarray, kept: list[int], new_names: list[str]) -> RawArray:
    """Return a Raw around `data`, with the `kept` channels of `raw`, its annotations, and new channels of type gsr.

    It is a new RawArray, because ``raw.copy()`` of an EDF file cannot be exported once it has gained channels.
    """
    # MNE adds channels only to an instance, and copies all its data to do so. Two Raws of one sample avoid that.
    stub = RawArray(np.zeros((len(kept), 1)), mne.pick_info(raw.info, kept), verbose=False)
    new_info = mne.create_info(new_names, raw.info["sfreq"], "gsr")
    stub.add_channels([RawArray(np.zeros((len(new_names), 1)), new_info, verbose=False)], force_update_info=True)
    out = RawArray(data, stub.info, raw.first_samp, copy="info", verbose=False)
    pass_on_fits(raw, out)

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
