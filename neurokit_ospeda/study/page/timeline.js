// The design at a glance: a row per recording, with its blocks or trials by condition, and its invalid time.
const NEUTRAL = "#8a929a";

/** One recording's strip, in which x counts seconds. */
function timelineStrip(row, end, colourOf) {
  const { conditions, rows, invalid } = study.timeline;
  const strip = shape("svg", { viewBox: `0 0 ${end} 10`, preserveAspectRatio: "none" });
  const boxes = (spans, top, bottom) => spans.map(([start, stop]) => `M${start} ${top}H${stop}V${bottom}H${start}Z`).join("");
  strip.append(shape("path", { d: boxes([[0, row.duration ?? 0]], 0, 10), class: "recorded" }));
  conditions.forEach((condition, index) => {
    const spans = rows[row.index].filter(([, , kind, placed]) => placed && kind === index).map(([onset, length]) => [onset, onset + length]);
    if (!spans.length) return;
    const path = shape("path", { d: boxes(spans, 1, 7), fill: colourOf(index), stroke: colourOf(index), class: "designed" });
    path.append(Object.assign(shape("title", {}), { textContent: blinding.on ? "" : condition }));
    strip.append(path);
  });
  strip.append(shape("path", { d: boxes(invalid[row.index], 8, 10), class: "invalid" }));
  return strip;
}

function drawTimeline(recordings, open) {
  const { described, conditions, rows } = study.timeline, colours = study.colours;
  const colourOf = (index) => (blinding.on ? NEUTRAL : colours[index] ?? NEUTRAL);
  const end = recordings.reduce((longest, row) => Math.max(longest, row.duration ?? 0), 1);
  $("described").textContent = blinding.on ? "" : described.join("\n");
  const keys = blinding.on ? [] : conditions.slice(0, colours.length).map((name, index) => [name.slice(0, 40), colours[index]]);
  $("timeline-key").replaceChildren(...[...keys, ["invalid time (below)", "#1d2329"]].map(([name, colour]) => {
    const key = element("span", name);
    key.style.borderColor = colour;
    return key;
  }));
  const step = [10, 30, 60, 120, 300, 600, 1800, 3600, 10800, 21600].find((seconds) => end / seconds <= 12) ?? 86400 * Math.ceil(end / 86400 / 12);
  const axis = element("div", "", "axis");
  for (let time = 0; time < end; time += step) {
    axis.append(element("span", step < 60 ? `${time} s` : step < 3600 ? `${time / 60} min` : `${time / 3600} h`));
    axis.lastChild.style.left = `${(100 * time) / end}%`;
  }
  const lines = recordings.map((row) => {
    const unplaced = rows[row.index].filter(([, , , placed]) => !placed).length;
    const remark = row.status !== "ok" ? "failed" : unplaced ? `${unplaced} not placed` : conditions.length && !rows[row.index].length ? "none" : "";
    const line = Object.assign(element("div", "", "line"), { onclick: () => open(row), title: row.flags });
    line.append(element("span", row.file), timelineStrip(row, end, colourOf), element("span", remark, "doubt"));
    return line;
  });
  const heading = element("div", "", "line");
  heading.append(element("span"), axis);
  $("timeline").replaceChildren(heading, ...lines);
}
