"""ospEDA: tonic level, phasic responses and nerve driver from electrodermal activity.

Importing this package makes ``method="ospeda"`` and ``"ospeda_adaptive"`` available in NeuroKit2.
"""

from .analysis.alignment import align_events
from .analysis.contrasts import compare_conditions
from .analysis.intervals import score_intervals
from .analysis.plots import plot_trials
from .analysis.statistics import auroc, level_effect, stack_windows
from .analysis.subjects import summarise_trials
from .analysis.trials import score_trials
from .core.description import describe
from .core.messages import OspedaWarning
from .core.options import AdaptiveOptions, OspedaOptions
from .core.pipeline import decompose
from .core.prepare.units import infer_unit
from .core.result import Decomposition
from .core.version import __version__
from .evaluation.scores import score_simulation
from .evaluation.search import search_parameters
from .evaluation.simulation import Simulation, simulate
from .live.stream import Live, Update
from .neurokit.patch import install as _install
from .neurokit.patch import register, unregister
from .neurokit.peaks import eda_findpeaks, eda_peaks
from .neurokit.process import bio_process, eda_phasic, eda_process
from .readers.read import read_recording
from .readers.recording import Recording
from .study.runner import run

__all__ = [
    "AdaptiveOptions",
    "Decomposition",
    "Live",
    "OspedaOptions",
    "OspedaWarning",
    "Recording",
    "Simulation",
    "Update",
    "__version__",
    "align_events",
    "auroc",
    "bio_process",
    "compare_conditions",
    "decompose",
    "describe",
    "eda_findpeaks",
    "eda_peaks",
    "eda_phasic",
    "eda_process",
    "infer_unit",
    "level_effect",
    "plot_trials",
    "read_recording",
    "register",
    "run",
    "score_intervals",
    "score_simulation",
    "score_trials",
    "search_parameters",
    "simulate",
    "stack_windows",
    "summarise_trials",
    "unregister",
]

_install()
