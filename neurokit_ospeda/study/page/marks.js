"use strict";
const study = JSON.parse(document.getElementById("data").textContent);
const $ = (id) => document.getElementById(id);

/** Make an element whose content is text, whatever it holds. */
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The spans to exclude, each [file, start, stop]. The browser keeps how they differ from those that the run applied.
const marks = (() => {
  const key = `ospeda-marks-${study.key}`;
  const same = (a, b) => a[0] === b[0] && Math.abs(a[1] - b[1]) < 1e-3 && Math.abs(a[2] - b[2]) < 1e-3;
  const without = (spans, others) => spans.filter((span) => !others.some((other) => same(span, other)));
  const history = [];
  let spans = study.spans, saved = false, kept = true;
  try {
    const stored = JSON.parse(localStorage.getItem(key));
    if (stored) {
      spans = [...without(study.spans, stored.removed), ...without(stored.added, study.spans)];
      saved = stored.saved;
    }
  } catch {
    kept = false;
  }
  const changes = () => ({ added: without(spans, study.spans), removed: without(study.spans, spans) });
  const pending = () => changes().added.length + changes().removed.length;

  function store() {
    try {
      localStorage.setItem(key, JSON.stringify({ ...changes(), saved }));
    } catch {
      kept = false;
    }
    const count = `${pending()} change${pending() === 1 ? "" : "s"}`;
    $("status").textContent = !pending() ? `${spans.length} excluded span${spans.length === 1 ? "" : "s"}`
      : saved ? `${count} saved. To apply, repeat ospeda run with --exclude exclusions.csv`
      : `${count} not saved${kept ? "" : "; this browser will not keep them"}`;
    $("undo").disabled = !history.length && !changes().added.length;
  }

  function set(next) {
    spans = next;
    saved = false;
    store();
    dispatchEvent(new Event("marks"));
  }

  function change(next) {
    history.push(spans);
    set(next);
  }

  /** A cell that a spreadsheet keeps as text. */
  const cell = (text) => `"${(/^\s*[=+\-@]|^[\t\r]/.test(text) ? "'" : "") + text.replaceAll('"', '""')}"`;

  function save() {
    const sorted = [...spans].sort((a, b) => a[0].localeCompare(b[0]) || a[1] - b[1]);
    const lines = ["file,start,stop", ...sorted.map(([file, start, stop]) => `${cell(file)},${start},${stop}`)];
    const href = URL.createObjectURL(new Blob([`${lines.join("\n")}\n`], { type: "text/csv" }));
    Object.assign(document.createElement("a"), { href, download: "exclusions.csv" }).click();
    saved = true;
    store();
  }

  addEventListener("beforeunload", (event) => !kept && !saved && pending() && event.preventDefault());
  store();
  return {
    of: (file) => spans.filter((span) => span[0] === file).sort((a, b) => a[1] - b[1]),
    isApplied: (span) => study.spans.some((other) => same(span, other)),
    add: (span) => change([...spans, span]),
    remove: (span) => change(without(spans, [span])),
    // After a reload there is no history, but the latest mark is still the last.
    undo: () => set(history.pop() ?? without(spans, changes().added.slice(-1))),
    save,
  };
})();
