"""The module in which pickles and warning filters of releases up to 0.3 look for the warning's class."""

from .messages import OspedaWarning

__all__ = ["OspedaWarning"]
