"""The options of each method, as frozen dataclasses that validate their values when they are created."""

import difflib
import math
from dataclasses import Field, dataclass, field, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from .messages import named

# The ways of measuring SCRs. The first is the default.
SCORINGS = ("trough_to_peak", "model")
# Pairs of start and stop times, in s.
Spans = tuple[tuple[float, float], ...]
# The edges of an excluded span are clipped to this many seconds on either side of 0, so that infinite ones can be
# converted to samples. It was chosen to be far beyond the end of any recording.
_LATEST_TIME = 1e9


def _number(default: float, *, low: float = 0, high: float = math.inf, strict: bool = False) -> Any:
    """Declare a numeric option with its allowed range. See `check_number` for the limits."""
    return field(default=default, metadata={"low": low, "high": high, "strict": strict})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Options of the stages that both methods share. Each method's own class describes them."""

    scr_threshold: float = _number(0.01)
    max_gap: float = _number(5.0, high=60)
    artefacts: bool = False
    min_level: float = _number(0.05)
    max_level: float = _number(60.0, strict=True)
    working_rate: float = _number(4.0, low=2, high=10)
    filter_order: int = _number(8, low=1, high=12)
    filter_cutoff: float = _number(1.6, low=0.1)
    filter_ripple: float = _number(0.05, high=3, strict=True)
    fill_gaps: bool = False
    scoring: str = field(default=SCORINGS[0], metadata={"choices": SCORINGS})
    exclude: Spans = ()

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is not spec.default:
                # The class is frozen, so the validated value cannot be assigned in the usual way.
                object.__setattr__(self, spec.name, _check_field(spec, value))

        if self.min_level >= self.max_level:
            raise ValueError(f"min_level ({self.min_level:g} µS) must be below max_level ({self.max_level:g} µS).")
        if self.filter_cutoff >= self.working_rate / 2:
            raise ValueError(
                f"filter_cutoff ({self.filter_cutoff:g} Hz) must be below half of "
                f"working_rate ({self.working_rate:g} Hz)."
            )

    @property
    def checks_artefacts(self) -> bool:
        """Whether artefacts are searched for, either to remove them or only to keep them out of the SCRs."""
        return self.artefacts

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Self:
        """Create the options from keywords. An unknown keyword raises an error that suggests the closest known one."""
        known = [spec.name for spec in fields(cls)]
        for name in keywords:
            if name not in known:
                # `unit` is not an option, but is passed alongside them, so a misspelling of it ends up here too.
                matches = difflib.get_close_matches(name, [*known, "unit"], n=1)
                hint = f" Did you mean {matches[0]!r}?" if matches else ""
                raise TypeError(f"Unknown option {name!r}.{hint} This method takes: {', '.join(known)}.")
        return cls(**keywords)


@dataclass(frozen=True, kw_only=True)
class OspedaOptions(Options):
    """Options of ``method="ospeda"``; the defaults are the paper's.

    Attributes
    ----------
    scr_threshold : float, default 0.01
        Smallest SCR amplitude, in µS. Noise and a coarse ADC resolution raise the effective threshold. The size of
        other responses does not.
    scoring : {"trough_to_peak", "model"}
        Whether SCRs are measured from trough to peak on the signal, or one by one after the fit has separated them.
    exclude : sequence of (float, float)
        Start and stop, in s, of spans to treat as gaps.
    fill_gaps : bool, default False
        Whether to fill gaps and artefacts instead of leaving NaN. The tonic is interpolated linearly. The phasic
        component and the driver keep their fitted values, or are 0 in a long gap.
    max_gap : float, default 5
        Longest gap that is interpolated, in s. After a longer one, the published fit and the SCR search restart.
    min_level, max_level : float, default 0.05 and 60
        The plausible range of skin conductance, in µS. Outside it, the sensor is off the skin or saturated.
    working_rate : float, default 4
        Rate of the fit, in Hz. Slower input is fitted at its own rate.
    filter_order, filter_cutoff, filter_ripple : int, float, float, default 8, 1.6 and 0.05
        The Chebyshev I anti-alias filter: order, cutoff in Hz, ripple in dB.
    artefacts : bool, default False
        Whether to find artefacts and treat them as gaps.
    detrend_order : int, default 2
        Degree of the polynomial removed before valleys are detected.
    valley_prominence, valley_distance : float, default 0.05 and 20
        Minimum prominence of a valley, in µS, and minimum distance between two, in s.
    control_interval : float, default 20
        A window of this length, in s, without a valley gets its minimum as a control point; 0 for none.
    control_spacing : float, default 5
        Minimum distance between control points, in s.
    max_lag : float, default 1
        Longest delay in the lag matrix, in s.
    rcond_limit, projection_ridge : float, default 1e-8 and 0.01
        The reciprocal condition number below which the projection is regularised, and the λ used then (Eq. 4).
    baseline_percentile : float, default 5
        Percentile of (signal − tonic) that is added to the tonic.
    tau_rise, tau_decay : float, default 0.7 and 2
        Time constants of the kernel, in s (Eq. 11).
    driver_ridge : float, default 0.01
        λ of the deconvolution (Eq. 13).
    impulse_threshold, impulse_distance : float, default 0.01 and 5
        Minimum height of an impulse, in µS, and minimum distance between two, in s.
    check_artefacts : bool, default True
        If ``artefacts`` is False, whether to search for them anyway, to warn of them and keep them out of the SCRs.
    """

    detrend_order: int = _number(2, high=5)
    valley_prominence: float = _number(0.05)
    valley_distance: float = _number(20.0)
    control_interval: float = _number(20.0)
    control_spacing: float = _number(5.0)
    max_lag: float = _number(1.0, high=5)
    rcond_limit: float = _number(1e-8, high=1, strict=True)
    projection_ridge: float = _number(0.01, strict=True)
    baseline_percentile: float = _number(5.0, high=100)
    tau_rise: float = _number(0.7, low=0.01, high=10)
    tau_decay: float = _number(2.0, low=0.01, high=60)
    driver_ridge: float = _number(0.01, low=1e-8)
    impulse_threshold: float = _number(0.01)
    impulse_distance: float = _number(5.0)
    check_artefacts: bool = True

    @property
    def checks_artefacts(self) -> bool:
        """Whether artefacts are searched for, either to remove them or only to keep them out of the SCRs."""
        return self.artefacts or self.check_artefacts

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tau_rise >= self.tau_decay:
            raise ValueError(f"tau_rise ({self.tau_rise:g} s) must be below tau_decay ({self.tau_decay:g} s).")


@dataclass(frozen=True, kw_only=True)
class AdaptiveOptions(Options):
    """Options of ``method="ospeda_adaptive"``. Noise and response shape are estimated, not set.

    Attributes
    ----------
    scr_threshold : float, default 0.01
        Smallest SCR amplitude, in µS. Noise and a coarse ADC resolution raise the effective threshold. The size of
        other responses does not.
    scoring : {"trough_to_peak", "model"}
        Whether SCRs are measured from trough to peak on the signal, or one by one after the fit has separated them.
    exclude : sequence of (float, float)
        Start and stop, in s, of spans to treat as gaps.
    fill_gaps : bool, default False
        Whether to fill gaps and artefacts instead of leaving NaN. The tonic is interpolated linearly. The phasic
        component and the driver keep their fitted values, or are 0 in a long gap.
    max_gap : float, default 5
        Longest gap that is interpolated, in s. After a longer one, the published fit and the SCR search restart.
    min_level, max_level : float, default 0.05 and 60
        The plausible range of skin conductance, in µS. Outside it, the sensor is off the skin or saturated.
    working_rate : float, default 4
        Rate of the fit, in Hz. Slower input is fitted at its own rate.
    filter_order, filter_cutoff, filter_ripple : int, float, float, default 8, 1.6 and 0.05
        The Chebyshev I anti-alias filter: order, cutoff in Hz, ripple in dB.
    artefacts : bool, default True
        Whether to find artefacts and treat them as gaps.
    impulse_threshold : float, default 0.01
        Minimum amplitude of an impulse, in µS. Noise raises it.
    """

    artefacts: bool = True
    impulse_threshold: float = _number(0.01)


def _check_field(spec: Field, value: Any) -> Any:
    """Return an option's value as the plain Python type of its field, or raise an error if it is not allowed."""
    if spec.type is bool:
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{spec.name} must be True or False, got {value!r}.")
        return bool(value)
    if spec.type is str:
        choices = spec.metadata["choices"]
        if value not in choices:
            raise ValueError(f"{spec.name} must be {' or '.join(map(repr, choices))}, got {value!r}.")
        return value
    if spec.type is Spans:
        return _check_spans(value)
    return check_number(spec.name, value, whole=spec.type is int, **spec.metadata)


def _check_spans(spans: Any) -> Spans:
    """Return the ``exclude`` option as sorted pairs of finite times. It may be None, one pair, or several pairs."""
    if spans is None:
        return ()
    message = f"exclude must be a list of (start, stop) in seconds, each with start < stop, got {spans!r:.200}."
    try:
        edges = np.atleast_2d(np.asarray(spans, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(message) from error
    if not edges.size:
        return ()
    if edges.shape[1:] != (2,) or not np.all(edges[:, 0] < edges[:, 1]):  # NaN fails this comparison too
        raise ValueError(message)
    edges = edges.clip(-_LATEST_TIME, _LATEST_TIME)
    return tuple(sorted((start, stop) for start, stop in edges.tolist()))


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, strict: bool = False, whole: bool = False
) -> float:
    """Check that a value is a finite number within a range.

    Parameters
    ----------
    name : str
        The name of the option, for the error message.
    value : object
        What the user gave. An array with one element counts as a number, but a boolean does not.
    low, high : float
        The allowed range, including both ends.
    strict : bool
        Whether `low` itself is excluded.
    whole : bool
        Whether the number must be an integer.

    Returns
    -------
    float or int
        The value as a plain Python number: an int if `whole` is set.

    Raises
    ------
    TypeError
        If the value is not a number.
    ValueError
        If it is out of range, or is not whole when it must be.
    """
    name = named(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")

    number = float(value)
    meets_low = number > low if strict else number >= low
    if not (math.isfinite(number) and meets_low and number <= high):
        lower = f"above {low:g}" if strict else f"at least {low:g}"
        upper = f"at most {high:g}" if math.isfinite(high) else "finite"
        raise ValueError(f"{name} must be {lower} and {upper}, got {value}.")

    if whole and not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}.")
    return int(number) if whole else number
