"""The paragraph that describes a decomposition in the methods section of a paper."""

from dataclasses import fields

from .messages import counted, refuse_raw
from .movements import SMALLEST_DISTURBANCE
from .noise import SLOW_RATE
from .prepare.repair import LONGEST_GAP, LONGEST_PULSE
from .prepare.units import ARBITRARY
from .result import Decomposition
from .scrs.limit import how_high

CITATION = (
    "Lee, Y., Kong, Y., & Chon, K. H. (2026). ospEDA: Orthogonal Subspace Projection for Electrodermal Activity "
    "Decomposition. arXiv:2604.07521."
)
_PAPER = "Lee, Kong and Chon, 2026, arXiv:2604.07521"
# A stored result is described as its own version treated it. These versions did not interpolate brief disturbances.
_VERSIONS_WITHOUT_REPAIR = ("0.1.", "0.2.", "0.3.", "0.4.", "0.5.")
# How each method is described. The text completes the phrase "was decomposed by".
_METHOD_DESCRIPTIONS = {
    "ospeda": (
        f"ospEDA ({_PAPER}): a spline through the valleys of the signal was refined by orthogonal "
        "subspace projection to give the tonic level, and the driver was found by ridge-regularised "
        "non-negative deconvolution"
    ),
    "ospeda_adaptive": (
        f"ospeda_adaptive, an extension of ospEDA ({_PAPER}) that is not part of the published "
        "method: a smooth tonic level and a sparse non-negative driver were fitted together, with the "
        "response shape and the noise estimated from the recording"
    ),
}


def describe(result: Decomposition) -> str:
    """Write the methods paragraph for a paper.

    Parameters
    ----------
    result : Decomposition
        The output of `decompose`.

    Returns
    -------
    str
        The method, the version, and every option that differs from its default; how responses were found, and
        how disturbances and doubtful rises were treated; the detection limit, if noise made it high; and the
        paper's reference.

    Examples
    --------
    >>> import neurokit_ospeda as osp
    >>> result = osp.decompose(osp.simulate(duration=120, snr=40, seed=1).eda, 4)
    >>> osp.describe(result)[:59]
    'Skin conductance, sampled at 4 Hz, was decomposed at 4 Hz b'
    """
    refuse_raw(result)
    return f"{describe_without_reference(result)} Reference: {CITATION}"


def describe_without_reference(result: Decomposition) -> str:
    """Return the paragraph without its reference, for a report that lists its references separately."""
    text = describe_method(result)
    high_limit = how_high(result.limit, result.unit)
    if high_limit:
        text += f" {high_limit}; smaller responses may have been missed."
    return text


def describe_method(result: Decomposition, with_trials: bool = True) -> str:
    """Return the paragraph without its reference and without the detection limit, which differs between recordings.

    If `with_trials` is False, as in a study of blocks, the rules for trials are left out too.
    """
    sentences = [
        *_describe_fit(result),
        *_describe_artefacts(result),
        _describe_responses(result),
        *_describe_disturbances(result, with_trials),
    ]
    return " ".join(sentences)


def _describe_fit(result: Decomposition) -> list[str]:
    """Return the sentences on the method, the version, the options and the unit."""
    options = result.options
    working_rate = min(result.sampling_rate, options.working_rate)
    sentences = [
        f"Skin conductance, sampled at {result.sampling_rate:g} Hz, was decomposed at {working_rate:g} Hz by "
        f"{_METHOD_DESCRIPTIONS[result.method]}.",
        f"We used neurokit-ospeda {result.version}, an independent implementation.",
    ]
    if result.method == "ospeda":
        sentences.append(
            "It differs from the text of the paper where that text does not reproduce the paper's results, chiefly "
            "in shifting the tonic level by a low percentile of the remaining signal."
        )

    changed = []
    for field in fields(options):
        value = getattr(options, field.name)
        if value != field.default and field.name != "exclude":  # the excluded spans are counted, not listed
            changed.append(f"{field.name}={value}")
    if changed:
        sentences.append(f"Options other than the defaults: {', '.join(changed)}.")

    if result.unit == ARBITRARY:
        sentences.append(
            "The signal was in arbitrary units, and was scaled so that its large responses counted as 1 µS."
        )
    return sentences


def _describe_artefacts(result: Decomposition) -> list[str]:
    """Return the sentences on artefacts and excluded spans, if there is anything to say."""
    options = result.options
    kinds = "values out of range, brief pulses, knocks, steps, and falls too fast for a recovery"
    sentences = []
    if options.artefacts:
        sentences.append(f"Artefacts ({kinds}) were treated as missing.")
    elif options.checks_artefacts and result.version != "0.1.0":  # that version did not exclude them from the scores
        sentences.append(f"Artefacts ({kinds}) were left in the components, but excluded when responses were scored.")
    if options.exclude:
        sentences.append(f"The analyst also excluded {counted(len(options.exclude), 'span')}.")
    return sentences


def _describe_responses(result: Decomposition) -> str:
    """Return the sentences on how responses were detected and measured."""
    threshold = f"{result.options.scr_threshold:g} µS"
    text = "Skin conductance responses were found by the package's own detector, which is not part of the paper."
    if result.options.scoring == "model":
        interval = ", with a 95% interval" if result.method == "ospeda_adaptive" else ""
        return (
            f"{text} Each burst of the driver that caused a response of at least {threshold} was counted. Its "
            "amplitude was that of the response alone, corrected by the model for overlap with its "
            f"neighbours{interval}."
        )
    return (
        f"{text} Rises of at least {threshold} that stood out from the local noise were counted, and their "
        "amplitudes were measured trough to peak."
    )


def _describe_disturbances(result: Decomposition, with_trials: bool) -> list[str]:
    """Return the sentences on how brief disturbances, longer ones and doubtful rises were treated."""
    doubtful = "Rises that a movement or noise may have caused were classed as doubtful, and left out of the counts"
    if result.version.startswith(_VERSIONS_WITHOUT_REPAIR):
        return [f"{doubtful} of responses."] if result.doubtful else []

    finds_pulses = result.options.checks_artefacts and result.sampling_rate >= SLOW_RATE
    pulses = f" and pulse artefacts of up to {LONGEST_PULSE:g} s" if finds_pulses else ""
    longest_gap = min(LONGEST_GAP, result.options.max_gap)
    sentences = [
        f"Gaps of up to {longest_gap:g} s{pulses} were interpolated before responses were measured.",
        f"{doubtful} and rates of responses.",
    ]
    if with_trials:
        sentences.append(
            f"In trial scores they counted as responses from {SMALLEST_DISTURBANCE:g} µS. A trial was missing if a "
            "longer disturbance was detected in or near its response window, regardless of its score."
        )
    return sentences
