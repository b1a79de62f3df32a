// A recording's trials as small panels on one scale, and their correction.
const trialView = (() => {
  const WIDTH = 260, HEIGHT = 130, MARGIN = 6; // of a panel, in its own units
  const AVERAGE = 0.1; // s over which the signal is read at each end of a measurement
  const BASELINE = 1; // s before the stimulus, whose level is each panel's zero
  const CURSOR_STEP = 0.1; // s
  const SLIP = 10; // pixels by which a click may slip; no response rises within so few
  let recording, data, trials = [], selected = 0, scale, cursor = null, trough = null;

  window.ospedaTrials = (folder, content) => {
    if (folder === recording?.folder) data = content;
  };

  /** The mean of a trial's signal between two times in s from its stimulus; NaN if none was recorded there. */
  function meanLevel({ signal, start }, from, to) {
    const [first, last] = [from, to].map((time) => Math.round((time - start) * data.rate));
    const known = signal.slice(Math.max(first, 0), Math.max(last + 1, 0)).filter(Number.isFinite);
    return known.reduce((sum, value) => sum + value, 0) / known.length;
  }
  const levelAt = (trial, time) => meanLevel(trial, time - AVERAGE / 2, time + AVERAGE / 2);

  function readTrials() {
    const signals = Object.fromEntries(Object.entries(data.pieces).map(([number, piece]) => [number, unpack(piece.signal)]));
    trials = data.rows.trial.map((number, i) => {
      const trial = Object.fromEntries(Object.entries(data.rows).map(([name, column]) => [name, column[i]]));
      Object.assign(trial, { signal: signals[number] ?? new Float32Array(), start: data.pieces[number]?.start ?? 0 });
      const baseline = meanLevel(trial, -BASELINE, 0);
      trial.zero = Number.isFinite(baseline) ? baseline : trial.signal.find(Number.isFinite);
      return trial;
    });
    // The scale fits the valid trials, so that one artefact does not flatten them all.
    const valid = trials.filter((trial) => !trial.reason);
    let low = -0.02, high = 0.05;
    for (const trial of valid.length ? valid : trials) {
      trial.signal.forEach((value, i) => {
        if (!Number.isFinite(value) || isMasked(trial, trial.start + i / data.rate)) return;
        [low, high] = [Math.min(low, value - trial.zero), Math.max(high, value - trial.zero)];
      });
    }
    scale = { low, high };
  }

  function masksOf(trial) {
    if (trial.masks) return trial.masks;
    const { start, stop, reason } = data.artefacts;
    const spans = start.map((time, i) => [time - trial.onset, stop[i] - trial.onset, reason[i]]);
    trial.masks = spans.filter(([from, to]) => to > data.span[0] && from < data.span[1]);
    return trial.masks;
  }
  const isMasked = (trial, time) => masksOf(trial).some(([from, to]) => time >= from && time <= to);

  const x = (time) => ((time - data.span[0]) / (data.span[1] - data.span[0])) * WIDTH;
  const y = (trial, level) => HEIGHT - MARGIN - ((level - trial.zero - scale.low) / (scale.high - scale.low)) * (HEIGHT - 2 * MARGIN);
  const band = (from, to, name) => shape("rect", { x: x(from), width: Math.max(x(to) - x(from), 1), height: HEIGHT, class: name });

  function curve(trial) {
    const step = Math.max(1, Math.floor(trial.signal.length / (2 * WIDTH)));
    let path = "", pen = "M";
    for (let i = 0; i < trial.signal.length; i += step) {
      const known = Number.isFinite(trial.signal[i]);
      if (known) path += `${pen}${x(trial.start + i / data.rate).toFixed(1)} ${y(trial, trial.signal[i]).toFixed(1)}`;
      pen = known ? "L" : "M";
    }
    return shape("path", { d: path, class: "signal" });
  }

  function dot(trial, time, name) {
    const level = levelAt(trial, time);
    return Number.isFinite(level) ? [shape("circle", { cx: x(time), cy: y(trial, level), r: 3.5, class: name })] : [];
  }

  /** A bar as high as the smallest response that would have been found, at the start of the window. */
  function limitBar(trial) {
    const level = levelAt(trial, trial.window_start);
    if (trial.detection_limit === null || !Number.isFinite(level)) return [];
    const [foot, top] = [y(trial, level), y(trial, level + trial.detection_limit)];
    return [shape("rect", { x: x(trial.window_start) - 2, width: 4, y: top, height: Math.max(foot - top, 1), class: "limit" })];
  }

  const correction = (trial) => correctionOf(corrections.of(recording.file), trial.onset, trial.window_start);
  const worded = (magnitude) => (magnitude === null ? "missing" : magnitude ? `${magnitude.toFixed(3)} ${unitOf(recording)}` : "no response");

  /** Draw one panel anew. */
  function draw(trial) {
    const corrected = correction(trial), magnitude = corrected ? corrected[3] : trial.magnitude;
    const marks = corrected ? (magnitude && trial.measured) || [] : trial.latency === null ? [] : [trial.latency, trial.peak];
    const isSelected = trial === trials[selected];
    const picture = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}` });
    picture.append(
      band(trial.window_start, trial.window_stop, "window"),
      ...masksOf(trial).map(([from, to, reason]) => band(from, to, reason === "excluded" ? "excluded" : "artefact")),
      band(0, 0, "stimulus"),
      ...limitBar(trial),
      curve(trial),
      ...data.doubtful.map((time) => time - trial.onset).filter((time) => time > data.span[0] && time < data.span[1])
        .flatMap((time) => dot(trial, time, "doubtful")),
      ...marks.flatMap((time, i) => dot(trial, time, i ? "peak" : "trough")),
      ...(isSelected ? [trough, cursor].filter((time) => time !== null).map((time) => band(time, time, "cursor")) : []),
    );
    const windowName = study.windows.length > 1 ? ` · ${trial.window_start}–${trial.window_stop} s` : "";
    const heading = element("div", `Trial ${trial.trial}${windowName}${trial.has_pulse === false ? " · no pulse" : ""} `, "heading");
    heading.append(element("b", blinding.on ? "" : trial.condition, "condition"));
    let value = worded(magnitude);
    if (corrected) value += `, was ${worded(trial.magnitude)}${corrected[4] ? `: ${corrected[4]}` : ""}`;
    else if (trial.reason) value += `: ${trial.reason}`;
    else if (!magnitude) value += ` (limit ${trial.detection_limit.toPrecision(2)} ${unitOf(recording)})`;
    trial.panel.replaceChildren(heading, picture, element("div", value, "value"));
    trial.panel.className = `trial${magnitude === null ? " missing" : ""}${corrected ? " corrected" : ""}`;
    trial.panel.setAttribute("aria-selected", isSelected);
    if (isSelected) Object.assign($("reason"), { value: corrected?.[4] ?? "", disabled: !corrected });
  }

  function select(index) {
    if (!trials.length) return;
    const before = trials[selected];
    [selected, cursor, trough] = [Math.max(0, Math.min(index, trials.length - 1)), null, null];
    $("trial-note").textContent = "";
    [before, trials[selected]].forEach(draw);
    trials[selected].panel.scrollIntoView({ block: "nearest" });
  }

  /** Give the selected trial a magnitude: null for missing, and undefined for its automatic score. */
  function correct(magnitude, reason) {
    const trial = trials[selected];
    if (!trial || trial.onset === null) return;
    if (magnitude === trial.magnitude) magnitude = undefined; // agreeing with the automatic score corrects nothing
    const old = correction(trial);
    const row = [recording.file, trial.onset, trial.window_start, magnitude, reason ?? old?.[4] ?? ""];
    if (old || magnitude !== undefined) corrections.replace(old ? [old] : [], magnitude === undefined ? [] : [row]);
  }

  function measure(from, to) {
    const trial = trials[selected], times = [from, to].sort((a, b) => a - b);
    const amplitude = levelAt(trial, times[1]) - levelAt(trial, times[0]);
    [cursor, trough] = [null, null];
    if (amplitude > 0) {
      trial.measured = times;
      correct(+amplitude.toPrecision(5));
    } else {
      $("trial-note").textContent = "The signal does not rise between those points. For no response, press 0.";
      draw(trial);
    }
  }

  function listenToDrag(trial, index) {
    const timeOf = (event) => {
      const box = trial.panel.querySelector("svg").getBoundingClientRect();
      const share = Math.max(0, Math.min((event.clientX - box.left) / box.width, 1));
      return data.span[0] + share * (data.span[1] - data.span[0]);
    };
    let pressedAt = null;
    trial.panel.onpointerdown = (event) => {
      if (event.button) return;
      if (document.activeElement === $("reason")) $("reason").blur(); // so that its text goes to its own trial
      pressedAt = event.clientX;
      const time = timeOf(event);
      select(index);
      trough = time;
      trial.panel.setPointerCapture(event.pointerId);
    };
    trial.panel.onpointermove = (event) => {
      if (pressedAt === null) return;
      cursor = timeOf(event);
      draw(trial);
    };
    trial.panel.onpointerup = (event) => {
      if (pressedAt === null) return;
      const dragged = Math.abs(event.clientX - pressedAt) > SLIP;
      pressedAt = null;
      dragged ? measure(trough, timeOf(event)) : select(index);
    };
  }

  function moveCursor(steps) {
    const trial = trials[selected];
    if (!trial) return;
    const moved = cursor === null ? trial.latency ?? trial.window_start : cursor + steps * CURSOR_STEP;
    cursor = Math.max(data.span[0], Math.min(moved, data.span[1]));
    draw(trial);
  }

  /** The first press takes the cursor's place for the trough, and the second for the peak. */
  function placeMark() {
    if (cursor === null) moveCursor(0);
    else if (trough === null) trough = cursor;
    else measure(trough, cursor);
  }

  function redraw() {
    if (!data) return;
    const own = corrections.of(recording.file);
    for (const trial of trials) {
      const state = JSON.stringify([correctionOf(own, trial.onset, trial.window_start), blinding.on]);
      if (state !== trial.drawnState || trial === trials[selected]) draw(trial);
      trial.drawnState = state;
    }
    const stray = own.filter((row) => !trials.some((trial) => correctionOf([row], trial.onset, trial.window_start)));
    $("stray").replaceChildren(...stray.map((row) => Object.assign(
      element("button", `The correction at ${row[1]} s fits no trial ✕`), { onclick: () => corrections.replace([row], []) },
    )));
  }

  async function open(row) {
    close();
    recording = row;
    if (row.folder) await loadScript(`${row.folder}.trials.js`);
    if (recording !== row || !data) return;
    readTrials();
    trials.forEach((trial, index) => {
      trial.panel = element("div");
      trial.panel.setAttribute("role", "option");
      listenToDrag(trial, index);
    });
    $("panels").replaceChildren(...trials.map((trial) => trial.panel));
    const [first, last] = data.span, height = `${(scale.high - scale.low).toPrecision(2)} ${unitOf(row)}`;
    $("trial-scale").textContent = trials.length
      ? `Each panel is ${height} high, and runs from ${first} to ${last} s after its stimulus. Shaded: the window. `
        + "Green and red dots: the scored trough and peak. Orange rings: doubtful rises. Brown bar: the detection limit."
      : "This recording has no trials.";
    redraw();
  }

  function close() {
    [recording, data, trials, selected, cursor, trough] = [undefined, undefined, [], 0, null, null];
    for (const id of ["panels", "stray", "trial-scale", "trial-note"]) $(id).replaceChildren();
  }

  const perRow = () => getComputedStyle($("panels")).gridTemplateColumns.split(" ").length;
  $("reason").onchange = () => correct(correction(trials[selected])[3], $("reason").value.trim());
  addEventListener("marks", redraw);
  return {
    open, close, correct, moveCursor, placeMark,
    move: (by) => select(selected + by),
    moveRows: (by) => select(selected + by * perRow()),
  };
})();
