"""Access to NeuroKit's own functions, whether or not `patch` has changed them."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

# A patched function keeps an unpatched copy of itself under this attribute.
ORIGINAL_ATTRIBUTE = "_neurokit_original"


def original(name: str) -> Callable[..., Any]:
    """Return the unpatched version of a NeuroKit function, even if a script has rebound its name."""
    function = defined_function(name) or getattr(import_module("neurokit2"), name)
    return getattr(function, ORIGINAL_ATTRIBUTE, function)


def defined_function(name: str) -> Any:
    """Return a function from the NeuroKit module that defines it, or None if it is no longer there.

    NeuroKit has one module per function: ``eda_peaks`` is defined in ``neurokit2.eda.eda_peaks``.
    """
    import_module("neurokit2")
    subpackage = name.partition("_")[0]
    module = sys.modules.get(f"neurokit2.{subpackage}.{name}")
    return getattr(module, name, None)
