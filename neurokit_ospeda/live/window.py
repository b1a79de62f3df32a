"""The offline stages, on the latest stretch of a stream."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.adaptive.fit import solve_joined
from ..core.adaptive.initial_estimate import SMALLEST, initial_estimate, join
from ..core.adaptive.joint import Model
from ..core.adaptive.shape import between, estimate_shape, first_model
from ..core.arrays import Bools, Floats, read
from ..core.artefacts.removal import Cleaned, add_shifts, remove_artefacts, repair
from ..core.assembly import scr_columns, to_segments
from ..core.messages import collect_warnings
from ..core.multiscale import analyse_scales
from ..core.options import AdaptiveOptions
from ..core.prepare.gaps import InputSegment
from ..core.prepare.inputs import Signal
from ..core.scrs.measures import Rises
from ..core.scrs.rises import Search
from ..core.scrs.table import in_sequence, place
from ..core.segment import Segment
from ..core.slow_noise import FINEST, SCALES

_SHORTEST = 3.0  # s; until a stretch is this long, all of it is tonic
_FEWEST = 5  # samples that a fit needs
_RECENT = 30.0  # s; a stretch that ended earlier has no responses left to report or to carry over
_LEARNING_STEPS = 2  # of the search for the shape, at a time
_LEARNING_SHARE = 0.85  # of the way that is gone to the shape so found
_PRIOR_FADES = 400.0  # s after which the prior is the offline method's


class Window(NamedTuple):
    """The fit of a window."""

    components: Floats  # rows of tonic, phasic and driver, on the samples that were asked for
    valid: Bools
    scrs: Floats  # a row per SCR, with the columns of the offline table; times count from the window's start
    closed: Bools  # whether a long gap has ended each SCR's stretch
    noise: float  # µS; NaN if nothing was fitted


class Person(NamedTuple):
    """What has been learnt from the last minutes, which a single window is too short to show."""

    model: Model
    noise: Floats  # the noise of any colour, with a row per scale; µS


def usual_person(rate: float) -> Person:
    """Return what to assume at first: no noise, and about the median shape of 25 people in a laboratory."""
    model = Model(rate, tau_decay=4.5, tail=0.45, tonic_period=24.0, tau_rise=0.75)
    return Person(model, np.zeros((len(SCALES), 1)))


def learn(values: Floats, rate: float, options: AdaptiveOptions, person: Person, elapsed: float) -> Person:
    """Return the noise of some minutes of signal, and the model moved toward what they show."""
    *_, segments = _clean(values, rate, options)
    if not segments:
        return person
    model, multiscale = person.model, analyse_scales(segments)
    stretches, _ = initial_estimate(segments, multiscale)
    plain = first_model(stretches, multiscale, model.rate)
    prior = between(usual_person(model.rate).model, plain, min(1, elapsed / _PRIOR_FADES))
    found = estimate_shape(
        stretches, replace(model, tonic_period=plain.tonic_period, noisiness=plain.noisiness), prior, _LEARNING_STEPS
    )
    return Person(between(model, found, _LEARNING_SHARE), multiscale[-1].coloured[:, -1:].copy())


def fit_window(values: Floats, rate: float, options: AdaptiveOptions, person: Person, wanted: slice) -> Window:
    """Fit the stretches at the end of a window, and return the components on the `wanted` samples."""
    cleaned, input_segments, segments = _clean(values, rate, options)
    at = np.arange(wanted.start, wanted.stop)
    components, valid = np.zeros((3, at.size)), cleaned.present[wanted]
    components[0] = cleaned.values[wanted]
    past = sum(
        input_segment.part.stop <= min(wanted.start, values.size - _RECENT * rate) for input_segment in input_segments
    )
    input_segments, segments = input_segments[past:], segments[past:]
    model = person.model
    multiscale = [replace(each, coloured=np.maximum(each.coloured, person.noise)) for each in analyse_scales(segments)]
    stretches, searches = initial_estimate(segments, multiscale, min(SMALLEST, options.scr_threshold))
    solutions = solve_joined(join(segments, stretches), model)

    scrs, closed = [np.empty((0, 7))], [np.empty(0, dtype=bool)]
    for input_segment, search, solution in zip(input_segments, searches, solutions, strict=True):
        first, step = input_segment.part.start, model.rate / rate
        mine = (at >= first) & (at < input_segment.part.stop)
        driver = np.append(solution.driver[1:], 0) * (1 + model.tail)
        components[:, mine] = [
            read(row, (at[mine] - first) * step) for row in (solution.tonic, solution.phasic, driver)
        ]
        found = _reportable(search, input_segment, rate, model.rate, options)
        scrs.append(np.column_stack(scr_columns(found, read(solution.phasic, found.peak * step), first, rate)))
        closed.append(np.full(found.onset.size, values.size - input_segment.part.stop > options.max_gap * rate))
    shifts = np.zeros(values.size)
    add_shifts(shifts, cleaned.spans)
    components[0] += shifts[wanted]
    noise = float(multiscale[-1].noise_per_sample(FINEST)[-1]) if multiscale else np.nan
    return Window(components, valid, np.vstack(scrs), np.concatenate(closed), noise)


def _clean(values: Floats, rate: float, options: AdaptiveOptions) -> tuple[Cleaned, list[InputSegment], list[Segment]]:
    signal = Signal(values, rate, "uS", np.empty(0, dtype=np.intp), True)
    cleaned = Cleaned(values, np.isfinite(values), [])
    if options.artefacts:
        with collect_warnings():  # they would come with every window; `Update.valid` tells
            cleaned = remove_artefacts(cleaned, signal, options)
    cleaned = repair(cleaned, signal, options)
    return cleaned, *to_segments(cleaned, signal, options, shortest=max(_SHORTEST, _FEWEST / rate))


def _reportable(
    search: Search, input_segment: InputSegment, rate: float, working_rate: float, options: AdaptiveOptions
) -> Rises:
    """Return the rises that the offline table would hold, on the piece's samples."""
    placed, seen = place(search.rises, input_segment, rate, working_rate)
    kept = (placed.amplitude >= options.scr_threshold) & search.sure[seen]
    return in_sequence(placed.where(kept))
