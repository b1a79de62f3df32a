"use strict";
// What the reviewer has marked: spans to exclude, and corrections of trials.
const study = JSON.parse(document.getElementById("data").textContent);
const $ = (id) => document.getElementById(id);

/** Make an element whose content is text, whatever it holds. */
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const near = (a, b) => a === b || (a !== null && b !== null && Math.abs(a - b) < 1e-3);

/** A cell of a CSV file. A spreadsheet keeps a text as text. */
function csvCell(value) {
  if (typeof value !== "string") return value ?? "";
  const apostrophe = /^\s*[=+\-@]|^[\t\r']/.test(value) ? "'" : "";
  return value && `"${apostrophe}${value.replaceAll('"', '""')}"`;
}

const undoSteps = []; // of both lists, the latest last

/**
 * A list of rows, each [file, ...numbers, reason], that the reviewer changes and saves.
 * The browser keeps how it differs from the rows that the run `applied`.
 */
function reviewList({ name, storageKey, applied, header, noun, flag, status }) {
  const sameValue = (a, b) => (typeof a === "number" ? a === b || (b !== null && Math.abs(a - b) < 1e-6) : (a || null) === (b || null));
  const same = (a, b) => header.every((_, i) => sameValue(a[i], b[i]));
  const without = (rows, others) => {
    const byFile = new Map();
    for (const row of others) byFile.get(row[0])?.push(row) ?? byFile.set(row[0], [row]);
    return rows.filter((row) => !byFile.get(row[0])?.some((other) => same(row, other)));
  };
  let rows = applied, saved = false, kept = true;
  try {
    const stored = JSON.parse(localStorage.getItem(storageKey));
    if (stored) {
      rows = [...without(applied, stored.removed), ...without(stored.added, applied)];
      saved = stored.saved;
    }
  } catch {
    kept = false;
  }
  const changes = () => ({ added: without(rows, applied), removed: without(applied, rows) });

  function countPending() {
    const { added, removed } = changes();
    return new Set([...added, ...removed].map((row) => JSON.stringify(row.slice(0, 3)))).size;
  }

  function store() {
    try {
      localStorage.setItem(storageKey, JSON.stringify({ ...changes(), saved }));
    } catch {
      kept = false;
    }
    const pending = countPending();
    let text = counted(rows.length, noun);
    if (pending && saved) text = `${counted(pending, "change")} saved. To apply, repeat ospeda run with ${flag} ${name}`;
    else if (pending) text = `${counted(pending, "change")} not saved${kept ? "" : "; this browser will not keep them"}`;
    $(status).textContent = text;
  }

  function set(next) {
    [rows, saved] = [next, false];
    store();
    dispatchEvent(new Event("marks"));
  }

  function save() {
    const sorted = [...rows].sort((a, b) => a[0].localeCompare(b[0]) || a[1] - b[1]);
    const width = header.length - (rows.some((row) => row[header.length - 1]) ? 0 : 1); // reasons, if there are any
    const lines = sorted.map((row) => header.slice(0, width).map((_, i) => csvCell(row[i])).join(","));
    const text = `${[header.slice(0, width).join(","), ...lines].join("\n")}\n`;
    const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // by which a spreadsheet knows UTF-8
    const href = URL.createObjectURL(new Blob([mark + text], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    saved = true;
    store();
  }

  addEventListener("beforeunload", (event) => !kept && !saved && countPending() && event.preventDefault());
  store();
  return {
    save,
    of: (file) => rows.filter((row) => row[0] === file).sort((a, b) => a[1] - b[1]),
    isApplied: (row) => applied.some((other) => same(row, other)),
    /** Remove the `old` rows and add the `added` ones, in one step that can be undone. */
    replace(old, added) {
      const before = rows;
      undoSteps.push(() => set(before));
      set([...without(rows, old), ...added]);
    },
    /** After a reload there are no steps to undo, but the latest row is still the last. */
    dropLatest: () => set(without(rows, changes().added.slice(-1))),
  };
}

const exclusions = reviewList({
  name: "exclusions.csv", storageKey: `ospeda-marks-${study.key}`, applied: study.spans,
  header: ["file", "start", "stop", "reason"], noun: "excluded span", flag: "--exclude", status: "status",
});
const corrections = reviewList({
  name: "corrections.csv", storageKey: `ospeda-corrections-${study.key}`, applied: study.corrections,
  header: ["file", "onset", "window_start", "magnitude", "reason"], noun: "correction", flag: "--corrections",
  status: "correction-status",
});

/** Return the correction of one trial's window, if it has one. */
const correctionOf = (rows, onset, windowStart) => rows.findLast((row) => near(row[1], onset) && near(row[2], windowStart));

// While the scoring is blind, no view shows a condition.
const blinding = { on: false };
