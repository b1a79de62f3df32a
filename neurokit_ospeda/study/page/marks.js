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

// If a local page uses its storage too soon, Chromium may give it an empty one that keeps nothing.
// Once the browser has answered a question about the storage, even by refusing, it is the real one.
await navigator.storage?.estimate?.().catch(() => {});

/** What the browser keeps under a key, which all its tabs share. If it keeps nothing, this page does. */
function browserStore(key) {
  let own = null, works = true;
  return {
    works: () => works,
    read() {
      try {
        if (works) own = JSON.parse(localStorage.getItem(key));
      } catch {
        works = false;
      }
      return own;
    },
    write(value) {
      own = value;
      try {
        localStorage.setItem(key, JSON.stringify(value));
      } catch {
        works = false;
      }
    },
  };
}

/**
 * A list of rows, each [file, ...numbers, reason], that the reviewer changes and saves. Its first three cells name a mark.
 *
 * It is the rows that the run `applied`, followed by the reviewer's steps, which the browser keeps. A step that was saved
 * is forgotten once a run applies another version of the file, as its `stamp` tells: from then on, the file decides.
 */
function reviewList({ name, storageKey, applied, stamp, header, noun, flag, status }) {
  const sameValue = (a, b) => (typeof a === "number" ? a === b || (b !== null && Math.abs(a - b) < 1e-6) : (a || null) === (b || null));
  const same = (a, b) => header.every((_, i) => sameValue(a[i], b[i]));
  const sameMark = (a, b) => a[0] === b[0] && near(a[1], b[1]) && near(a[2], b[2]);
  const without = (rows, others, alike = same) => {
    const byFile = new Map();
    for (const row of others) byFile.get(row[0])?.push(row) ?? byFile.set(row[0], [row]);
    return rows.filter((row) => !byFile.get(row[0])?.some((other) => alike(row, other)));
  };
  const store = browserStore(storageKey);
  let rows, steps, saved, ofOtherRuns;

  /** Release 0.3 kept only how the rows differed. A mark that it saved yields to the applied file's own. */
  function fromDifference({ added, removed, saved: wasSaved }) {
    const kept = wasSaved ? without(added, without(applied, removed), sameMark) : without(added, applied);
    const changes = [
      ...without(removed, added, sameMark).map((row) => ({ removed: [row], added: [] })),
      ...kept.map((row) => ({ removed: [], added: [row] })),
    ];
    return { steps: changes.map((step) => ({ ...step, at: 0, savedOn: wasSaved ? stamp : undefined })), saved: wasSaved };
  }

  /** Read the steps anew, since another tab may have added some. */
  function refresh() {
    const stored = store.read() ?? { steps: [], saved: false };
    ({ steps, saved } = stored.steps ? stored : fromDifference(stored));
    if (!stored.steps) store.write({ steps, saved });
    ofOtherRuns = steps.filter(({ savedOn }) => savedOn !== undefined && savedOn !== stamp && stamp);
    steps = steps.filter((step) => !ofOtherRuns.includes(step));
    rows = steps.reduce((list, { removed, added }) => [...without(list, [...removed, ...added], sameMark), ...added], applied);
    const pending = countPending();
    let text = counted(rows.length, noun);
    if (pending && saved) text = `${counted(pending, "change")} saved. To apply, repeat ospeda run with ${flag} ${name}`;
    else if (pending) text = `${counted(pending, "change")} not saved${store.works() ? "" : "; this browser will not keep them"}`;
    $(status).textContent = text;
  }

  function countPending() {
    const changed = [...without(rows, applied), ...without(applied, rows)];
    return new Set(changed.map((row) => JSON.stringify(row.slice(0, 3)))).size;
  }

  /** Replace the steps by what a function makes of the latest ones. */
  function change(update, isSaved = false) {
    refresh();
    store.write({ steps: [...ofOtherRuns, ...update(steps)], saved: isSaved }); // this tab may show an older run
    refresh();
    dispatchEvent(new Event("marks"));
  }

  function save() {
    refresh();
    const sorted = [...rows].sort((a, b) => a[0].localeCompare(b[0]) || a[1] - b[1]);
    const width = header.length - (rows.some((row) => row[header.length - 1]) ? 0 : 1); // reasons, if there are any
    const lines = sorted.map((row) => header.slice(0, width).map((_, i) => csvCell(row[i])).join(","));
    const text = `${[header.slice(0, width).join(","), ...lines].join("\n")}\n`;
    const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // by which a spreadsheet knows UTF-8
    const href = URL.createObjectURL(new Blob([mark + text], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: name }).click();
    change((all) => all.map((step) => ({ ...step, savedOn: stamp })), true);
  }

  addEventListener("beforeunload", (event) => !store.works() && !saved && countPending() && event.preventDefault());
  addEventListener("storage", (event) => event.key === storageKey && (refresh(), dispatchEvent(new Event("marks"))));
  refresh();
  store.write({ steps, saved }); // a page that has just been loaded shows the latest run
  return {
    save,
    of: (file) => rows.filter((row) => row[0] === file).sort((a, b) => a[1] - b[1]),
    isApplied: (row) => applied.some((other) => same(row, other)),
    /** Remove the `old` rows and add the `added` ones, in one step that can be undone. */
    replace: (old, added) => change((all) => [...all, { removed: old, added, at: Date.now() }]),
    undo: () => change((all) => all.slice(0, -1)),
    /** When the latest step was made, in ms; -1 without one. */
    latest: () => (refresh(), steps.at(-1)?.at ?? -1),
  };
}

const exclusions = reviewList({
  name: "exclusions.csv", storageKey: `ospeda-marks-${study.key}`, applied: study.spans, stamp: study.stamps.spans,
  header: ["file", "start", "stop", "reason"], noun: "excluded span", flag: "--exclude", status: "status",
});
const corrections = reviewList({
  name: "corrections.csv", storageKey: `ospeda-corrections-${study.key}`, applied: study.corrections,
  stamp: study.stamps.corrections,
  header: ["file", "onset", "window_start", "magnitude", "reason"], noun: "correction", flag: "--corrections",
  status: "correction-status",
});

/** Return the correction of one trial's window, if it has one. */
const correctionOf = (rows, onset, windowStart) => rows.findLast((row) => near(row[1], onset) && near(row[2], windowStart));

// While the scoring is blind, no view shows a condition.
const blinding = { store: browserStore(`ospeda-blind-${study.key}`) };
blinding.on = blinding.store.read() === true;
