"""The parameter search of the paper's Table II."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import pandas as pd

from ..core.pipeline import decompose
from .scores import score_simulation
from .simulation import Simulation, simulate

# Each stage's grid and the score that it maximises. The paper gives the ranges; the steps are ours.
_TABLE_II: list[tuple[Mapping[str, Sequence[Any]], str]] = [
    (
        {
            "valley_distance": [0, 10, 20, 30],
            "valley_prominence": [0.001, 0.01, 0.05, 0.1],
            "control_interval": [0, 10, 20, 30],
        },
        "phasic_corr",
    ),
    ({"driver_ridge": [0.001, 0.01, 0.1, 1], "impulse_distance": [0, 1, 2, 3, 5, 7, 10]}, "f1"),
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
    best: dict[str, Any] = {}
    rows = []
    for stage, (grid, score) in enumerate(_TABLE_II if stages is None else stages):
        tried = []
        for values in product(*grid.values()):
            options = best | dict(zip(grid, values, strict=True))
            scores = [score_simulation(decompose(s.eda, s.sampling_rate, **options), s) for s in simulations]
            means = pd.DataFrame(scores).mean()
            if score not in means:
                raise ValueError(f"Unknown score {score!r}. Choose one of: {', '.join(means.index)}.")
            tried.append((-means[score] if score.endswith("rmse") else means[score], options))
            rows.append({"stage": stage, **options, **means})
        best = max(tried, key=lambda entry: entry[0])[1]
    return best, pd.DataFrame(rows)
