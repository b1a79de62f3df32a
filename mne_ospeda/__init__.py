"""ospEDA for MNE-Python: decompose the EDA channels of a Raw."""

from .stream import follow_eda
from .tables import find_scrs, score_trials
from .transform import decompose_eda
from .viz import plot_eda, plot_scalings

__all__ = ["decompose_eda", "find_scrs", "follow_eda", "plot_eda", "plot_scalings", "score_trials"]
