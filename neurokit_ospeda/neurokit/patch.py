"""Make our methods available in NeuroKit's own functions. NeuroKit has no plugin interface, so they are patched.

NeuroKit's functions are bound in many of its modules, and in every script that has imported them by name. Rebinding
``neurokit2.eda_process`` would miss those references. Instead, the code of each function object is replaced by a call
of `dispatch`, and a copy with the old code serves NeuroKit's own methods (see `originals`). No name in NeuroKit is
added, removed or rebound.

The registration has a state: off, on, or on with one of our methods as the default. A patch only affects one process,
and a worker without it would silently use another method. The state therefore reaches workers by three routes:

1. `multiprocessing` passes an `_Inheritance` to every process that it starts.
2. A pickled ``neurokit2`` module is unpickled by `_restore`, which receives the sender's state.
3. A patched function is pickled as ``<name>__<state>`` of this module, which `__getattr__` resolves.

Pickles refer to this module, and to `dispatch`, `_inherit`, `_restore` and `_with_default`, by name.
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
from typing import Any, NamedTuple

import wrapt

from ..core.fit_settings import DefaultMethod
from ..core.messages import warn
from ..core.pipeline import METHODS, resolve_method
from . import epochs, peaks, process
from .arguments import is_ours
from .originals import ORIGINAL_ATTRIBUTE, defined_function, original


class _Target(NamedTuple):
    """A function of NeuroKit's that is patched."""

    module: ModuleType  # holds our version, under the same name
    parameters: list[str]  # the leading parameters of NeuroKit's version, on whose order we rely


_TARGETS = {
    "eda_phasic": _Target(process, ["eda_signal", "sampling_rate", "method"]),
    "eda_process": _Target(process, ["eda_signal", "sampling_rate", "method", "report"]),
    "bio_process": _Target(process, ["ecg", "rsp", "eda", "emg", "ppg", "eog", "keep", "sampling_rate"]),
    "eda_peaks": _Target(peaks, ["eda_phasic", "sampling_rate", "method", "amplitude_min"]),
    "eda_findpeaks": _Target(peaks, ["eda_phasic", "sampling_rate", "method", "amplitude_min"]),
    "eda_eventrelated": _Target(epochs, ["epochs", "silent"]),
}
# These frameworks start their workers as separate programs, which `multiprocessing` does not know to be workers.
_FRAMEWORKS = {"dask", "distributed", "ipyparallel", "mpi4py", "pyspark", "ray"}

# The state of the registration is one of these two, or the name of our method that is NeuroKit's default.
_OFF = "off"
_ON = "on"
# Reading the earlier value keeps the state when this module is reloaded.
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
        state = resolve_method(default, {})[0]
    elif default:
        state = "ospeda"
    else:
        state = _ON
    _change_state(state)


def unregister() -> None:
    """Restore NeuroKit's own behaviour. This package's functions keep working.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> osp.unregister()  # NeuroKit as it was
    >>> osp.register()  # the state after import
    """
    _change_state(_OFF)


def install() -> None:
    """Patch NeuroKit according to the current state: now if it has been imported, and otherwise when it is."""
    wrapt.register_post_import_hook(_patch_functions, "neurokit2")


def dispatch(name: str, args: tuple[Any, ...], kwargs: dict[str, Any], state: str | None = None) -> Any:
    """Route a call of a patched function to our version or to NeuroKit's.

    Our version is used if the call names one of our methods, or if it names none and one of ours is the default.

    Parameters
    ----------
    name : str
        The function that was called.
    args, kwargs : tuple, dict
        The arguments of the call.
    state : str, optional
        The state of the registration to apply. By default, that of this process.

    Returns
    -------
    object
        What the chosen version returns.
    """
    target = _TARGETS[name]
    our_version = getattr(target.module, name)
    if name == "eda_eventrelated":
        # It has no `method`. Our version inspects the epochs, and passes on those that are not ours.
        return our_version(*args, **kwargs)

    state = state or _state
    arguments = dict(zip(target.parameters, args, strict=False)) | kwargs
    names_no_method = "method" not in arguments and arguments.get("method_phasic", "default") == "default"
    if state in METHODS and names_no_method:
        return our_version(*args, **kwargs, method=DefaultMethod(state))
    if is_ours(arguments.get("method")) or is_ours(arguments.get("method_phasic")):
        return our_version(*args, **kwargs)
    if name == "bio_process" and "method" in arguments:
        # NeuroKit's version takes no method at all.
        return our_version(*args, **kwargs)

    if target.module is peaks and "eda_phasic" in arguments:
        # NeuroKit's peak detectors can fail on our phasic component, so they need a fallback.
        other_keywords = {key: value for key, value in kwargs.items() if key != "eda_phasic"}
        return peaks.detect_with_fallback(name, arguments["eda_phasic"], *args[1:], **other_keywords)
    return original(name)(*args, **kwargs)


def _change_state(state: str) -> None:
    """Set the state at the user's request, and warn if running workers will keep another default."""
    changes_default = state != _state and (state in METHODS or _state in METHODS)
    if changes_default:
        worker_types = {type(worker).__name__ for worker in multiprocessing.active_children()}
        advice = "Set the default before starting them, or name the method in the call."
        if worker_types - {"LokyProcess"}:
            warn(f"Worker processes that are already running keep their old default method. {advice}")
        elif worker_types:
            # joblib's workers stay alive after any job, and mostly receive the state with the next one.
            # That does not merit a warning.
            logging.getLogger("neurokit_ospeda").warning(
                "joblib's running workers keep their old default method in functions of your own modules. %s", advice
            )
    _set_state(state)


def _set_state(state: str) -> None:
    """Set the state of this process, and of the processes that it starts from now on."""
    global _state
    _state = state
    # multiprocessing hands this private dict to each process that it starts, by pickling it if necessary.
    inherited_config = getattr(multiprocessing.current_process(), "_config", {})
    inherited_config[__name__] = _Inheritance()
    install()


def _patch_functions(neurokit: ModuleType) -> None:
    """Give each target the code that the current state calls for. Calling this again does no harm."""
    for name, target in _TARGETS.items():
        function = defined_function(name)

        # The first time, check the function and keep a copy of it.
        if not hasattr(function, ORIGINAL_ATTRIBUTE):
            public_function = getattr(neurokit, name, None)
            if not (_can_be_patched(function, target.parameters) and _accepts(public_function, target.parameters)):
                alternative = "score_trials" if name == "eda_eventrelated" else name
                warn(
                    f"NeuroKit {getattr(neurokit, '__version__', '')} has moved or changed {name}, so ospEDA cannot "
                    f"be registered there. Call neurokit_ospeda.{alternative} instead, or update neurokit-ospeda."
                )
                continue
            copy = FunctionType(function.__code__, function.__globals__, name, function.__defaults__)
            copy.__kwdefaults__ = function.__kwdefaults__
            setattr(function, ORIGINAL_ATTRIBUTE, copy)
            # NeuroKit inspects its own signatures, and `inspect.signature` follows this attribute.
            function.__wrapped__ = copy

        if _state == _OFF:
            unpatched = getattr(function, ORIGINAL_ATTRIBUTE)
            function.__code__ = unpatched.__code__
            function.__kwdefaults__ = unpatched.__kwdefaults__
        else:
            function.__code__ = _patched_body.__code__.replace(co_name=name)
            function.__kwdefaults__ = {"_dispatch": partial(dispatch, name)}

        # Pickle stores a function under these two names, so they lead it to our `__getattr__`.
        function.__module__ = __name__
        function.__qualname__ = f"{name}__{_state}"
    neurokit.__class__ = _PicklableModule


def _patched_body(*args: Any, _dispatch: Callable[..., Any], **kwargs: Any) -> Any:
    """Provide the code of a patched function. It runs with NeuroKit's globals, so `_dispatch` comes as a default."""
    return _dispatch(args, kwargs)


def _can_be_patched(function: Any, parameters: list[str]) -> bool:
    """Return whether a function has the expected leading parameters, and code that can be replaced."""
    # Python only accepts new code with as many closure variables as the old, and ours has none.
    if not isinstance(function, FunctionType) or function.__closure__:
        return False
    actual_parameters = list(inspect.signature(function).parameters)
    return actual_parameters[: len(parameters)] == parameters


def _accepts(public_function: Any, parameters: list[str]) -> bool:
    """Return whether a function accepts this many positional arguments. It may be a script's own wrapper."""
    try:
        inspect.signature(public_function).bind_partial(*parameters)
    except (TypeError, ValueError):
        return False
    return True


class _Inheritance:
    """An object whose unpickling sets the state of the registration to that of the process which pickled it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _inherit, (_state,)


class _PicklableModule(ModuleType):
    """The class given to the ``neurokit2`` module, so that it is pickled together with the state."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_state,)


def _inherit(state: str) -> _Inheritance:
    """Unpickle an `_Inheritance`."""
    _set_state(state)
    return _Inheritance()


def _restore(state: str) -> ModuleType:
    """Unpickle the ``neurokit2`` module. A worker adopts the sender's state, and any other process keeps its own."""
    neurokit = import_module("neurokit2")
    if state == _state:
        return neurokit
    if _is_worker():
        _set_state(state)
    elif state in METHODS:
        warn(
            f"This was pickled with {state!r} as NeuroKit's default, which it is not in this process. "
            f"To make it so, call neurokit_ospeda.register(default={state!r})."
        )
    return neurokit


def _is_worker() -> bool:
    """Return whether `multiprocessing` started this process, or its main program belongs to one of `_FRAMEWORKS`."""
    if multiprocessing.parent_process() is not None:
        return True
    program = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    if program.name in _FRAMEWORKS:
        return True
    for name in _FRAMEWORKS:
        package_folders = getattr(sys.modules.get(name), "__path__", ())
        if any(Path(folder) in program.parents for folder in package_folders):
            return True
    return False


def _with_default(name: str, state: str, /, *args: Any, **kwargs: Any) -> Any:
    """Call a patched function as if the registration had the given state."""
    return dispatch(name, args, kwargs, state)


def __getattr__(pickled: str) -> Any:
    """Unpickle a patched function, which was stored under the name ``<name>__<state>``."""
    name, _, state = pickled.partition("__")
    if name not in _TARGETS or state not in (_OFF, _ON, *METHODS):
        raise AttributeError(f"module {__name__!r} has no attribute {pickled!r}")
    if state != _state and state in METHODS and not _is_worker():
        # The function keeps the default with which it was pickled, without changing that of the user's process.
        return partial(_with_default, name, state)
    _restore(state)
    return defined_function(name)
