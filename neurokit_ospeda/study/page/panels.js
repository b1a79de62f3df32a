// Reading a recording's trials, and drawing each as a small picture. All times of a trial are in s from its stimulus.

// The size of a picture and its margin, in its own units.
const PANEL = { width: 260, height: 130, margin: 6 };
// A level is read as the mean over this many seconds, which suppresses noise but not a response.
const LEVEL_DURATION = 0.1;
// The mean over this many seconds before the stimulus is each picture's zero.
const BASELINE_DURATION = 1;
// The pictures show at least this range around their zero, in µS, so that noise does not look like a response.
const SMALLEST_SCALE = { low: -0.02, high: 0.05 };

/** Return the mean of a trial's signal between two times, or NaN if none was recorded there. */
function meanLevel(trial, from, to) {
  const [first, last] = [from, to].map((time) => Math.round((time - trial.start) * trial.rate));
  const known = trial.signal.slice(Math.max(first, 0), Math.max(last + 1, 0)).filter(Number.isFinite);
  return known.reduce((sum, value) => sum + value, 0) / known.length;
}

const levelAt = (trial, time) => meanLevel(trial, time - LEVEL_DURATION / 2, time + LEVEL_DURATION / 2);

/** Turn what `traces.write_trial_traces` wrote into an object for each trial and response window. */
function readTrials(data) {
  const [first, last] = data.span;
  return data.rows.trial.map((number, i) => {
    const trial = Object.fromEntries(Object.entries(data.rows).map(([name, column]) => [name, column[i]]));
    const piece = data.pieces[number] ?? { signal: "", start: 0 };
    Object.assign(trial, { signal: decodeFloats(piece.signal), start: piece.start, rate: data.rate });

    const baseline = meanLevel(trial, -BASELINE_DURATION, 0);
    trial.zero = Number.isFinite(baseline) ? baseline : trial.signal.find(Number.isFinite);
    const { start, stop, reason } = data.artefacts;
    trial.artefacts = start
      .map((time, j) => ({ from: time - trial.onset, to: stop[j] - trial.onset, isExcluded: reason[j] === "excluded" }))
      .filter(({ from, to }) => trial.onset !== null && to > first && from < last);
    trial.doubtful = data.doubtful.map((time) => time - trial.onset).filter((time) => time > first && time < last);
    return trial;
  });
}

/** Return the axes that all pictures share. They fit the valid trials, so that one artefact does not flatten them all. */
function sharedAxes(trials, [first, last]) {
  const valid = trials.filter((trial) => !trial.reason);
  let { low, high } = SMALLEST_SCALE;
  for (const trial of valid.length ? valid : trials) {
    trial.signal.forEach((value, i) => {
      const time = trial.start + i / trial.rate;
      if (!Number.isFinite(value) || trial.artefacts.some(({ from, to }) => time >= from && time <= to)) return;
      low = Math.min(low, value - trial.zero);
      high = Math.max(high, value - trial.zero);
    });
  }
  return { first, last, low, high };
}

/** Draw a trial, with dots at the `scored` trough and peak, and a line at each of the `cursors`. */
function trialPicture(trial, axes, scored, cursors) {
  const { width, height, margin } = PANEL;
  const x = (time) => ((time - axes.first) / (axes.last - axes.first)) * width;
  const y = (level) => height - margin - ((level - trial.zero - axes.low) / (axes.high - axes.low)) * (height - 2 * margin);
  const picture = shape("svg", { viewBox: `0 0 ${width} ${height}` });

  function addBand(from, to, name) {
    picture.append(shape("rect", { x: x(from), width: Math.max(x(to) - x(from), 1), height, class: name }));
  }

  function addDot(time, name) {
    const level = time === null ? NaN : levelAt(trial, time);
    if (Number.isFinite(level)) picture.append(shape("circle", { cx: x(time), cy: y(level), r: 3.5, class: name }));
  }

  addBand(trial.window_start, trial.window_stop, "window");
  for (const { from, to, isExcluded } of trial.artefacts) addBand(from, to, isExcluded ? "excluded" : "artefact");
  addBand(0, 0, "stimulus");

  // A bar at the start of the window is as high as the smallest response that would have been found.
  const foot = levelAt(trial, trial.window_start);
  if (trial.detection_limit !== null && Number.isFinite(foot)) {
    const top = y(foot + trial.detection_limit);
    const size = { width: 4, height: Math.max(y(foot) - top, 1) };
    picture.append(shape("rect", { x: x(trial.window_start) - 2, y: top, ...size, class: "limit" }));
  }

  // The line is lifted across gaps.
  const step = Math.max(1, Math.floor(trial.signal.length / (2 * width)));
  let path = "";
  let command = "M";
  for (let i = 0; i < trial.signal.length; i += step) {
    const isKnown = Number.isFinite(trial.signal[i]);
    if (isKnown) path += `${command}${x(trial.start + i / trial.rate).toFixed(1)} ${y(trial.signal[i]).toFixed(1)}`;
    command = isKnown ? "L" : "M";
  }
  picture.append(shape("path", { d: path, class: "signal" }));

  for (const time of trial.doubtful) addDot(time, "doubtful");
  scored.forEach((time, i) => addDot(time, i === 0 ? "trough" : "peak"));
  for (const time of cursors) addBand(time, time, "cursor");
  return picture;
}
