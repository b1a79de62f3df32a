"""The options of each method: one frozen, validated object per method."""

import difflib
import math
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Self

import numpy as np

from .messages import named

SCORINGS = ("trough_to_peak", "model")
Spans = tuple[tuple[float, float], ...]


def _number(default: float, low: float = 0, high: float = math.inf, *, strict: bool = False) -> Any:
    return field(default=default, metadata={"low": low, "high": high, "strict": strict})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Options of the stages that both methods share. Each method's own class describes them."""

    scr_threshold: float = _number(0.01)
    max_gap: float = _number(5.0, high=60)
    artefacts: bool = False
    min_level: float = _number(0.05)
    max_level: float = _number(60.0, strict=True)
    working_rate: float = _number(4.0, 2, 10)
    filter_order: int = _number(8, 1, 12)
    filter_cutoff: float = _number(1.6, 0.1)
    filter_ripple: float = _number(0.05, high=3, strict=True)
    fill_gaps: bool = False
    scoring: str = field(default=SCORINGS[0], metadata={"choices": SCORINGS})
    exclude: Spans = ()

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is spec.default:
                continue
            if spec.type is bool:
                if not isinstance(value, bool | np.bool_):
                    raise TypeError(f"{spec.name} must be True or False, got {value!r}.")
                object.__setattr__(self, spec.name, bool(value))
            elif spec.type is Spans:
                object.__setattr__(self, spec.name, _check_spans(value))
            elif spec.type is str:
                if value not in spec.metadata["choices"]:
                    raise ValueError(
                        f"{spec.name} must be {' or '.join(map(repr, spec.metadata['choices']))}, got {value!r}."
                    )
            else:
                checked = check_number(spec.name, value, whole=spec.type is int, **spec.metadata)
                object.__setattr__(self, spec.name, checked)
        if self.min_level >= self.max_level:
            raise ValueError(f"min_level ({self.min_level:g} µS) must be below max_level ({self.max_level:g} µS).")
        if self.filter_cutoff >= self.working_rate / 2:
            raise ValueError(
                f"filter_cutoff ({self.filter_cutoff:g} Hz) must be below half of "
                f"working_rate ({self.working_rate:g} Hz)."
            )

    @property
    def checks_artefacts(self) -> bool:
        """Whether artefacts are sought, be it only to keep them out of the SCRs."""
        return self.artefacts

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Self:
        """Build the options, naming the likely spelling of any unknown keyword."""
        known = [spec.name for spec in fields(cls)]
        for name in keywords:
            if name not in known:
                hint = "".join(f" Did you mean {m!r}?" for m in difflib.get_close_matches(name, [*known, "unit"], 1))
                raise TypeError(f"Unknown option {name!r}.{hint} This method takes: {', '.join(known)}.")
        return cls(**keywords)


@dataclass(frozen=True, kw_only=True)
class OspedaOptions(Options):
    """Options of ``method="ospeda"``; the defaults are the paper's.

    Attributes
    ----------
    scr_threshold : float, default 0.01
        Smallest SCR amplitude, in µS. Noise and a coarse converter raise it; the size of other responses does not.
    scoring : {"trough_to_peak", "model"}
        Whether SCRs are measured on the signal, or each on its own, as the fit separates them.
    exclude : sequence of (float, float)
        Start and stop, in s, of spans to treat as gaps.
    fill_gaps : bool, default False
        Fill gaps and artefacts, instead of NaN. The tonic goes straight across. The phasic component and the driver
        are the fit's own, or 0 in a long gap.
    max_gap : float, default 5
        Longest gap that is bridged, in s. After a longer one, the published fit and the search for SCRs restart.
    min_level, max_level : float, default 0.05 and 60
        The range of skin, in µS. Outside it, the sensor is off the skin or saturated.
    working_rate : float, default 4
        Rate of the fit, in Hz. Slower input is fitted at its own rate.
    filter_order, filter_cutoff, filter_ripple : int, float, float, default 8, 1.6 and 0.05
        The Chebyshev I anti-alias filter: order, cutoff in Hz, ripple in dB.
    artefacts : bool, default False
        Whether to find artefacts and treat them as gaps.
    detrend_order : int, default 2
        Degree of the polynomial removed before valleys are sought.
    valley_prominence, valley_distance : float, default 0.05 and 20
        Least prominence of a valley, in µS, and least distance between two, in s.
    control_interval : float, default 20
        A window of this length, in s, without a valley gets its minimum as a control point; 0 for none.
    control_spacing : float, default 5
        Least distance between control points, in s.
    max_lag : float, default 1
        Longest delay in the lag matrix, in s.
    rcond_limit, projection_ridge : float, default 1e-8 and 0.01
        Below this reciprocal condition number, the projection takes this ridge (Eq. 4).
    baseline_percentile : float, default 5
        Percentile of (signal − tonic) that is added to the tonic.
    tau_rise, tau_decay : float, default 0.7 and 2
        Time constants of the kernel, in s (Eq. 11).
    driver_ridge : float, default 0.01
        λ of the deconvolution (Eq. 13).
    impulse_threshold, impulse_distance : float, default 0.01 and 5
        Least height of an impulse, in µS, and least distance between two, in s.
    check_artefacts : bool, default True
        Without ``artefacts``: whether to seek them all the same, to warn of them and to keep them out of the SCRs.
    """

    detrend_order: int = _number(2, 0, 5)
    valley_prominence: float = _number(0.05)
    valley_distance: float = _number(20.0)
    control_interval: float = _number(20.0)
    control_spacing: float = _number(5.0)
    max_lag: float = _number(1.0, high=5)
    rcond_limit: float = _number(1e-8, high=1, strict=True)
    projection_ridge: float = _number(0.01, strict=True)
    baseline_percentile: float = _number(5.0, high=100)
    tau_rise: float = _number(0.7, 0.01, 10)
    tau_decay: float = _number(2.0, 0.01, 60)
    driver_ridge: float = _number(0.01, 1e-8)
    impulse_threshold: float = _number(0.01)
    impulse_distance: float = _number(5.0)
    check_artefacts: bool = True

    @property
    def checks_artefacts(self) -> bool:
        """Whether artefacts are sought, be it only to keep them out of the SCRs."""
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
        Smallest SCR amplitude, in µS. Noise and a coarse converter raise it; the size of other responses does not.
    scoring : {"trough_to_peak", "model"}
        Whether SCRs are measured on the signal, or each on its own, as the fit separates them.
    exclude : sequence of (float, float)
        Start and stop, in s, of spans to treat as gaps.
    fill_gaps : bool, default False
        Fill gaps and artefacts, instead of NaN. The tonic goes straight across. The phasic component and the driver
        are the fit's own, or 0 in a long gap.
    max_gap : float, default 5
        Longest gap that is bridged, in s. After a longer one, the published fit and the search for SCRs restart.
    min_level, max_level : float, default 0.05 and 60
        The range of skin, in µS. Outside it, the sensor is off the skin or saturated.
    working_rate : float, default 4
        Rate of the fit, in Hz. Slower input is fitted at its own rate.
    filter_order, filter_cutoff, filter_ripple : int, float, float, default 8, 1.6 and 0.05
        The Chebyshev I anti-alias filter: order, cutoff in Hz, ripple in dB.
    artefacts : bool, default True
        Whether to find artefacts and treat them as gaps.
    impulse_threshold : float, default 0.01
        Least amplitude of an impulse, in µS. Noise raises it.
    """

    artefacts: bool = True
    impulse_threshold: float = _number(0.01)


def _check_spans(spans: Any) -> Spans:
    if isinstance(spans, tuple) and not spans:
        return ()
    advice = f"exclude must be a list of (start, stop) in seconds, each with start < stop, got {spans!r:.200}."
    try:
        edges = np.atleast_2d(np.asarray(() if spans is None else spans, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(advice) from error
    are_spans = edges.shape[1:] == (2,) and np.all(edges[:, 0] < edges[:, 1])
    if edges.size and not are_spans:
        raise ValueError(advice)
    finite = np.nan_to_num(edges).clip(-1e9, 1e9).reshape(-1, 2)
    return tuple(sorted((start, stop) for start, stop in finite.tolist()))


def check_number(
    name: str, value: Any, low: float = 0, high: float = math.inf, *, strict: bool = False, whole: bool = False
) -> float:
    """Return `value` as a plain number, or raise an error that names it and its range."""
    name = named(name)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, float | int | Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high) or (strict and number == low):
        upper = f" and at most {high:g}" if math.isfinite(high) else " and finite"
        raise ValueError(f"{name} must be {'above' if strict else 'at least'} {low:g}{upper}, got {value}.")
    if whole and not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value}.")
    return int(number) if whole else number
