"""Get the fit of a Raw's channels: the one that `decompose_eda` made, or else a new one with its arguments."""

import copy
import warnings
from typing import Any

import mne
import numpy as np
from mne.io import BaseRaw
from mne.utils import logger

from neurokit_ospeda import Decomposition, OspedaWarning
from neurokit_ospeda.for_mne import DEFAULT_METHOD, DefaultMethod, caller_level, derived_names, one_warning, warn

from .adapter import Unit, component_data, decompose_channel, units_by_channel
from .annotations import annotations_of_fit, count_scr_annotations
from .channels import pick_eda
from .stored import kept_fit, recorded_arguments

# A stored phasic channel comes from another fit if it differs from the new one by more than this share of its area.
# The value was chosen to exceed what the rounding in a saved file changes.
_MAX_PHASIC_DIFFERENCE = 0.02


class _OtherFitWarning(OspedaWarning, RuntimeWarning):
    """A result comes from another fit than the Raw's channels. MNE's users filter for RuntimeWarning."""


@mne.verbose
def get_decomposition(
    raw: BaseRaw,
    picks: Any = None,
    method: str = DEFAULT_METHOD,
    unit: Unit = "auto",
    *,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> Decomposition:
    """Return the decomposition of one channel, for the functions of `neurokit_ospeda`.

    Given the output of `decompose_eda`, this is the fit that was made there. If that Raw has since been cropped,
    filtered, annotated with bad spans, or saved and loaded, the channel is decomposed again with the same method and
    options. Any other Raw is decomposed with the arguments given here.

    Parameters
    ----------
    raw : Raw
        The recording, with its EDA channel. It is not modified.
    picks : str, array-like, slice or None
        As in MNE; it must select one channel. None takes the channel that `decompose_eda` has decomposed, or else the
        one that it would decompose.
    method, unit, verbose, **options
        As in `decompose_eda`, including ``gain`` and ``skip_by_annotation``. Those that you give overrule the ones
        that `decompose_eda` was given.

    Returns
    -------
    neurokit_ospeda.Decomposition
        In µS, with times in s as in ``raw.times``.

    Examples
    --------
    >>> import mne, mne_ospeda
    >>> import neurokit_ospeda as osp
    >>> eda = osp.simulate(duration=120, snr=40, seed=1).eda
    >>> raw = mne.io.RawArray([eda * 1e-6], mne.create_info(["EDA"], 4, "gsr"))
    >>> out = mne_ospeda.decompose_eda(raw, scr_threshold=0.05)
    >>> "scr_threshold=0.05" in osp.describe(mne_ospeda.get_decomposition(out))
    True
    """
    return copy.deepcopy(fit_of_one_channel(raw, picks, method, unit, options))  # the caller may edit it


def fit_of_one_channel(raw: BaseRaw, picks: Any, method: str, unit: Unit, options: dict[str, Any]) -> Decomposition:
    """Return the fit of the only picked channel, or raise a ValueError if several are picked."""
    names = pick_eda(raw, picks, prefer_decomposed=True)
    if len(names) > 1:
        raise ValueError(f"This function takes one channel at a time. Choose with picks=, from: {', '.join(names)}.")
    return fits_by_channel(raw, names, method, unit, options)[names[0]]


@one_warning()
def fits_by_channel(
    raw: BaseRaw, picks: Any, method: str, unit: Unit, options: dict[str, Any]
) -> dict[str, Decomposition]:
    """Return the fit of each picked channel, as `get_decomposition` describes it. The results must not be modified."""
    names = pick_eda(raw, picks, prefer_decomposed=True)
    units = units_by_channel(unit, options.get("gain"), names)
    return {name: _fit_of_channel(raw, name, method, units[name], options) for name in names}


def _fit_of_channel(raw: BaseRaw, name: str, method: str, unit: str | None, keywords: dict[str, Any]) -> Decomposition:
    """Return the fit of one channel, with the arguments that the Raw records unless the caller overrules them."""
    recorded, is_complete = recorded_arguments(raw, name)
    options = dict(keywords)
    gain = options.pop("gain", None)
    skip = options.pop("skip_by_annotation", recorded.skip)
    wanted = recorded._replace(settings=recorded.settings.overruled(method, **options), skip=skip)
    if unit is not None or gain is not None:
        wanted = wanted._replace(unit=unit, gain=gain)

    if (wanted.settings, wanted.unit, wanted.gain) == (recorded.settings, recorded.unit, None):
        result = kept_fit(raw, name, skip)
        if result is not None:
            _warn_of_edited_annotations(raw, name, result)
            return result

    if is_complete:
        logger.info(f"Decomposing {name} again, with the arguments of decompose_eda unless this call gives others")
    result = decompose_channel(raw, name, wanted).result
    if is_complete and wanted.settings.method != recorded.settings.method:
        _warn_of_other_fit(f"This Raw was decomposed with method={recorded.settings.method!r}", result)
    elif not is_complete:
        # Options that are given explicitly are expected to change the SCRs.
        _check_against_stored_output(raw, name, result, compare_scrs=not options and isinstance(method, DefaultMethod))
    return result


def _warn_of_edited_annotations(raw: BaseRaw, name: str, result: Decomposition) -> None:
    """Warn if the user has deleted some of the SCR annotations of a fit, perhaps to correct it."""
    n_annotated = sum(each.description == "SCR" for each in annotations_of_fit(raw, name))
    if 0 < n_annotated < len(result.scrs):
        warn(
            f"Only {n_annotated} of the {len(result.scrs)} SCRs in {name!r} are still annotated, but edits of these "
            "annotations do not change the results. To leave a response out, cover it with a BAD annotation."
        )


def _check_against_stored_output(raw: BaseRaw, name: str, result: Decomposition, compare_scrs: bool) -> None:
    """Warn if a Raw that has lost the arguments of its fit holds other components or SCRs than the new `result`."""
    _, phasic_name, _ = derived_names(name)
    if phasic_name not in raw.ch_names:
        return
    stored_phasic = raw.get_data([phasic_name])[0]
    difference = np.abs(stored_phasic - component_data(result, "phasic", raw)).sum()
    n_annotated = count_scr_annotations(raw, name)
    if difference > _MAX_PHASIC_DIFFERENCE * np.abs(stored_phasic).sum():
        finding = f"{phasic_name} differs from the new fit"
    elif compare_scrs and n_annotated not in (0, len(result.scrs)):
        finding = f"it has {n_annotated} SCR annotations where the new fit has {len(result.scrs)}"
    else:
        return
    _warn_of_other_fit(f"This Raw no longer records the options with which it was decomposed, and {finding}", result)


def _warn_of_other_fit(cause: str, result: Decomposition) -> None:
    """Warn that a result does not belong to the channels and annotations in the Raw."""
    message = (
        f"{cause}. This call decomposes the signal again, with method={result.method!r}. To get the same fit, give it "
        "the arguments that you gave decompose_eda."
    )
    warnings.warn(message, _OtherFitWarning, stacklevel=caller_level())
