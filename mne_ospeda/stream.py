"""Decompose the EDA channel of an MNE-LSL stream in real time."""

from collections.abc import Iterator
from typing import Any

from neurokit_ospeda import Update
from neurokit_ospeda.for_mne import as_raw, follow_channel

from .channels import pick_eda


def follow_eda(
    stream: Any,
    picks: Any = None,
    unit: str = "auto",
    *,
    gain: float | None = None,
    delay: float = 3.0,
    timeout: float = 5.0,
    **options: Any,
) -> Iterator[Update]:
    """Decompose the EDA channel of a stream as it arrives, until the stream is disconnected.

    Parameters
    ----------
    stream : mne_lsl.stream.StreamLSL
        Connected, and with a buffer that is longer than the time your code takes between two updates.
    picks, unit, gain
        As in `decompose_eda`; `picks` must select one channel.
    delay : float
        How long after its arrival a sample's components are final, in s.
    timeout : float
        How long the source may be silent, in s.
    **options
        Passed to `neurokit_ospeda.Live`.

    Returns
    -------
    iterator of neurokit_ospeda.Update
        In µS, and in s from the first sample. Each update's ``clock`` turns such times into the source's
        timestamps. Dropped samples are gaps.

    Raises
    ------
    ConnectionResetError
        If the source is lost, after a last update with whatever was left.

    Examples
    --------
    >>> import mne_ospeda
    >>> def print_alerts(stream):  # a connected mne_lsl.stream.StreamLSL
    ...     for update in mne_ospeda.follow_eda(stream):
    ...         for onset in update.alerts:
    ...             print(f"A response began at {onset:.1f} s")
    """
    names = pick_eda(as_raw(stream), picks)
    if len(names) > 1:
        raise ValueError(f"follow_eda follows one channel. Choose with picks=, from: {', '.join(names)}.")
    given_unit = None if unit == "auto" else unit
    return follow_channel(stream, names[0], given_unit, gain, timeout, delay=delay, **options)
