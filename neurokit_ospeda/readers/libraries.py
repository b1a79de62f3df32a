"""The libraries of the ``formats`` extra."""

from importlib import import_module
from types import ModuleType


def library(name: str, files: str) -> ModuleType:
    """Import the library that reads some kind of `files`, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        package = {"odf": "odfpy"}.get(name, name.partition(".")[0])
        raise ValueError(
            f"Reading {files} needs {package}: pip install {package}. "
            "Installing neurokit-ospeda[formats] brings every reader."
        ) from error
