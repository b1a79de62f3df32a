"""All patching of NeuroKit, which has no plugin interface.

Its three entry points are bound in many modules, and in every script that has imported them by name. So
instead of rebinding names, each function object gets a new body that calls `dispatch`, while a copy of
the old one serves NeuroKit's own methods.

A patch holds for one process. So that workers never fall back to another method in silence, the
functions and the ``neurokit2`` module pickle as references to this module that carry the registration.
"""

import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import wrapt

from ..core.common import warn
from ..core.pipeline import METHODS, resolve_method

# The leading parameters that we rely on.
_TARGETS = {
    "eda_phasic": ["eda_signal", "sampling_rate", "method"],
    "eda_process": ["eda_signal", "sampling_rate", "method", "report"],
    "bio_process": ["ecg", "rsp", "eda", "emg", "ppg", "eog", "keep", "sampling_rate"],
}
_OFF, _ON = "off", "on"  # the other states are the names of our methods, as the default

_state = _OFF
_patched: dict[str, tuple[FunctionType, FunctionType]] = {}  # NeuroKit's function, and its untouched copy


def register(default: bool | str = False) -> None:
    """Make ``method="ospeda"`` and ``"ospeda_adaptive"`` available in NeuroKit.

    Importing the package does this. NeuroKit may be imported before or after.

    Parameters
    ----------
    default : bool or str
        True also makes ospEDA the default of ``eda_phasic``, ``eda_process`` and ``bio_process``;
        a method's name makes that method the default. Calls that name a method keep it.
    """
    if isinstance(default, str):
        _set_state(resolve_method(default, {})[0])
    else:
        _set_state("ospeda" if default else _ON)


def unregister() -> None:
    """Restore NeuroKit's own behaviour. This package's functions keep working."""
    _set_state(_OFF)


def original(name: str) -> Callable[..., Any]:
    """Return one of NeuroKit's functions as NeuroKit wrote it."""
    current = getattr(import_module("neurokit2"), name)
    return _patched[name][1] if name in _patched else current


def dispatch(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Send a call of a patched function to NeuroKit or to us."""
    named = {**dict(zip(_TARGETS[name], args, strict=False)), **kwargs}
    if _state in METHODS and "method" not in named:
        kwargs = named = {**kwargs, "method": _state}
    chosen = {str(named.get(key)).lower() for key in ("method", "method_phasic")}
    if _state == _OFF or chosen.isdisjoint(METHODS):
        return original(name)(*args, **kwargs)
    return getattr(import_module(".process", __package__), name)(*args, **kwargs)


def _set_state(state: str) -> None:
    global _state
    _state = state
    wrapt.register_post_import_hook(_apply, "neurokit2")  # runs at once if NeuroKit is loaded


def _apply(host: ModuleType) -> None:
    for name, parameters in _TARGETS.items():
        function = getattr(host, name, None)
        if name not in _patched:
            if not _is_as_expected(function, parameters):
                warn(
                    f"NeuroKit {getattr(host, '__version__', '')} has moved or changed {name}, so ospEDA cannot "
                    f"be registered there. Call neurokit_ospeda.{name} instead, or update neurokit-ospeda."
                )
                continue
            assert isinstance(function, FunctionType)
            copy = FunctionType(function.__code__, function.__globals__, name, function.__defaults__)
            copy.__kwdefaults__ = function.__kwdefaults__
            _patched[name] = (function, copy)
        function, copy = _patched[name]
        source = (
            f"lambda *args, **kwargs: __import__({__name__!r}, fromlist=['dispatch']).dispatch({name!r}, args, kwargs)"
        )
        function.__code__ = copy.__code__ if _state == _OFF else eval(source).__code__.replace(co_name=name)
        function.__dict__["__wrapped__"] = copy  # NeuroKit reads its own signatures
        function.__module__, function.__qualname__ = __name__, f"{name}__{_state}"
    host.__class__ = _Host


def _is_as_expected(function: Any, parameters: list[str]) -> bool:
    if not isinstance(function, FunctionType) or function.__closure__:
        return False
    return list(inspect.signature(function).parameters)[: len(parameters)] == parameters


class _Host(ModuleType):
    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_state,)


def _restore(state: str) -> ModuleType:
    """Bring a worker's NeuroKit into the state of the process that sent the job."""
    import_module("neurokit2")
    if state != _state:
        _set_state(state)
    return sys.modules["neurokit2"]


def __getattr__(pickled: str) -> Any:
    name, _, state = pickled.partition("__")
    if name not in _TARGETS or state not in (_OFF, _ON, *METHODS):
        raise AttributeError(f"module {__name__!r} has no attribute {pickled!r}")
    return getattr(_restore(state), name)
