"""Means from Tables III and IV of Lee, Kong and Chon (2026, arXiv:2604.07521), at clean / 30 / 20 / 10 dB."""

PUBLISHED = {
    "ospEDA": {
        "tonic_rmse": [0.102, 0.100, 0.131, 0.292],
        "phasic_rmse": [0.105, 0.103, 0.132, 0.293],
        "f1": [0.717, 0.638, 0.617, 0.573],
    },
    "cvxEDA": {
        "tonic_rmse": [0.032, 0.050, 0.456, 4.330],
        "phasic_rmse": [0.034, 0.051, 0.456, 4.331],
        "f1": [0.222, 0.236, 0.183, 0.152],
    },
}
