"""The search for rises and their measures, one response at a time, with the manual's numbers written out."""

import math

import numpy as np
from scipy.signal import find_peaks, peak_prominences

from neurokit_ospeda.core.smoothing import gaussian, smooth

SDS = (0.25, 0.5, 0.9, 1.6)  # s


def at(values, place):
    """The value at a place, which may lie between samples or beyond an end."""
    return np.interp(place, np.arange(len(values)), values)


def candidates(evidence, scale, threshold):
    """Each abrupt maximum of the slope, with its bump over the bar of the noise."""
    slope, rate, unit = evidence.slopes[scale], evidence.trace.rate, evidence.gains[scale]
    gain, reach, approach = min(0.01, threshold), round(12 * rate), round(max(2.5, 2.75 * SDS[scale]) * rate)
    found = {}
    for point in find_peaks(slope, height=1e-300)[0]:
        if slope[point] - slope[max(point - approach, 0) : point + 1].min() < gain:
            continue
        [prominence], *_ = peak_prominences(slope, [point], 2 * reach + 1)
        if prominence < max(0.45 * slope[point], gain / 2):
            continue
        bar = max(evidence.bars[scale, point // int(rate / 2)], 3.2 * evidence.wobble[point])
        height, swing = slope[point] / unit, prominence / unit
        [bump] = evidence.bumps(scale, np.array([point])) if scale < 3 else [height]
        if max(bump, height) > bar * (0.65 if scale >= 2 else 1):
            found[point] = min(max(bump, min(height, swing / 1.5)), swing / 0.8) / bar
    return found


def merged(evidence, points_by_scale):
    """Each rise's steepest point, with the widest Gaussian that does not blunt it."""
    rate, slopes, rises = evidence.trace.rate, evidence.slopes, dict.fromkeys(points_by_scale[0], 0)
    for scale in (1, 2, 3):
        finer = dict(rises)
        for point in points_by_scale[scale]:
            back, ahead = (
                max(steep_for(slopes[scale], point, way, rate), round((1 + SDS[scale]) * rate)) for way in (-1, 1)
            )
            same = [other for other in finer if point - back <= other <= point + ahead]
            if not same:
                rises[point] = scale
            elif len(same) == 1:
                [other] = same
                noise = evidence.white[other] * evidence.gains[finer[other]]
                if slopes[scale, point] >= slopes[finer[other], other] - 2 * noise:
                    rises = {each: its for each, its in rises.items() if each != other} | {point: scale}
    return dict(sorted(rises.items()))


def steep_for(slope, point, way, rate):
    steps = 0
    while steps + 1 < round(12 * rate) and at(slope, point + way * (steps + 1)) >= slope[point] / 2:
        steps += 1
    return steps


def steps_until(slopes, level):
    step = max(next((step for step, slope in enumerate(slopes) if slope <= level), 1), 1)
    return step - np.clip((level - slopes[step]) / max(slopes[step - 1] - slopes[step], 1e-100), 0, 1)


def measure(evidence, point, scale, previous, following):
    """The onset, the peak, and the level at both, of a rise between two others or the ends."""
    trace, slope = evidence.trace, evidence.slopes[scale]
    rate, last, reach, top = trace.rate, trace.values.size - 1, round(12 * trace.rate), slope[point]
    before = slope[max(previous, point - reach) : point + 1][::-1]
    after = slope[point : min(following, point + reach) + 1]

    nearby = before[: int(max(3.5, 3 * SDS[scale]) * rate) + 1].min()
    is_a_shoulder = nearby > 0.04 and nearby > 0.3 * top
    start = max(before.min() if is_a_shoulder else nearby, 0)
    lead, to_trough = (steps_until(before, start + share * (top - start)) for share in (0.15, 0.02))

    blur = math.hypot(SDS[scale] * rate, 3**-0.5)
    on_a_level = np.clip(1 + (nearby + 1.5 * evidence.white[point] * evidence.gains[scale]) / top, 0, 1)
    early = 1.2 * blur * min(1, 2.5 * blur / max(lead, 1e-9)) * on_a_level
    onset = point - lead + min(early, 0.8 * lead)

    end, drift = after.min(), 0
    if end > 0:
        drift = max(start if point - previous > reach else 0, end + 0.02 * (top - end))
    peak = point + steps_until(after, drift)

    level = evidence.levels[scale - 1] if scale else smooth(trace.values, 0.125 * rate)
    foot = min(at(level, point - to_trough), at(level, point - lead))
    began_earlier = point - lead < 1 and start > 0
    goes_on = (following == last and last - point < reach and end > 0) or peak > last - 1
    return onset, peak, foot, foot if began_earlier or goes_on else at(level, peak)


def measured(evidence, rises):
    neighbours = [0, *rises, evidence.trace.values.size - 1]
    return [
        measure(evidence, *rise, neighbours[index], neighbours[index + 2]) for index, rise in enumerate(rises.items())
    ]


def is_a_touch(evidence, point, onset, peak, foot, amplitude):
    rate = evidence.trace.rate
    left = at(evidence.levels[0], peak + rate) - foot
    heading = at(evidence.slopes[1], point - rate) * (peak + rate - point) / rate
    is_brief = peak - onset < 0.9 * rate or left < amplitude / 4
    return amplitude < 0.05 and is_brief and left - heading < 0.03


def half_recovery(level, peak, half, stop, rate):
    for sample in range(math.ceil(peak), min(stop, math.ceil(peak) + round(60 * rate))):
        if level[sample] <= half:
            return sample - min((half - level[sample]) / max(level[sample - 1] - level[sample], 1e-100), 1)
    return np.nan


def rises(evidence, threshold):
    """Rows of onset, peak, recovery and amplitude: of the responses, and of the doubtful rises."""
    rate, found = evidence.trace.rate, [candidates(evidence, scale, threshold) for scale in range(4)]
    clear = merged(evidence, [[point for point in each if each[point] > 1] for each in found])
    kept = [
        (point, onset, peak, foot, top)
        for point, (onset, peak, foot, top) in zip(clear, measured(evidence, clear), strict=True)
        if top - foot >= threshold and not is_a_touch(evidence, point, onset, peak, foot, top - foot)
    ]
    stops = [*(point for point, *_ in kept), evidence.trace.values.size][1:]
    rows = [
        [onset, peak, half_recovery(evidence.levels[clear[point]], peak, (foot + top) / 2, stop, rate), top - foot]
        for (point, onset, peak, foot, top), stop in zip(kept, stops, strict=True)
    ]

    def least(point):
        return max(0.2, threshold, 8 * evidence.white[point])

    def seems_large(point, scale):
        level, reach = evidence.levels[scale], round(2.5 * SDS[scale] * rate)
        return 1.2 * (at(level, point + reach) - at(level, point - reach)) > least(point)

    nearly = [
        [point for point, z in found[scale].items() if 0.65 < z <= 1 and seems_large(point, scale)] for scale in (2, 3)
    ]
    unsure = merged(evidence, [[], [], *nearly])
    doubtful = [
        [onset, peak, np.nan, top - foot]
        for point, (onset, peak, foot, top) in zip(unsure, measured(evidence, unsure), strict=True)
        if top - foot >= least(point) and not any(row[0] < peak and row[1] >= onset for row in rows)
    ]
    return [np.reshape(each, (-1, 4)) / [*[evidence.factor] * 3, 1] for each in (rows, doubtful)]


def detection_limit(evidence, threshold, of_rises, point):
    """The smallest typical response that would be found at one sample."""
    rate = evidence.trace.rate
    since = np.maximum(np.arange(-8 * rate, 12 * rate) / rate, 0)
    typical = smooth(np.exp(-since / 4) - np.exp(-since), 0.35 * rate)
    course = [at(evidence.slopes[1], point - round(seconds * rate)) for seconds in (1.5, 2.25, 3)]
    coarse = point // int(rate / 2)
    chance = evidence.coloured[1, coarse] * evidence.gains[1]
    fall, climb = max(-min(course) - chance, 0) * (1 if of_rises else 0.7), max(max(course) - chance, 0)
    wobble = min(evidence.wobble[point], at(evidence.wobble, point - 3 * rate))
    limits, by_noise = [], []
    for scale in range(3):
        level = smooth(typical / typical.max(), SDS[scale] * rate)
        slope = np.gradient(level) * rate
        per_bump = 1.8 * evidence.gains[scale] / np.max(slope + level / 4)
        parts_from_climb = climb * 0.45 / 0.55 / slope.max()
        outruns_fall = max(threshold + fall / slope.max(), min(0.03, 5 * fall))
        by_noise.append(per_bump * evidence.bars[scale, coarse])
        limits.append(max(by_noise[-1], per_bump * 3.2 * wobble, 1.25 * parts_from_climb, 1.25 * outruns_fall))
    return min(limits), min(by_noise) > max(0.1, 2 * threshold)


def modelled(trace, fit, white, peaks, starts, shares, threshold):
    """Rows of onset, peak, recovery, amplitude and margin of the responses to some shares of a driver."""
    rate, last, rows = trace.rate, trace.values.size - 1, []
    residual = smooth(trace.values - fit.tonic - fit.phasic, 0.25 * rate)
    slope = np.gradient(smooth(trace.values, 0.25 * rate)) * rate
    at_valleys = smooth(fit.driver, 0.35 * rate)[starts] * rate * fit.kernel.max()
    for index, (burst, start, share) in enumerate(zip(peaks, starts, shares, strict=True)):
        curve = np.convolve(share, fit.kernel)[: fit.kernel.size]
        steps, top, height = np.diff(curve, prepend=0), curve.argmax(), curve.max()
        latest = min(steps.argmax(), np.argmax(curve > 0.15 * height) + 1)
        foot = max((step for step in range(latest) if steps[step] <= 0.15 * steps.max()), default=0)
        onset, peak = start + foot, start + top
        if height <= 0 or onset <= 0 or peak >= last:
            continue

        change = residual[peak] - residual[onset]
        by_chance = 2 * np.sum(gaussian(0.25 * rate) ** 2) * (1.96 * white[onset]) ** 2
        misfit = change - by_chance / change if change**2 > by_chance else 0
        amplitude = height + misfit
        of_others = fit.phasic[peak] - fit.phasic[onset] - (height - curve[foot])
        shared = at_valleys[index] + (
            at_valleys[index + 1] if starts[index + 1 : index + 2].min(initial=10**9) <= peak else 0
        )
        slow_noise = math.sqrt(max(fit.noise[burst] ** 2 - white[burst] ** 2, 0))
        doubts = 0.4 * white[burst], 0.6 * slow_noise, 0.1 * of_others, 0.6 * shared, 0.005 * amplitude, 2.4 * misfit

        reach = round(1.5 * rate)
        middle = min(burst, onset + reach)
        gain = slope[middle : middle + reach + 1].max() - slope[max(middle - reach, 0) : middle + 1].min()
        if amplitude >= threshold and (gain >= min(0.01, threshold) or amplitude >= 0.1):
            exact = onset + np.clip(1 - steps[foot + 1] / max(steps[foot + 2], 1e-100), 0, 1)
            recovery = next((start + step for step in range(top + 1, curve.size) if curve[step] <= height / 2), np.nan)
            rows.append([exact, peak, recovery, amplitude, 1.96 * math.hypot(*doubts)])
    return np.reshape(rows, (-1, 5))
