"""Accuracy against ground truth."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from peers import METHODS, above, attempt, settings_of
from published import PUBLISHED
from report import each, table

import neurokit_ospeda as osp
from neurokit_ospeda.evaluation.scores import score_components, score_events

SNRS = [None, 30, 20, 10]
FIRST_SEED = 2000  # the methods were developed on lower ones
TITLES = {
    "tonic_rmse": "Tonic RMSE (µS)",
    "phasic_rmse": "Phasic RMSE (µS)",
    "f1": "Impulse F1",
    "onset_f1": "SCR onset F1",
}


def score(model, name, level, seed):
    truth = osp.simulate(snr=SNRS[level], seed=seed, model=model)
    output = attempt(name, truth.eda, 4)
    row = {"method": name, "level": level, "failed": output is None}
    if output is not None:
        error = (output.tonic - truth.tonic) ** 2
        row |= score_components(output.tonic, output.phasic, truth)
        row |= score_events(*output.impulses, truth.impulses["time"]) if output.impulses else {}
        for setting in settings_of(name):
            row[f"onsets at {setting}"] = score_events(*above(output.scrs, *setting), truth.impulses["onset"])["f1"]
        row |= {"edge": np.nanmean([error[:80], error[-80:]]) ** 0.5, "interior": np.nanmean(error[80:-80]) ** 0.5}
    return row


def cell(values, best=(), digits=3):
    if np.isnan(values).all():
        return "–"
    texts = [f"{value:.{digits}f}" for value in values]
    return " / ".join(
        f"**{text}**" if index < len(best) and text == f"{best[index]:.{digits}f}" else text
        for index, text in enumerate(texts)
    )


def tables(scores, means, published):
    failures, rows = scores.groupby("method")["failed"].sum(), []
    best = {name: means[name].groupby("level").agg("min" if "rmse" in name else "max").tolist() for name in TITLES}
    for name in METHODS:
        title = name + (f" (failed on {failures[name]})" if failures[name] else "")
        rows.append([title, *(cell(means.loc[name, column].to_numpy(), best[column]) for column in TITLES)])
    for name, figures in published.items():
        rows.append([f"*{name}, published*", *(cell(figures.get(column, [np.nan])) for column in TITLES)])
    ours = means.loc[[("ospeda", 2), ("ospeda_adaptive", 2)]]
    ends, recall = (" and ".join(f"{value:.2f}" for value in ours[column]) for column in ("ends", "recall"))
    text = (
        f"At 20 dB, the tonic RMSE at the ends is {ends} times that in the interior, for ospeda and ospeda_adaptive "
        f"respectively. The recall of their impulses is {recall}."
    )
    return f"{table(['Method', *TITLES.values()], rows)}\n\n{text}"


def run(folder, count, jobs):
    figure, texts = Figure(figsize=(10, 6.5), layout="constrained"), {}
    for model, panels in zip(("paper", "hard"), figure.subplots(2, 2, sharex=True), strict=True):
        cases = [
            (model, name, level, FIRST_SEED + seed) for seed in range(count) for name in METHODS for level in range(4)
        ]
        scores = pd.DataFrame(each(score, cases, f"{model} simulation", jobs))
        means = scores.groupby(["method", "level"]).mean().eval("ends = edge / interior")
        means["onset_f1"] = means.filter(like="onsets at").max(axis=1)
        texts[model] = tables(scores, means, PUBLISHED if model == "paper" else {})
        for axes, column in zip(panels, ("phasic_rmse", "onset_f1"), strict=True):
            for name in METHODS:
                axes.plot(
                    ["clean", "30 dB", "20 dB", "10 dB"],
                    means.loc[name, column],
                    "o-",
                    label=name,
                    lw=2.5 if "osp" in name else 1,
                    ms=4,
                )
            axes.set(title=f"{TITLES[column]}, {model} simulation", yscale="log" if "rmse" in column else "linear")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
    figure.savefig(folder / "figures/accuracy.png", dpi=90)

    truth = osp.simulate(180, snr=30, seed=FIRST_SEED + 1, model="hard")
    example = osp.decompose(truth.eda, 4, "ospeda_adaptive", scoring="model").plot()
    example.axes[0].plot(np.arange(truth.eda.size) / 4, truth.tonic, "C1--", lw=1, label="True tonic")
    example.axes[0].legend(handles=example.axes[0].lines[-1:], frameon=False)
    example.savefig(folder / "figures/example.png", dpi=90)
    return texts
