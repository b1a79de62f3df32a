"""PLUX OpenSignals text, from biosignalsplux and BITalino."""

import json
import re

import numpy as np
import pandas as pd

from ...core.messages import option
from ..columns import choose_column
from ..recording import Hints, Recording, make_recording
from ..text.markers import table_events
from ..text.table import parse_table

_PLUX = ("biosignalsplux", "biosignalspluxsolo", "bioplux", "bioplux_exp", "channeller", "swifter")
# µS at full scale: the supply voltage over the sensor's gain.
_PLUX_RANGES = {("EDABITREV", "bitalino_rev"): 3.3 / 0.132} | {("EDA", device): 3 / 0.12 for device in _PLUX}


def is_opensignals(head: str) -> bool:
    """Tell whether a text has OpenSignals' title."""
    return "OpenSignals Text File" in head[:200]


def read_opensignals(text: str, hints: Hints) -> Recording:
    """Read OpenSignals text, converting its ADC counts by the vendor's transfer function."""
    header = re.search(r"(?m)^# (\{.*\})\s*$", text[:100_000])
    devices = list(json.loads(header[1]).values()) if header else []
    if len(devices) != 1:
        raise ValueError(f"This OpenSignals header describes {len(devices)} devices. Export one device per file.")
    [device] = devices
    # The sensors' columns come last, after the sequence number and the digital lines.
    first = len(device["column"]) - len(device["sensor"])
    sensors = [sensor.replace("EDABIT", "EDA BIT") for sensor in device["sensor"]]
    labels = [f"{label} ({sensor})" for label, sensor in zip(device["column"][first:], sensors, strict=True)]
    index = choose_column(labels, [None] * len(labels), hints.column)
    table = parse_table(text, hints.decimal)
    values = table.numbers(first + index)

    # Whole numbers are ADC counts. Anything else was converted to µS by OpenSignals.
    sensor = device["sensor"][index]
    are_raw = not np.nansum(values % 1)
    full_scale = _PLUX_RANGES.get((sensor, device["device"]))
    if are_raw and full_scale:
        bits = device["resolution"][index - len(device["sensor"])]  # counted from the end, as the sensors come last
        values = values / 2**bits * full_scale
    elif are_raw and hints.unit is None:
        raise ValueError(
            f"The file holds raw ADC counts of the OpenSignals sensor {sensor!r} on {device['device']!r}, whose "
            f"formula is not known here. Export converted values from OpenSignals, or give {option('unit', 'a.u.')}"
        )
    unit = None if are_raw and not full_scale else "uS"

    # The sequence number shows lost packets, which become NaN. BITalino's starts again after 15.
    counter_range = 16 if "bitalino" in device["device"] else 2**16
    lost_before = (np.diff(table.numbers(0)) - 1) % counter_range
    slots = np.append(0, np.cumsum(1 + lost_before)).astype(int)
    if slots[-1] > 2 * slots.size:
        raise ValueError("The sequence numbers show that most samples were lost. Check the file's first column.")
    even = np.full(slots[-1] + 1, np.nan)
    even[slots] = values
    label = device["column"][first + index]
    rate = device["sampling rate"]
    events = table_events(table, device["column"], slots / rate, hints)
    start = pd.to_datetime(f"{device.get('date')} {device.get('time')}", errors="coerce")
    start = None if pd.isna(start) else start
    return make_recording(
        even, hints, rate=rate, unit=unit, format="OpenSignals", column=label, events=events, start_time=start
    )
