import inspect
import pickle
import sys
import types

import neurokit2 as nk
import pandas as pd
import pytest

import neurokit_ospeda as osp
from neurokit_ospeda.neurokit import patch

SIGNAL = osp.simulate(60, 40, sampling_rate=20).eda
SETUP = "import numpy as np\nx = 5 + np.sin(np.arange(1200) / 30) ** 8\n"

pytestmark = pytest.mark.filterwarnings("ignore:::neurokit2")


@pytest.fixture(autouse=True)
def _restore():
    yield
    osp.register()


def uses_ospeda():
    frames = [nk.eda_phasic(SIGNAL, 20), nk.eda_process(SIGNAL, 20)[0], nk.bio_process(eda=SIGNAL, sampling_rate=20)[0]]
    return ["EDA_Driver" in frame for frame in frames]


def test_one_line_switches_a_script_and_back():
    assert uses_ospeda() == [False] * 3
    osp.register(default=True)
    assert uses_ospeda() == [True] * 3
    assert "EDA_Driver" not in nk.eda_process(SIGNAL, 20, "neurokit")[0]
    assert "EDA_Driver" not in nk.eda_process(SIGNAL, 20, method_phasic="highpass")[0]
    osp.register(default="ospeda_adaptive")
    assert "EDA_Quality" in nk.bio_process(eda=SIGNAL, sampling_rate=20)[0]
    osp.unregister()
    assert uses_ospeda() == [False] * 3
    with pytest.raises(ValueError, match="NeuroKit error"):
        nk.eda_phasic(SIGNAL, 20, method="ospeda")
    assert "EDA_Driver" in osp.bio_process(eda=SIGNAL, sampling_rate=20)[0]


def test_other_methods_are_untouched():
    def outputs():
        return [
            nk.eda_process(SIGNAL, 20)[0],
            nk.eda_phasic(SIGNAL, 20, cutoff=0.1),
            nk.eda_phasic(SIGNAL, 20, "median"),
        ]

    patched, signature = outputs(), inspect.signature(nk.eda_process)
    osp.unregister()
    assert signature == inspect.signature(nk.eda_process)
    for before, after in zip(patched, outputs(), strict=True):
        pd.testing.assert_frame_equal(before, after, check_exact=True)


@pytest.mark.parametrize("order", [1, -1])
def test_either_import_order_and_names_imported_early(python, order):
    imports = "\n".join(["from neurokit2 import eda_phasic, eda_process", "import neurokit_ospeda"][::order])
    calls = "eda_phasic(x, 20, 'ospeda'), eda_process(x, 20, 'ospeda')[0]"
    assert python(f"{SETUP}{imports}\nprint(['EDA_Driver' in f for f in ({calls})])") == "[True, True]\n"


def test_imports_load_no_host(python):
    script = (
        "import sys, neurokit_ospeda\nprint('mne' in sys.modules)\nimport mne_ospeda\nprint('neurokit2' in sys.modules)"
    )
    assert python(script).split() == ["False", "False"]


def test_workers_follow_the_registration(python):
    script = """
import neurokit2 as nk, neurokit_ospeda as osp
from joblib import Parallel, delayed

def work(x, rate, **options):
    return nk.eda_process(x, rate, **options)

def show(function, **options):
    print({"EDA_Driver" in s for s, _ in Parallel(2)(delayed(function)(x, 20, **options) for _ in range(4))})

show(work, method="ospeda")
for function in (nk.eda_process, work):
    osp.register(default=True)
    show(function)
    osp.unregister()
    show(function)
"""
    assert python(SETUP + script).split() == ["{True}", "{True}", "{False}", "{True}", "{False}"]


def test_a_changed_host_warns_and_our_functions_still_work(python):
    script = """
import warnings, neurokit2 as nk
del nk.eda_process
nk.eda_phasic = lambda signal, rate: None
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    import neurokit_ospeda as osp
print(*[w.message for w in caught], "EDA_Driver" in osp.eda_process(x, 20)[0])
"""
    output = python(SETUP + script)
    assert "moved or changed eda_process" in output and "moved or changed eda_phasic" in output
    assert output.endswith("True\n")


def test_the_default_reaches_the_peak_finders_and_a_named_method_wins():
    original = nk.bio_process(eda=SIGNAL, sampling_rate=20)[0]
    osp.register(default=True)
    assert len(nk.eda_peaks(SIGNAL * 0, 20)[1]["SCR_Peaks"]) == len(nk.eda_findpeaks(SIGNAL * 0, 20)["SCR_Peaks"]) == 0
    pd.testing.assert_frame_equal(nk.bio_process(eda=SIGNAL, sampling_rate=20, method="neurokit")[0], original)


def test_an_old_pickle_leaves_the_default_alone():
    stored = pickle.dumps((nk.eda_process, nk))
    osp.register(default=True)
    assert pickle.loads(stored) == (nk.eda_process, nk) and uses_ospeda() == [True] * 3


def test_reloading(python):
    script = """
import importlib, neurokit2 as nk, neurokit_ospeda as osp
osp.register(default=True)
importlib.reload(osp.neurokit.patch), importlib.reload(osp)
print("EDA_Driver" in nk.eda_phasic(x, 20), "EDA_Driver" in nk.eda_phasic(x, 20, "highpass"))
"""
    assert python(SETUP + script).split() == ["True", "False"]


def test_spawned_workers_follow_and_running_ones_are_named(python):
    script = """
import multiprocessing, warnings, neurokit2 as nk

def work(_):
    return "EDA_Driver" in nk.eda_process(x, 20)[0]

if __name__ == "__main__":
    import neurokit_ospeda as osp
    osp.register(default=True)
    with multiprocessing.get_context("spawn").Pool(1) as pool, warnings.catch_warnings(record=True) as caught:
        print(pool.map(work, [0]))
        osp.register()
        print(*[warning.message for warning in caught])
"""
    assert python(SETUP + script).startswith("[True]\nWorker processes that are already running")


@pytest.mark.parametrize("order", [1, -1], ids=["wrapped first", "imported first"])
def test_a_scripts_own_wrapper(python, order):
    wrap = "before = nk.eda_process\nnk.eda_process = lambda *args, **kwargs: before(*args, **kwargs)"
    steps = "\n".join([wrap, "import neurokit_ospeda as osp"][::order])
    calls = "nk.eda_process(x, 20), nk.eda_process(x, 20, 'ospeda'), osp.eda_process(x, 20, 'neurokit')"
    script = f"{SETUP}import neurokit2 as nk\n{steps}\nosp.register()\nprint(['EDA_Driver' in s for s, _ in ({calls})])"
    assert python(script) == "[False, True, False]\n"


def test_a_pickled_function_keeps_its_default_and_changes_no_other(python, tmp_path):
    osp.register(default=True)
    (tmp_path / "stored.pickle").write_bytes(pickle.dumps((nk.eda_phasic, nk)))
    script = """
import pickle, warnings, neurokit2 as nk
with warnings.catch_warnings(record=True) as caught:
    stored, _ = pickle.load(open("stored.pickle", "rb"))
print("EDA_Driver" in stored(x, 20), "EDA_Driver" in nk.eda_phasic(x, 20), "register" in str(caught[-1].message))
"""
    assert python(SETUP + script) == "True False True\n"


def test_the_import_alone_rescues_no_detector(python):
    script = """
import neurokit2 as nk, neurokit_ospeda
try:
    nk.eda_findpeaks(np.zeros(200), 20)
except ValueError:
    print("as before")
"""
    assert python(SETUP + script) == "as before\n"


@pytest.mark.parametrize("detector", ["eda_findpeaks", "eda_peaks"])
def test_their_default_detector_on_a_quiet_window_of_ours(detector):
    quiet = nk.eda_process(SIGNAL, 20, "ospeda")[0]["EDA_Phasic"][:200] * 0
    for window in (quiet, quiet.to_numpy()):
        with pytest.warns(osp.OspedaWarning, match="own SCRs are used"):
            found = getattr(nk, detector)(window, sampling_rate=20)
        assert len((found[1] if detector == "eda_peaks" else found)["SCR_Peaks"]) == 0


def test_a_report_never_replaces_stdout(tmp_path, monkeypatch):
    seen, report = [], sys.modules["neurokit2.misc.report"]
    monkeypatch.setattr(report, "create_report", lambda **_: seen.append(sys.stdout))
    nk.eda_process(SIGNAL, 20, "ospeda", report="text")
    assert seen == [sys.stdout]


def test_a_script_in_a_folder_named_after_a_framework_is_no_worker(tmp_path, monkeypatch):
    main, framework = sys.modules["__main__"], types.ModuleType("ray")
    framework.__path__ = [str(tmp_path / "site-packages/ray")]
    monkeypatch.setitem(sys.modules, "ray", framework)
    for program, expected in (("ray/study/a.py", False), ("site-packages/ray/workers/a.py", True), ("bin/dask", True)):
        monkeypatch.setattr(main, "__file__", str(tmp_path / program), raising=False)
        assert patch._is_worker() == expected
