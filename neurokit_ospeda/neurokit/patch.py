"""All patching of NeuroKit, which has no plugin interface.

Its functions are bound in many modules, and in every script that has imported them by name. So instead
of rebinding names, each function object gets a new body that calls `dispatch`, while a copy of the old
one serves NeuroKit's own methods. No name in NeuroKit is added, removed or rebound.

A patch holds for one process. So that workers never fall back to another method in silence, the
registration travels with every process that is started, and with the functions and the ``neurokit2``
module when they are pickled.
"""

import inspect
import logging
import multiprocessing
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import wrapt

from ..core.messages import warn
from ..core.pipeline import METHODS, resolve_method

# Each function: the module with our version of it, and the leading parameters that we rely on.
_TARGETS = {
    "eda_phasic": ("process", ["eda_signal", "sampling_rate", "method"]),
    "eda_process": ("process", ["eda_signal", "sampling_rate", "method", "report"]),
    "bio_process": ("process", ["ecg", "rsp", "eda", "emg", "ppg", "eog", "keep", "sampling_rate"]),
    "eda_peaks": ("peaks", ["eda_phasic", "sampling_rate", "method", "amplitude_min"]),
    "eda_findpeaks": ("peaks", ["eda_phasic", "sampling_rate", "method", "amplitude_min"]),
    "eda_eventrelated": ("epochs", ["epochs", "silent"]),
}
_FRAMEWORKS = {"dask", "distributed", "ipyparallel", "mpi4py", "pyspark", "ray"}  # whose workers start as programs
# The states of the registration. The others are the names of our methods, as the default.
_OFF = "off"
_ON = "on"
_STOCK = "_neurokit_original"  # the attribute under which a patched function keeps its untouched copy

# It outlasts a reload of this module.
_state: str = globals().get("_state", _ON)


def register(default: bool | str = False) -> None:
    """Make ``method="ospeda"`` and ``"ospeda_adaptive"`` available in NeuroKit.

    Importing the package does this. NeuroKit may be imported before or after. Worker processes that
    are started afterwards follow.

    Parameters
    ----------
    default : bool or str
        True also makes ospEDA the default of ``eda_phasic``, ``eda_peaks``, ``eda_findpeaks``,
        ``eda_process`` and ``bio_process``; a method's name makes that method the default. Calls that
        name a method keep it.

    Examples
    --------
    >>> import neurokit2 as nk
    >>> import neurokit_ospeda as osp
    >>> osp.register(default=True)
    >>> signals, info = nk.eda_process(osp.simulate(snr=40, seed=1).eda, sampling_rate=4)
    >>> info.result.method
    'ospeda'
    >>> osp.register(default=False)
    """
    if isinstance(default, str):
        _choose(resolve_method(default, {})[0])
    else:
        _choose("ospeda" if default else _ON)


def unregister() -> None:
    """Restore NeuroKit's own behaviour. This package's functions keep working.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> osp.unregister()  # NeuroKit as it was
    >>> osp.register()  # the state after import
    """
    _choose(_OFF)


def install() -> None:
    """Bring NeuroKit into the current state, now or when it is imported."""
    wrapt.register_post_import_hook(_apply, "neurokit2")


def original(name: str) -> Callable[..., Any]:
    """Return one of NeuroKit's functions as NeuroKit wrote it, whatever a script has since bound to its name."""
    function = _defined(name) or getattr(import_module("neurokit2"), name)
    return getattr(function, _STOCK, function)


def dispatch(name: str, args: tuple[Any, ...], kwargs: dict[str, Any], state: str | None = None) -> Any:
    """Send a call of a patched function to NeuroKit or to us, by default as this process has registered."""
    module, parameters = _TARGETS[name]
    named, default = {**dict(zip(parameters, args, strict=False)), **kwargs}, state or _state
    if name == "eda_eventrelated":  # it has no method: the epochs tell whose they are
        ours = True
    elif default in METHODS and "method" not in named and named.get("method_phasic", "default") == "default":
        ours, kwargs = True, {**kwargs, "method": default}
    else:
        ours = any(str(named.get(key)).lower() in METHODS for key in ("method", "method_phasic"))
        ours |= name == "bio_process" and "method" in named  # NeuroKit's takes none
    if not ours and module == "peaks" and "eda_phasic" in named:  # NeuroKit's picker may fail on our component
        kwargs = {key: value for key, value in kwargs.items() if key != "eda_phasic"}
        return import_module(".peaks", __package__).with_host_picker(name, named["eda_phasic"], *args[1:], **kwargs)
    function = getattr(import_module(f".{module}", __package__), name) if ours else original(name)
    return function(*args, **kwargs)


def _defined(name: str) -> Any:
    """Return a function from the module of NeuroKit's that defines it; None if it has moved."""
    import_module("neurokit2")
    return getattr(sys.modules.get(f"neurokit2.{name.partition('_')[0]}.{name}"), name, None)


def _choose(state: str) -> None:
    if state != _state and not {state, _state}.isdisjoint(METHODS):
        _warn_of_running_workers()
    _set_state(state)


def _warn_of_running_workers() -> None:
    kinds = {type(worker).__name__ for worker in multiprocessing.active_children()}
    advice = "Set the default before starting them, or name the method in the call."
    if kinds - {"LokyProcess"}:
        warn(f"Worker processes that are already running keep their old default method. {advice}")
    elif kinds:  # joblib's linger after any job, and mostly follow, so this is no more than a remark
        logging.getLogger("neurokit_ospeda").warning(
            "joblib's running workers keep their old default method in functions of your own modules. %s", advice
        )


def _set_state(state: str) -> None:
    global _state
    _state = state
    # multiprocessing hands this private dict to each process that it starts, by pickling it if need be.
    getattr(multiprocessing.current_process(), "_config", {})[__name__] = _Inheritance()
    install()


def _apply(host: ModuleType) -> None:
    for name, (_, parameters) in _TARGETS.items():
        function = _defined(name)
        if not hasattr(function, _STOCK):
            if not (_is_as_expected(function, parameters) and _takes(getattr(host, name, None), parameters)):
                instead = f"Call neurokit_ospeda.{'score_trials' if name == 'eda_eventrelated' else name} instead"
                warn(
                    f"NeuroKit {getattr(host, '__version__', '')} has moved or changed {name}, so ospEDA cannot "
                    f"be registered there. {instead}, or update neurokit-ospeda."
                )
                continue
            copy = FunctionType(function.__code__, function.__globals__, name, function.__defaults__)
            copy.__kwdefaults__ = function.__kwdefaults__
            vars(function).update({_STOCK: copy, "__wrapped__": copy})  # NeuroKit reads its own signatures
        if _state == _OFF:
            stock = getattr(function, _STOCK)
            function.__code__, function.__kwdefaults__ = stock.__code__, stock.__kwdefaults__
        else:
            function.__code__ = _stand_in.__code__.replace(co_name=name)
            function.__kwdefaults__ = {"_dispatch": partial(dispatch, name)}
        function.__module__, function.__qualname__ = __name__, f"{name}__{_state}"  # where pickle finds it
    host.__class__ = _Host


def _stand_in(*args: Any, _dispatch: Callable[..., Any], **kwargs: Any) -> Any:
    """Be the body of a patched function. It runs among NeuroKit's globals, so all it needs comes as a default."""
    return _dispatch(args, kwargs)


def _is_as_expected(function: Any, parameters: list[str]) -> bool:
    if not isinstance(function, FunctionType) or function.__closure__:
        return False
    return list(inspect.signature(function).parameters)[: len(parameters)] == parameters


def _takes(public: Any, parameters: list[str]) -> bool:
    """Tell whether what NeuroKit offers under a name, perhaps a script's wrapper by now, can be called as before."""
    try:
        inspect.signature(public).bind_partial(*parameters)
    except (TypeError, ValueError):
        return False
    return True


class _Inheritance:
    """Unpickling one registers as its sender had."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _inherit, (_state,)


class _Host(ModuleType):
    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_state,)


def _inherit(state: str) -> _Inheritance:
    _set_state(state)
    return _Inheritance()


def _restore(state: str) -> ModuleType:
    """Return NeuroKit. A worker takes on the state of the job's sender; any other process keeps its own."""
    host = import_module("neurokit2")
    if state != _state and _is_worker():
        _set_state(state)
    elif state != _state and state in METHODS:
        warn(
            f"This was pickled with {state!r} as NeuroKit's default, which it is not in this process. "
            f"To make it so, call neurokit_ospeda.register(default={state!r})."
        )
    return host


def _is_worker() -> bool:
    """Tell whether this process was started by another, or runs a framework's own program."""
    program = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    folders = [Path(folder) for name in _FRAMEWORKS for folder in getattr(sys.modules.get(name), "__path__", ())]
    is_of_a_framework = program.name in _FRAMEWORKS or any(folder in program.parents for folder in folders)
    return multiprocessing.parent_process() is not None or is_of_a_framework


def _with_default(name: str, state: str, /, *args: Any, **kwargs: Any) -> Any:
    return dispatch(name, args, kwargs, state)


def __getattr__(pickled: str) -> Any:
    name, _, state = pickled.partition("__")
    if name not in _TARGETS or state not in (_OFF, _ON, *METHODS):
        raise AttributeError(f"module {__name__!r} has no attribute {pickled!r}")
    if state != _state and state in METHODS and not _is_worker():  # it does what it did, and changes nothing else
        return partial(_with_default, name, state)
    _restore(state)
    return _defined(name)
