// What the reviewer has marked: spans to exclude, and corrections of trials.
const study = JSON.parse(document.getElementById("data").textContent);
const $ = (id) => document.getElementById(id);

/** Make an element whose content is text, whatever it holds. */
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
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

/** Run one of the scripts that lie beside the report. */
function loadScript(name, query = "") {
  return new Promise((resolve, reject) => {
    const script = Object.assign(document.createElement("script"), { src: `${study.files}/${encodeURIComponent(name)}${query}` });
    script.onload = () => resolve(script.remove());
    script.onerror = () => reject(new Error(`${study.files}/${name} is missing. Keep that folder beside the report.`));
    document.head.append(script);
  });
}

// What the latest run applied. This page may be older, so the disk is asked before each save.
let latestRun = study.run;
window.ospedaRun = (key, run) => {
  if (key === study.key && run.number > latestRun.number) latestRun = run;
};
const askDisk = () => loadScript("applied.js", `?${Date.now()}`).catch(() => {});

/**
 * A list of rows, each [file, ...numbers, reason], that the reviewer changes and saves. Its first three cells name a mark.
 *
 * All tabs share one state: the rows that the latest known run applied, and the reviewer's steps since. The list, and so
 * every saved file, is those rows with those steps. A step notes the first `save` that held it. It is forgotten only when a
 * run applies that save or a later one: from then on, the file decides.
 */
function reviewList({ kind, name, storageName, header, noun, flag, status }) {
  const sameValue = (a, b) => (typeof a === "number" ? a === b || (b !== null && Math.abs(a - b) < 1e-6) : (a || null) === (b || null));
  const same = (a, b) => header.every((_, i) => sameValue(a[i], b[i]));
  const sameMark = (a, b) => a[0] === b[0] && near(a[1], b[1]) && near(a[2], b[2]);
  const without = (rows, others, alike = same) => {
    const byFile = new Map();
    for (const row of others) byFile.get(row[0])?.push(row) ?? byFile.set(row[0], [row]);
    return rows.filter((row) => !byFile.get(row[0])?.some((other) => alike(row, other)));
  };
  const after = (applied, steps) => steps.reduce((list, { removed, added }) => [...without(list, [...removed, ...added], sameMark), ...added], applied);
  const differences = (one, other) => new Set([...without(one, other), ...without(other, one)].map((row) => JSON.stringify(row.slice(0, 3)))).size;
  const store = browserStore(`${storageName}-${study.key}`);
  let state, rows;

  /** Bring what releases 0.3 and 0.4 kept into today's form. Their saved marks yield to the applied file's own. */
  function upgraded({ steps, added, removed, saved }, run) {
    if (!steps) {
      const kept = saved ? without(added, without(run.rows, removed), sameMark) : without(added, run.rows);
      const changes = [...without(removed, added, sameMark).map((row) => [[row], []]), ...kept.map((row) => [[], [row]])];
      steps = changes.map(([removed, added]) => ({ removed, added, at: 0, savedOn: saved ? run.stamp : undefined }));
    }
    const pending = steps.filter(({ savedOn }) => savedOn === undefined || savedOn === run.stamp || !run.stamp);
    return { run, steps: pending.map(({ savedOn, ...step }) => ({ ...step, save: savedOn === undefined ? undefined : 1 })) };
  }

  /** Return the steps that are still to be applied after a new run. */
  function stepsAfter(run, { run: last, steps }) {
    const saves = [...new Set(steps.map((step) => step.save).filter(Number.isFinite))];
    if (run.stamp === last.stamp) return steps;
    // A run without any file takes nothing back: the earlier rows wait to be applied again.
    if (!run.stamp) return [{ removed: [], added: last.rows, save: (saves[0] ?? 1) - 1 }, ...steps];
    // The file may be an older save, or edited. It stands for the version that shares the most marks, and differs least.
    const versions = [-Infinity, ...saves].map((save) => {
      const version = after(last.rows, steps.filter((step) => step.save <= save));
      return { save, lacking: without(run.rows, version, sameMark).length, distance: differences(version, run.rows) };
    });
    const [{ save }] = versions.sort((a, b) => a.lacking - b.lacking || a.distance - b.distance);
    return steps.filter((step) => !(step.save <= save));
  }

  /** Read the state anew, since another tab may have changed it. A moved study takes over that of its earlier place. */
  function refresh() {
    const run = { number: latestRun.number, ...latestRun[kind] };
    const stored = store.read();
    state = stored ?? study.earlierKeys.map((key) => browserStore(`${storageName}-${key}`).read()).find(Boolean) ?? { steps: [] };
    if (!state.run) state = upgraded(state, run);
    else if (run.number > state.run.number || !stored) state = { run, steps: stepsAfter(run, state) };
    if (state !== stored) store.write(state);
    rows = after(state.run.rows, state.steps);
    const pending = differences(rows, state.run.rows);
    let text = counted(rows.length, noun);
    if (pending && isSaved()) text = `${counted(pending, "change")} saved. To apply, repeat ospeda run with ${flag} ${name}`;
    else if (pending) text = `${counted(pending, "change")} not saved${store.works() ? "" : "; this browser will not keep them"}`;
    $(status).textContent = text;
  }

  const isSaved = () => state.steps.every((step) => step.save !== undefined);
  const lastToUndo = () => state.steps.findLast((step) => step.at !== undefined);

  /** Replace the steps by what a function makes of the latest ones. */
  function change(update) {
    refresh();
    store.write({ ...state, steps: update(state.steps) });
    refresh();
    dispatchEvent(new Event("marks"));
  }

  /** Take back the latest step. One that a file holds already is answered by its opposite. */
  function withoutLatest(steps) {
    const step = lastToUndo();
    if (step?.save === undefined) return steps.filter((other) => other !== step);
    return [...steps.map((other) => (other === step ? { ...step, at: undefined } : other)), { removed: step.added, added: step.removed }];
  }

  async function save() {
    await askDisk();
    refresh();
    const sorted = [...rows].sort((a, b) => a[0].localeCompare(b[0]) || a[1] - b[1]);
    const width = header.length - (rows.some((row) => row[header.length - 1]) ? 0 : 1); // reasons, if there are any
    const lines = sorted.map((row) => header.slice(0, width).map((_, i) => csvCell(row[i])).join(","));
    const text = `${[header.slice(0, width).join(","), ...lines].join("\n")}\n`;
    const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // by which a spreadsheet knows UTF-8
    const href = URL.createObjectURL(new Blob([mark + text], { type: "text/csv" }));
    const number = 1 + (state.steps.findLast((step) => step.save !== undefined)?.save ?? 0);
    change((steps) => steps.map((step) => ({ ...step, save: step.save ?? number })));
    Object.assign(document.createElement("a"), { href, download: name }).click();
  }

  addEventListener("beforeunload", (event) => !store.works() && !isSaved() && event.preventDefault());
  addEventListener("storage", (event) => event.key === `${storageName}-${study.key}` && (refresh(), dispatchEvent(new Event("marks"))));
  refresh();
  return {
    save,
    of: (file) => rows.filter((row) => row[0] === file).sort((a, b) => a[1] - b[1]),
    count: () => rows.length,
    isApplied: (row) => state.run.rows.some((other) => same(row, other)),
    /** Remove the `old` rows and add the `added` ones, in one step that can be undone. */
    replace: (old, added) => change((steps) => [...steps, { removed: old, added, at: Date.now() }]),
    undo: () => change(withoutLatest),
    /** When the latest step was made, in ms; -1 without one. */
    latest: () => (refresh(), lastToUndo()?.at ?? -1),
  };
}

const exclusions = reviewList({
  kind: "spans", name: "exclusions.csv", storageName: "ospeda-marks",
  header: ["file", "start", "stop", "reason"], noun: "excluded span", flag: "--exclude", status: "status",
});
const corrections = reviewList({
  kind: "corrections", name: "corrections.csv", storageName: "ospeda-corrections",
  header: ["file", "onset", "window_start", "magnitude", "reason"], noun: "correction", flag: "--corrections",
  status: "correction-status",
});

/** Return the correction of one trial's window, if it has one. */
const correctionOf = (rows, onset, windowStart) => rows.findLast((row) => near(row[1], onset) && near(row[2], windowStart));

// While the scoring is blind, no view shows a condition.
const blinding = { store: browserStore(`ospeda-blind-${study.key}`) };
blinding.on = blinding.store.read() === true;
