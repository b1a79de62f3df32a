"""Import the optional libraries of the ``formats`` extra."""

from importlib import import_module
from types import ModuleType


def library(name: str, files: str) -> ModuleType:
    """Import an optional library, or raise a ValueError that says how to install it.

    `name` is the module to import, and `files` describes what needs it, such as "XDF files".
    """
    try:
        return import_module(name)
    except ImportError as error:
        # Only odfpy is installed under another name than its module's.
        package = "odfpy" if name == "odf" else name.partition(".")[0]
        raise ValueError(
            f"Reading {files} needs {package}: pip install {package}. "
            "Installing neurokit-ospeda[formats] brings every reader."
        ) from error
