// The table of recordings on the first page.

// The numbers of summary.csv that are shown, each with its heading and its format.
const SUMMARY_COLUMNS = [
  { name: "duration", title: "Minutes", format: (seconds) => (seconds / 60).toFixed(1) },
  { name: "n_scrs", title: "SCRs", format: (value) => value.toFixed(0) },
  { name: "scrs_per_minute", title: "SCRs/min", format: (value) => value.toFixed(1) },
  { name: "amplitude_mean", title: `Amplitude (${STUDY_UNIT})`, format: (value) => value.toFixed(3) },
  { name: "tonic_mean", title: `Tonic (${STUDY_UNIT})`, format: (value) => value.toFixed(2) },
  { name: "artefact_share", title: "Artefact", format: percent },
  { name: "noise", title: `Noise (${STUDY_UNIT})`, format: (value) => value.toFixed(4) },
  { name: "detection_limit", title: `Limit (${STUDY_UNIT})`, format: (value) => value.toFixed(3) },
  { name: "n_trials", title: "Trials", format: (value) => value.toFixed(0) },
  { name: "response_share", title: "With response", format: percent },
];

const marksOfBothKinds = ({ file }) => [...exclusions.marksOf(file), ...corrections.marksOf(file)];

/** Count a recording's marks by their state, as in "2 applied, 1 not saved". */
function describeMarks(recording) {
  const states = marksOfBothKinds(recording).map(({ state }) => state);
  const counts = ["applied", "saved", "not saved"].map((state) => [states.filter((one) => one === state).length, state]);
  return counts.filter(([count]) => count).map((words) => words.join(" ")).join(", ");
}

/** Rank a recording by how much it needs a look: by its number of flags, with the failed ones above all. */
function concernOf({ status, flags }) {
  if (status !== "ok") return Number.MAX_SAFE_INTEGER;
  return flags ? flags.split("; ").length : 0;
}

const recordingTable = (() => {
  function noteCell(text, className) {
    const cell = element("td", "", { className });
    if (text) cell.append(makeExpandable(element("div", noteText(text))));
    return cell;
  }

  function nameCell(recording) {
    const cell = element("td");
    cell.append(linkTo(recording));
    return cell;
  }

  // Each column has a heading, the value by which it sorts a recording, and a function that makes its cell.
  const columns = [
    { title: "File", value: fullName, cell: nameCell },
    { title: "Look at it because", value: concernOf, cell: ({ flags }) => noteCell(flags, "doubt"), isDescending: true },
    {
      title: "Your marks",
      value: (recording) => marksOfBothKinds(recording).length,
      cell: () => element("td", "", { className: "marks" }),
      isDescending: true,
    },
    ...SUMMARY_COLUMNS.map(({ name, title, format }) => ({
      title,
      className: "number",
      value: (row) => row[name],
      cell: (row) => element("td", row[name] === null ? "–" : format(row[name]), { className: "number" }),
    })),
    { title: "Failure or note", value: ({ message }) => message, cell: ({ message }) => noteCell(message, "message") },
  ];
  const collator = new Intl.Collator(undefined, { numeric: true });
  const lines = new Map(); // the row of each recording
  let sorting = { column: columns[1], sign: -1 };
  let order = [];

  /** Compare two recordings. Those without a value come last in either direction. */
  function compare(first, second) {
    const [a, b] = [first, second].map(sorting.column.value);
    const [lacksA, lacksB] = [a, b].map((value) => value === null || value === "");
    if (lacksA || lacksB) return lacksA - lacksB;
    return sorting.sign * (typeof a === "string" ? collator.compare(a, b) : a - b);
  }

  function sort() {
    order = [...recordingsInOrder()].sort(compare);
    $("recordings").tBodies[0].replaceChildren(...order.map((recording) => lines.get(recording)));
    const direction = sorting.sign > 0 ? "ascending" : "descending";
    for (const column of columns) column.heading.setAttribute("aria-sort", column === sorting.column ? direction : "none");
  }

  function drawMarks() {
    for (const [recording, line] of lines) line.querySelector(".marks").textContent = describeMarks(recording);
  }

  function draw() {
    for (const recording of recordings) {
      const line = element("tr", "", { onclick: () => goTo(recording) });
      line.append(...columns.map((column) => column.cell(recording)));
      lines.set(recording, line);
    }
    drawMarks();
    sort();
  }

  for (const column of columns) {
    column.heading = element("th", column.title, { className: column.className ?? "" });
    onPress(column.heading, () => {
      const firstSign = column.isDescending ? -1 : 1;
      sorting = { column, sign: column === sorting.column ? -sorting.sign : firstSign };
      sort();
    });
    $("recordings").tHead.rows[0].append(column.heading);
  }
  addEventListener("marks", drawMarks);
  /** `order` returns the recordings as they are sorted, which is how Previous and Next step through them. */
  return { draw, order: () => order };
})();
