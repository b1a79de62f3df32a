"""The examples of NeuroKit's own docstrings and tutorials, whose responses are ten times as quick as skin's."""

import warnings

import neurokit2 as nk
import numpy as np
import pytest

import neurokit_ospeda as osp

EXAMPLES = [
    {"duration": 40, "sampling_rate": 250, "scr_number": 3},
    {"duration": 15, "sampling_rate": 1000, "scr_number": 3},
    {"duration": 10, "sampling_rate": 1000, "scr_number": 1},
    {"duration": 10, "sampling_rate": 250, "scr_number": 2, "drift": 0.01},
    {"duration": 10, "sampling_rate": 250, "scr_number": 3, "drift": 0.01},
    {"duration": 30, "sampling_rate": 100, "scr_number": 5, "drift": 0.1, "noise": 0},
    {"duration": 30, "sampling_rate": 250, "scr_number": 5, "drift": 0.1},
]
examples = pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: "-".join(map(str, example.values())))


def chain(eda, rate, method, column=False):
    frame = nk.eda_phasic(eda, rate, method=method)
    return nk.eda_peaks(frame["EDA_Phasic"].to_numpy() if column else frame, rate, method=method)


RECIPES = {
    "eda_process": lambda eda, rate, method: nk.eda_process(eda, rate, method=method),
    "bio_process": lambda eda, rate, method: nk.bio_process(eda=eda, sampling_rate=rate, method=method),
    "frame": lambda eda, rate, method: chain(nk.eda_clean(eda, rate), rate, method),
    "column": lambda eda, rate, method: chain(nk.eda_clean(eda, rate), rate, method, column=True),
    "standardised": lambda eda, rate, method: chain(nk.standardize(eda), rate, method),
}


def count_and_notes(recipe, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        count = len(RECIPES[recipe](*arguments)[1]["SCR_Peaks"])
    return count, [str(each.message) for each in caught if each.category is osp.OspedaWarning]


@examples
def test_each_recipe_counts_right_and_says_no_more_than_it_must(example, method):
    for seed in range(100, 112):
        eda = nk.eda_simulate(**example, random_state=seed)
        for recipe in RECIPES:
            count, notes = count_and_notes(recipe, eda, example["sampling_rate"], method)
            assert count == example["scr_number"], (seed, recipe)
            if recipe == "standardised":
                [note] = notes
                assert "unit='a.u.'" in note and len(note) < 200
            else:
                assert not notes, (seed, recipe)


def test_a_clean_signal_is_never_told_of_noise(textbook, method):
    trains = [textbook(50, np.arange(2, 58, apart), [2] * len(np.arange(2, 58, apart)), 60) for apart in (2, 3, 5, 8)]
    trains += [nk.eda_simulate(60, None, 50, 0, count, 0, random_state=count) for count in (6, 12, 20)]
    for eda in trains:
        assert not any("Noise" in note for note in count_and_notes("eda_process", eda, 50, method)[1])


@pytest.mark.parametrize("size", [0.04, 0.05, 0.1])
def test_small_responses_in_the_phasic_column_alone(textbook, method, size):
    eda = textbook(20, np.arange(17, 250, 20), [size] * 12, 270, noise=0.003, taus=(0.7, 3))
    assert len(chain(eda, 20, method, column=True)[1]["SCR_Peaks"]) == 12
