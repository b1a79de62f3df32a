// The view of a recording's trials, in which the reviewer corrects their scores. `panels.js` draws the pictures.

const trialView = (() => {
  // A key moves the cursor by this many seconds.
  const CURSOR_STEP = 0.1;
  // A click may slip by this many pixels without becoming a drag. No response rises within so few.
  const CLICK_SLIP = 10;
  // Stands for a magnitude in `setScore`, to take a correction back.
  const AUTOMATIC = Symbol("automatic");

  let recording;
  let data; // what `traces.write_trial_traces` wrote for the recording, once it has loaded
  let trials = [];
  let axes;
  let selected; // one of the trials
  let marks = []; // the recording's corrections, from `MarkList.marksOf`
  // The measurement in progress, in s from the stimulus.
  let trough = null;
  let cursor = null;

  window.ospedaTrials = (folder, content) => {
    if (folder === recording?.folder) data = content;
  };

  const markOf = (trial) => marks.findLast(({ row }) => correctsTrial(row, trial));
  const correctionOf = (trial) => (markOf(trial)?.isRemoved ? undefined : markOf(trial)?.row);
  /** A reason that was typed before the correction waits in the trial's `draftReason`. */
  const reasonOf = (trial) => correctionOf(trial)?.[4] ?? trial.draftReason ?? "";

  function showNote(text) {
    $("trial-note").textContent = text;
  }

  function describeScore(trial, correction) {
    const unit = unitOf(recording);
    const automatic = describeMagnitude(trial.magnitude, unit);
    if (correction) {
      const [, , , magnitude, reason] = correction;
      return `${describeMagnitude(magnitude, unit)}, was ${automatic}${reason ? `: ${ownText(reason)}` : ""}`;
    }
    if (trial.reason) return `${automatic}: ${trial.reason}`;
    return trial.magnitude ? automatic : `${automatic} (limit ${trial.detection_limit.toPrecision(2)} ${unit})`;
  }

  /** Return the times of the trough and the peak that gave the score, as far as they are known. */
  function scoredPoints(trial, correction) {
    if (correction) return trial.measured?.magnitude === correction[3] ? trial.measured.times : [];
    return trial.latency === null ? [] : [trial.latency, trial.peak];
  }

  function drawPanel(trial) {
    const mark = markOf(trial);
    const correction = correctionOf(trial);
    const isSelected = trial === selected;

    let title = `Trial ${trial.trial}`;
    if (study.windows.length > 1) title += ` · ${trial.window_start}–${trial.window_stop} s`;
    if (trial.has_pulse === false) title += " · no pulse";
    const heading = element("div", `${title} `, { className: "heading" });
    const condition = element("b", conditionLabel(trial.condition), { className: "condition" });
    condition.style.color = conditionColour(trial.condition);
    heading.append(condition);

    const cursors = isSelected ? [trough, cursor].filter((time) => time !== null) : [];
    const picture = trialPicture(trial, axes, scoredPoints(trial, correction), cursors);
    const score = describeScore(trial, correction);
    trial.panel.replaceChildren(heading, picture, element("div", score, { className: "value", title: score }));
    if (mark) trial.panel.append(element("span", `${mark.isRemoved ? "removed, " : ""}${mark.state}`, { className: "state" }));

    trial.panel.className = `trial ${mark?.state.replace("not ", "un") ?? ""}`;
    trial.panel.classList.toggle("missing", (correction ? correction[3] : trial.magnitude) === null);
    trial.panel.classList.toggle("corrected", Boolean(correction));
    trial.panel.setAttribute("aria-selected", isSelected);
    if (isSelected) showReason($("reason"), reasonOf(trial), "Reason (E, then Enter)");
  }

  /** Draw the panels whose marks have changed, and list the corrections that belong to no trial. */
  function drawChanges() {
    if (!axes) return;
    marks = corrections.marksOf(recording.file);
    for (const trial of trials) {
      const appearance = JSON.stringify([markOf(trial), isBlind]);
      if (appearance !== trial.appearance || trial === selected) drawPanel(trial);
      trial.appearance = appearance;
    }
    const stray = corrections.rowsOf(recording.file).filter((row) => !trials.some((trial) => correctsTrial(row, trial)));
    const removeButton = (row) =>
      element("button", `Remove the correction at ${row[1]} s, which fits no trial`, { onclick: () => corrections.replace([row], []) });
    $("stray").replaceChildren(...stray.map(removeButton));
  }

  /** Select the trial that lies some `steps` after the selected one. */
  function move(steps) {
    if (!selected) return;
    const previous = selected;
    selected = trials[Math.max(0, Math.min(trials.indexOf(previous) + steps, trials.length - 1))];
    trough = cursor = null;
    showNote("");
    drawPanel(previous);
    drawPanel(selected);
    selected.panel.scrollIntoView({ block: "nearest" });
  }

  function moveRows(rows) {
    move(rows * getComputedStyle($("panels")).gridTemplateColumns.split(" ").length);
  }

  /** Give the selected trial a magnitude, which may be null for missing, or `AUTOMATIC`. */
  function setScore(magnitude) {
    if (!selected) return;
    if (selected.onset === null) {
      showNote("This trial has no time in the recording, so it cannot be corrected.");
      return;
    }
    showNote("");
    const old = correctionOf(selected);
    const row = [recording.file, selected.onset, selected.window_start, magnitude, reasonOf(selected)];
    // To agree with the automatic score is no correction.
    const isAutomatic = magnitude === AUTOMATIC || magnitude === selected.magnitude;
    if (!isAutomatic) {
      selected.draftReason = undefined;
      corrections.replace(old ? [old] : [], [row]);
    } else if (old) {
      corrections.replace([old], []);
    } else {
      showNote("The trial has that score already, so there is no correction to save.");
    }
  }

  /** Take the text of the reason field for the selected trial. This never changes a score. */
  function takeReason() {
    if (!selected) return;
    const reason = typedReason($("reason"));
    const old = correctionOf(selected);
    if (old) {
      corrections.replace([old], [[...old.slice(0, 4), reason]]);
    } else {
      selected.draftReason = reason;
      showNote(reason && "Now correct this trial. A reason is saved only with a correction.");
    }
  }

  /** Return what is questionable about a measurement between two times, as sentences. */
  function doubtsAbout(trial, start, stop) {
    const doubts = [];
    if (trial.artefacts.some(({ from, to }) => from < stop && to > start)) {
      doubts.push("This rise crosses an artefact or an excluded span, so it may not be a response.");
    }
    if (start < trial.window_start || start > trial.window_stop) doubts.push("Its trough lies outside the response window.");
    return doubts;
  }

  /** Score the selected trial by the rise of its signal between two times. */
  function measure(from, to) {
    const times = [from, to].sort((a, b) => a - b);
    const rise = levelAt(selected, times[1]) - levelAt(selected, times[0]);
    trough = cursor = null;
    if (rise > 0) {
      selected.measured = { times, magnitude: +rise.toPrecision(5) };
      setScore(selected.measured.magnitude);
      const doubts = doubtsAbout(selected, ...times);
      if (doubts.length) showNote(`The score was accepted. ${doubts.join(" ")} Press U to undo it.`);
    } else {
      showNote("The signal does not rise between those points. For no response, press 0.");
    }
    drawPanel(selected);
  }

  /** Move the keyboard's cursor. It first appears at the scored trough, or at the start of the window. */
  function moveCursor(steps) {
    if (!selected) return;
    const time = cursor === null ? (selected.latency ?? selected.window_start) : cursor + steps * CURSOR_STEP;
    cursor = Math.max(axes.first, Math.min(time, axes.last));
    drawPanel(selected);
  }

  /** Take the cursor's place for the trough or, if that is set, for the peak. */
  function placeAtCursor() {
    if (cursor === null) moveCursor(0);
    else if (trough === null) trough = cursor;
    else measure(trough, cursor);
  }

  /** Make a trial's panel. A click selects the trial, and a drag measures it. */
  function makePanel(trial) {
    const panel = element("div");
    panel.setAttribute("role", "option");
    let pressedAt = null;

    function timeOf(event) {
      const box = panel.querySelector("svg").getBoundingClientRect();
      const share = Math.max(0, Math.min((event.clientX - box.left) / box.width, 1));
      return axes.first + share * (axes.last - axes.first);
    }

    panel.onpointerdown = (event) => {
      if (event.button) return;
      const time = timeOf(event);
      move(trials.indexOf(trial) - trials.indexOf(selected));
      pressedAt = event.clientX;
      trough = time;
      panel.setPointerCapture(event.pointerId);
    };
    panel.onpointermove = (event) => {
      if (pressedAt === null) return;
      cursor = timeOf(event);
      drawPanel(trial);
    };
    panel.onpointerup = (event) => {
      if (pressedAt === null) return;
      const isDrag = Math.abs(event.clientX - pressedAt) > CLICK_SLIP && trial === selected && trough !== null;
      pressedAt = null;
      const { left, right } = panel.getBoundingClientRect();
      const isBesidePanel = event.clientX < left - CLICK_SLIP || event.clientX > right + CLICK_SLIP;
      if (isDrag && !isBesidePanel) measure(trough, timeOf(event));
      else move(0);
      if (isBesidePanel) showNote("The drag ended outside the panel, so nothing was measured.");
    };
    return panel;
  }

  async function open(next) {
    recording = next;
    if (next.folder) await loadScript(`${next.folder}.trials.js`);
    if (recording !== next || !data) return;
    trials = readTrials(data);
    axes = sharedAxes(trials, data.span);
    [selected] = trials;
    for (const trial of trials) trial.panel = makePanel(trial);
    $("panels").replaceChildren(...trials.map((trial) => trial.panel));
    const height = `${(axes.high - axes.low).toPrecision(2)} ${unitOf(next)}`;
    $("trial-scale").textContent = trials.length
      ? `Each panel is ${height} high, and runs from ${axes.first} to ${axes.last} s after its stimulus. Shaded: the window. ` +
        "Green and red dots: the scored trough and peak. Orange rings: doubtful rises. Brown bar: the detection limit."
      : "This recording has no trials.";
    drawChanges();
  }

  function close() {
    recording = data = axes = selected = undefined;
    trials = [];
    trough = cursor = null;
    $("reason").value = "";
    for (const id of ["panels", "stray", "trial-scale", "trial-note"]) $(id).replaceChildren();
  }

  onEdited($("reason"), takeReason);
  addEventListener("marks", drawChanges);
  addEventListener("blinding", drawChanges);
  return { open, close, move, moveRows, moveCursor, placeAtCursor, setScore, restoreScore: () => setScore(AUTOMATIC) };
})();
