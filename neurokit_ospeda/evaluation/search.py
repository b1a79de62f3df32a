"""The parameter search of the paper's Table II."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from ..core.pipeline import decompose
from .scores import score_simulation
from .simulation import Simulation, simulate


class _Stage(NamedTuple):
    """One stage of the search."""

    grid: Mapping[str, Sequence[Any]]  # the values to try for each option
    score: str  # the key of `score_simulation` to optimise


# The ranges come from the paper's Table II. It gives no steps, so those were chosen.
_PAPER_STAGES = [
    _Stage(
        grid={
            "valley_distance": [0, 10, 20, 30],
            "valley_prominence": [0.001, 0.01, 0.05, 0.1],
            "control_interval": [0, 10, 20, 30],
        },
        score="phasic_corr",
    ),
    _Stage(grid={"driver_ridge": [0.001, 0.01, 0.1, 1], "impulse_distance": [0, 1, 2, 3, 5, 7, 10]}, score="f1"),
]


def search_parameters(
    simulations: Sequence[Simulation] | None = None,
    stages: Sequence[tuple[Mapping[str, Sequence[Any]], str]] | None = None,
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Search the options of ``"ospeda"`` on a grid, stage by stage.

    Parameters
    ----------
    simulations : sequence of Simulation, optional
        By default, 100 of the paper's at 20 dB.
    stages : sequence of (grid, score), optional
        A grid maps options to their values, in the options' units. The score is a key of
        `score_simulation`; an RMSE is minimised and any other maximised. Each stage keeps the winners of
        those before. By default, Table II: valleys by phasic correlation, then the driver by F1.

    Returns
    -------
    best : dict
        The winning options, ready for ``decompose(..., **best)``.
    table : DataFrame
        A row per combination: ``stage``, the options, and the mean of every score.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> simulations = [osp.simulate(snr=20, seed=seed) for seed in range(3)]
    >>> best, scores = osp.search_parameters(simulations, [({"driver_ridge": [0.01, 1]}, "f1")])
    >>> list(best)
    ['driver_ridge']
    """
    if simulations is None:
        simulations = [simulate(snr=20, seed=seed) for seed in range(100)]
    if not simulations:
        raise ValueError("simulations is empty. Pass at least one result of simulate().")
    if stages is None:
        stages = _PAPER_STAGES

    best: dict[str, Any] = {}
    rows = []
    for stage, (grid, score) in enumerate(stages):
        # Try every combination of this stage's values, together with the best options of the earlier stages.
        candidates = [best | dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
        stage_scores = []
        for options in candidates:
            means = _mean_scores(simulations, options)
            if score not in means:
                raise ValueError(f"Unknown score {score!r}. Choose one of: {', '.join(means.index)}.")
            stage_scores.append(means[score])
            rows.append({"stage": stage, **options, **means})
        # Of equally good candidates, the first wins.
        best_score = min(stage_scores) if score.endswith("rmse") else max(stage_scores)
        best = candidates[stage_scores.index(best_score)]
    return best, pd.DataFrame(rows)


def _mean_scores(simulations: Sequence[Simulation], options: dict[str, Any]) -> pd.Series:
    """Decompose each simulation with the given options, and return the mean of every score."""
    scores = []
    for simulation in simulations:
        result = decompose(simulation.eda, simulation.sampling_rate, **options)
        scores.append(score_simulation(result, simulation))
    return pd.DataFrame(scores).mean()
