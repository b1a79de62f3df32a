"""ospEDA for MNE-Python: decompose the EDA channels of a Raw."""

from .fits import get_decomposition
from .stream import follow_eda
from .tables import find_scrs, score_intervals, score_trials
from .transform import decompose_eda
from .viz import plot_eda, plot_scalings, plot_trials

__all__ = [
    "decompose_eda",
    "find_scrs",
    "follow_eda",
    "get_decomposition",
    "plot_eda",
    "plot_scalings",
    "plot_trials",
    "score_intervals",
    "score_trials",
]
