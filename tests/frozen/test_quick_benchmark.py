"""The quick benchmark's verdicts."""

import pandas as pd
import quick


def test_a_figure_is_judged_in_its_own_direction():
    figures = pd.DataFrame({"now": [0.8, 0.8, 0.89, 2.0], "better": ["higher", "lower", "higher", ""]})
    assert quick.judged(figures, pd.Series([0.9] * 4))["verdict"].tolist() == ["WORSE", "better", "", ""]
