// The study's table and mean responses, and moving between them and the recordings.
const fixed = (digits) => (value) => value.toFixed(digits);
const percent = (value) => `${(100 * value).toFixed(value > 0 && value < 0.1 ? 1 : 0)}%`;
const UNIT = study.recordings.some((row) => row.unit === "a.u.") ? "a.u." : "µS";
const FIGURES = [
  ["duration", "Minutes", (value) => (value / 60).toFixed(1)],
  ["n_scrs", "SCRs", fixed(0)],
  ["scrs_per_minute", "SCRs/min", fixed(1)],
  ["amplitude_mean", `Amplitude (${UNIT})`, fixed(3)],
  ["tonic_mean", `Tonic (${UNIT})`, fixed(2)],
  ["artefact_share", "Artefact", percent],
  ["noise", `Noise (${UNIT})`, fixed(4)],
  ["detection_limit", `Limit (${UNIT})`, fixed(3)],
  ["n_trials", "Trials", fixed(0)],
  ["response_share", "With response", percent],
];
const HEADINGS = [["file", "File"], ["concern", "Look at it because"], ...FIGURES, ["message", "Failure or note"]];
const COLOURS = study.colours;

const concernOf = (row) => (row.status !== "ok" ? 99 : row.flags ? row.flags.split("; ").length : 0);
const rows = study.recordings.map((row, index) => ({ ...row, index, concern: concernOf(row) }));
const order = [...rows]; // as the table shows them, which is how the keys step
const hasTrials = rows.some((row) => row.n_trials > 0);
let sorting, current, byTrial = false;

function buildTable() {
  for (const [name, title, format] of HEADINGS) {
    const heading = Object.assign(element("th", title, format ? "number" : ""), { tabIndex: 0, onclick: () => sortBy(name) });
    heading.dataset.name = name;
    heading.onkeydown = (event) => event.key === "Enter" && sortBy(name);
    $("recordings").tHead.rows[0].append(heading);
  }
  for (const row of rows) {
    const file = element("td");
    file.append(Object.assign(element("a", row.file), { href: address(row) }));
    row.line = Object.assign(element("tr"), { onclick: () => go(row) });
    row.line.append(
      file,
      element("td", row.flags, "doubt"),
      ...FIGURES.map(([name, , format]) => element("td", row[name] === null ? "–" : format(row[name]), "number")),
      element("td", row.message ?? "", "message"),
    );
  }
  sortBy("concern");
}

function sortBy(name) {
  sorting = { name, sign: sorting?.name === name ? -sorting.sign : name === "concern" ? -1 : 1 };
  const collator = new Intl.Collator(undefined, { numeric: true });
  const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
  order.sort((a, b) => {
    const [absent, otherAbsent] = [a, b].map((row) => row[name] === null || row[name] === "");
    return absent - otherAbsent || (absent ? 0 : sorting.sign * compare(a[name], b[name])) || a.index - b.index;
  });
  $("recordings").tBodies[0].replaceChildren(...order.map((row) => row.line));
  for (const heading of $("recordings").tHead.rows[0].cells) {
    heading.setAttribute("aria-sort", heading.dataset.name !== name ? "none" : sorting.sign > 0 ? "ascending" : "descending");
  }
}

/** Fill the table of contrasts. The columns before "score" say what was compared, and depend on the study. */
function drawContrasts() {
  $("contrast-section").hidden = !study.contrasts;
  if (!study.contrasts) return;
  const precise = (value) => (value === null ? "–" : value.toPrecision(3));
  const share = (value) => (value === null ? "–" : percent(value));
  const names = Object.keys(study.contrasts[0]);
  const factors = names.slice(2, names.indexOf("score")).filter((name) => !name.startsWith("window_"));
  const labels = [
    ["Contrast", (row) => `${row.first} minus ${row.second}`],
    ...(names.includes("window_start") ? [["Window (s)", (row) => `${row.window_start} to ${row.window_stop}`]] : []),
    ...factors.map((name) => [name, (row) => row[name]]),
    ["Score", (row) => (row.transform ? `${row.score} (${row.transform})` : row.score)],
  ];
  const numbers = [
    ["n", (row) => row.n],
    ["Difference", (row) => precise(row.difference)],
    ["95% interval", (row) => `${precise(row.ci_low)} to ${precise(row.ci_high)}`],
    ["dz", (row) => precise(row.dz)],
    ["p", (row) => precise(row.p)],
    ["Missing", (row) => `${share(row.missing_first)} and ${share(row.missing_second)}`],
  ];
  $("contrasts").tHead.rows[0].append(
    ...labels.map(([title]) => element("th", title)),
    ...numbers.map(([title]) => element("th", title, "number")),
  );
  for (const row of study.contrasts) {
    const line = element("tr", "", row.score === study.contrasts[0].score ? "main" : "");
    line.append(
      ...labels.map(([, text]) => element("td", `${text(row)}`)),
      ...numbers.map(([, text]) => element("td", `${text(row)}`, "number")),
    );
    $("contrasts").tBodies[0].append(line);
  }
}

async function drawResponses() {
  const { times, curves, omitted, pooled } = study.responses;
  $("response-section").hidden = !curves.length;
  if (!curves.length || $("responses").data) return;
  $("response-note").textContent = "Change of conductance since the stimulus: mean and standard error over people. "
    + `Response windows are shaded.${omitted ? ` ${omitted} rarer conditions are not shown.` : ""}`
    + (pooled.length ? ` The levels of ${pooled.join(" and ")} are pooled here, and kept apart in the figures below.` : "");
  await plotlyReady();
  const data = curves.flatMap(({ condition, people, trials, mean, error }, i) => [
    { x: [...times, ...[...times].reverse()], y: [...mean.map((y, j) => y + error[j]), ...mean.map((y, j) => y - error[j]).reverse()],
      mode: "none", fill: "toself", fillcolor: `${COLOURS[i]}28`, hoverinfo: "skip", showlegend: false, legendgroup: `${i}` },
    { x: times, y: mean, mode: "lines", line: { color: COLOURS[i] }, legendgroup: `${i}`,
      name: `${plain(condition.slice(0, 40))} (${trials} trials, N = ${people})` },
  ]);
  Plotly.newPlot("responses", data, {
    margin: { l: 65, r: 10, t: 10, b: 45 }, showlegend: true,
    xaxis: { title: { text: "Time from stimulus (s)" } }, yaxis: { title: { text: `Change (${UNIT})` } },
    shapes: study.windows.map(([x0, x1]) => ({ type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: "rgba(40,150,90,0.08)", line: { width: 0 }, layer: "below" })),
  }, PLOT_CONFIG);
}

function describeStudy() {
  const failed = rows.filter((row) => row.status !== "ok").length, doubtful = rows.filter((row) => row.concern).length - failed;
  document.title = `${study.title} · ospEDA report`;
  $("title").textContent = study.title;
  $("counts").textContent = `${rows.length} recordings: ${failed} failed, ${doubtful} doubtful. `
    + `Click one to inspect it, or a heading to sort. Made by neurokit-ospeda ${study.version}.`;
  $("figure-section").hidden = !study.figures.length;
  for (const name of study.figures) {
    const link = Object.assign(element("a"), { href: name, title: name });
    link.append(Object.assign(element("img"), { src: name, alt: name, loading: "lazy" }));
    $("paper-figures").append(link);
  }
  $("methods").append(...study.methods.map((text) => element("p", text)));
  $("passed").hidden = !study.passedOver.length;
  $("passed").children[0].textContent = `${study.passedOver.length} files were passed over`;
  $("passed").children[1].append(...study.passedOver.map(([file, reason]) => element("li", `${file}: ${reason}`)));
}

const address = (row) => `#${encodeURIComponent(row?.file.toWellFormed?.() ?? row?.file ?? "")}`;

function go(row) {
  location.hash = address(row);
  show();
}

function step(by) {
  const next = order[order.indexOf(current) + by];
  if (next) go(next);
}

function show(always = false) {
  const row = location.hash.length > 1 ? rows.find((one) => address(one) === location.hash) : undefined;
  if (row === current && always !== true) return;
  current = row;
  [$("study").hidden, $("recording").hidden] = [Boolean(row), !row];
  $("previous").disabled = order.indexOf(row) < 1;
  $("next").disabled = order.indexOf(row) === order.length - 1;
  const complain = (id) => (error) => $(id).append(` ${error.message}`);
  viewer.close();
  trialView.close();
  if (!row) {
    drawResponses().catch(complain("response-note"));
    return;
  }
  $("name").textContent = `${row.file}  (${order.indexOf(row) + 1} of ${order.length})`;
  const figures = FIGURES.filter(([name]) => row[name] !== null).map(([name, title, format]) => `${title}: ${format(row[name])}`);
  $("figures").textContent = figures.join(" · ");
  $("notes").textContent = [row.flags, row.message].filter(Boolean).join(". ");
  [$("signal-view").hidden, $("trial-view").hidden] = [byTrial, !byTrial];
  $("by-trial").setAttribute("aria-pressed", byTrial);
  (byTrial ? trialView : viewer).open(row).catch(complain("notes"));
}

function switchView() {
  byTrial = !byTrial && hasTrials;
  show(true);
}

function switchBlinding() {
  blinding.store.write((blinding.on = !blinding.on));
  $("blind").setAttribute("aria-pressed", blinding.on);
  dispatchEvent(new Event("marks"));
  dispatchEvent(new Event("blinding"));
}

const inTrials = () => Boolean(current) && byTrial;
/** Take back the latest step of either list; of two as old, that of the list in view. */
function undo() {
  const [inView, other] = inTrials() ? [corrections, exclusions] : [exclusions, corrections];
  const list = other.latest() > inView.latest() ? other : inView;
  if (list.latest() >= 0) list.undo();
}

// Each action, under its button's id if it has one, with its keys.
const ACTIONS = {
  home: [() => go(), "escape"],
  previous: [() => step(-1), "arrowleft", "k"],
  next: [() => step(1), "arrowright", "j"],
  undo: [undo, "u"],
  save: [exclusions.save, "s"],
  "save-corrections": [corrections.save, "c"],
  "by-trial": [switchView, "t"],
  blind: [switchBlinding, "b"],
  whole: [viewer.showAll, "a"],
  "mode-zoom": [() => viewer.setMode("zoom"), "z"],
  "mode-pan": [() => viewer.setMode("pan"), "p"],
  "mode-select": [() => viewer.setMode("select"), "x"],
};
// In the view by trial, these keys come first.
const TRIAL_ACTIONS = {
  "no-response": [() => trialView.correct(0), "0", "n"],
  "mark-missing": [() => trialView.correct(null), "m"],
  automatic: [() => trialView.correct(undefined), "r", "delete"],
  left: [() => trialView.move(-1), "arrowleft"],
  right: [() => trialView.move(1), "arrowright"],
  up: [() => trialView.moveRows(-1), "arrowup"],
  down: [() => trialView.moveRows(1), "arrowdown"],
  earlier: [() => trialView.moveCursor(-1), ","],
  later: [() => trialView.moveCursor(1), "."],
  place: [trialView.placeMark, "enter"],
  explain: [() => $("reason").focus(), "e"],
  saving: [corrections.save, "s"],
};
for (const [id, [action]] of Object.entries({ ...ACTIONS, ...TRIAL_ACTIONS })) {
  // A clicked button gives up the focus, so that Enter does not press it again.
  $(id)?.addEventListener("click", (event) => (action(), event.detail && $(id).blur()));
}
addEventListener("keydown", (event) => {
  const command = event.ctrlKey || event.metaKey, pressed = event.key.toLowerCase();
  if (event.target.matches("input")) {
    if (pressed === "enter" || pressed === "escape") event.target.blur();
    return;
  }
  if (pressed === "enter" && event.target.matches("button, a")) return;
  const key = command ? { z: "u", s: "s" }[pressed] : pressed;
  const actions = [...(inTrials() ? Object.values(TRIAL_ACTIONS) : []), ...Object.values(ACTIONS)];
  const action = actions.find((keys) => keys.includes(key))?.[0];
  if (action && !event.altKey) {
    event.preventDefault();
    action();
  }
});
addEventListener("hashchange", show);
$("blind").setAttribute("aria-pressed", blinding.on);
for (const id of ["by-trial", "correction-status", "save-corrections"]) $(id).hidden = !hasTrials && !corrections.count();
addEventListener("blinding", () => drawTimeline(rows, go));
describeStudy();
drawContrasts();
drawTimeline(rows, go);
buildTable();
show(true);
