import numpy as np
import pandas as pd
import pytest

import neurokit_ospeda as osp

TRIALS = pd.DataFrame(
    {
        "subject": ["a"] * 5 + ["b"] * 2,
        "condition": list("xxxyyxy"),
        "magnitude": [4, 0, np.nan, 1, 1, 0, 0],
        "valid": [True, True, False, True, True, True, True],
    },
    index=[0] * 7,
)


@pytest.mark.parametrize(
    ("transform", "means"),
    [
        (None, [2, 1, 0, 0]),
        ("sqrt", [1, 1, 0, 0]),
        ("log", [np.log(5) / 2, np.log(2), 0, 0]),
        ("range", [0.5, 0.25, np.nan, np.nan]),
        ("z", [0.5 / np.sqrt(3), -0.5 / np.sqrt(3), np.nan, np.nan]),
    ],
)
def test_means_and_counts(transform, means):
    table = osp.summarise_trials(TRIALS, transform=transform)
    assert list(table) == ["subject", "condition", "mean", "n_valid", "n_responses"]
    np.testing.assert_allclose(table["mean"], means)
    assert table["n_valid"].tolist() == [2, 2, 1, 1] and table["n_responses"].tolist() == [1, 2, 0, 0]


def test_a_value_without_a_root_voids_its_cell_instead_of_dropping_out():
    table = osp.summarise_trials(TRIALS.assign(change=TRIALS["magnitude"] - 1), value="change", transform="sqrt")
    np.testing.assert_array_equal(table["mean"], [np.nan, 0, np.nan, np.nan])


def test_mistakes():
    for options, message in [({"by": ["condition", "block"]}, "no column 'block'"), ({"transform": "ln"}, "sqrt")]:
        with pytest.raises(ValueError, match=message):
            osp.summarise_trials(TRIALS, **options)
