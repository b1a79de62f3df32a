// The design at a glance: a line for each recording, with its blocks or trials by condition, and its invalid time.

const INVALID_COLOUR = "#1d2329";
// The time axis has at most this many ticks, at one of these distances in s, or else at whole days.
const MOST_TICKS = 12;
const TICK_DISTANCES = [10, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600];
const DAY = 86400;

/** Return a recording's trials or blocks. */
function designOf(recording) {
  const { rows, conditions } = study.timeline;
  return rows[recording.index].map(([onset, duration, index, isPlaced]) => ({
    start: onset,
    stop: onset + duration,
    condition: conditions[index],
    isPlaced,
  }));
}

/** Draw one recording. In this picture, x is the time in s up to `end`, and y runs from 0 to 10. */
function timelineStrip(recording, end) {
  const strip = shape("svg", { viewBox: `0 0 ${end} 10`, preserveAspectRatio: "none" });
  const boxes = (spans, top, bottom) => spans.map(([start, stop]) => `M${start} ${top}H${stop}V${bottom}H${start}Z`).join("");
  strip.append(shape("path", { d: boxes([[0, recording.duration ?? 0]], 0, 10), class: "recorded" }));

  const placed = designOf(recording).filter(({ isPlaced }) => isPlaced);
  for (const label of new Set(placed.map(({ condition }) => conditionLabel(condition)))) {
    const spans = placed.filter(({ condition }) => conditionLabel(condition) === label).map(({ start, stop }) => [start, stop]);
    const colour = conditionColour(label);
    const path = shape("path", { d: boxes(spans, 1, 7), fill: colour, stroke: colour, class: "designed" });
    path.append(Object.assign(shape("title"), { textContent: label }));
    strip.append(path);
  }
  strip.append(shape("path", { d: boxes(study.timeline.invalid[recording.index], 8, 10), class: "invalid" }));
  return strip;
}

function timelineAxis(end) {
  const distance = TICK_DISTANCES.find((seconds) => end / seconds <= MOST_TICKS) ?? DAY * Math.ceil(end / DAY / MOST_TICKS);
  const [unit, seconds] = [["h", 3600], ["min", 60], ["s", 1]].find(([, length]) => distance >= length);
  const axis = element("div", "", { className: "axis" });
  for (let time = 0; time < end; time += distance) {
    const tick = element("span", `${time / seconds} ${unit}`);
    tick.style.left = `${(100 * time) / end}%`;
    axis.append(tick);
  }
  return axis;
}

/** Say briefly what a recording's design lacks. */
function timelineRemark(recording) {
  if (recording.status !== "ok") return "failed";
  const design = designOf(recording);
  const unplaced = design.filter(({ isPlaced }) => !isPlaced).length;
  if (unplaced) return `${unplaced} not placed`;
  return study.timeline.conditions.length && !design.length ? "none" : "";
}

function drawTimeline() {
  $("described").textContent = isBlind ? "" : study.timeline.described.join("\n");
  const keys = [...(isBlind ? [] : conditionColours), ["invalid time (below)", INVALID_COLOUR]].map(([name, colour]) => {
    const key = element("span", name.slice(0, 40));
    key.style.borderColor = colour;
    return key;
  });
  $("timeline-key").replaceChildren(...keys);

  const end = recordings.reduce((longest, { duration }) => Math.max(longest, duration ?? 0), 1);
  const heading = element("div", "", { className: "line" });
  heading.append(element("span"), timelineAxis(end));
  const lines = recordingsInOrder().map((recording) => {
    const line = element("div", "", { className: "line", title: noteText(recording.flags), onclick: () => goTo(recording) });
    const name = element("span", shortName(recording), { title: fullName(recording) });
    line.append(name, timelineStrip(recording, end), element("span", timelineRemark(recording), { className: "doubt" }));
    return line;
  });
  $("timeline").replaceChildren(heading, ...lines);
}
