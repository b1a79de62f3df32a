// The reviewer's two lists of marks: spans to exclude, and corrections of trials. `history.js` has the terms and the
// rules. Any change sends the event "marks".

// What the latest run applied. This page may be older, so applied.js is read again before each save.
let latestRun = study.run;
window.ospedaRun = (key, run) => {
  if (key === study.key && run.number > latestRun.number) latestRun = run;
  // The first run in a copied folder gives it a storage key of its own, which this page does not know.
  if (key !== study.key) $("outdated").hidden = false;
};
const readLatestRun = () => loadScript("applied.js", `?${Date.now()}`).catch(() => {});
addEventListener("focus", readLatestRun);

/** Format a cell of a CSV file. An apostrophe keeps a spreadsheet from taking a text for a formula. */
function csvCell(value) {
  if (typeof value !== "string" || value === "") return value ?? "";
  const apostrophe = /^\s*[=+\-@]|^[\t\r']/.test(value) ? "'" : "";
  return `"${apostrophe}${value.replaceAll('"', '""')}"`;
}

/** Format rows as CSV. The last column, which holds the reasons, is written only if there are any. */
function csvText(header, rows) {
  const hasReasons = rows.some((row) => row[header.length - 1]);
  const columns = hasReasons ? header : header.slice(0, -1);
  const sorted = [...rows].sort((a, b) => a[0].localeCompare(b[0]) || a[1] - b[1]);
  const lines = sorted.map((row) => columns.map((_, i) => csvCell(row[i])).join(","));
  const text = `${[columns.join(","), ...lines].join("\n")}\n`;
  // A spreadsheet recognises UTF-8 only by a byte order mark.
  return /[^\0-\x7f]/.test(text) ? `\ufeff${text}` : text;
}

/**
 * One list of marks, which all tabs share through the browser's storage.
 *
 * What is stored is the latest known run and the steps since. They give three versions of the list: `appliedRows`,
 * which that run used; `savedRows`, which the last saved file holds; and `rows`, which the page shows.
 */
class MarkList {
  constructor({ kind, fileName, storageName, header, noun, flag, statusId, describe }) {
    Object.assign(this, { kind, fileName, storageName, header, noun, flag, statusId, describe });
    this.stored = new StoredValue(`${storageName}-${study.key}`);
    this.stored.onChangeInOtherTab(() => {
      this.refresh();
      dispatchEvent(new Event("marks"));
    });
    addEventListener("beforeunload", (event) => {
      if (!this.stored.isKept && this.unsaved.length) event.preventDefault();
    });
    this.refresh();
  }

  /** Read the state again, since another tab or a run may have changed it. */
  refresh() {
    const run = { number: latestRun.number, ...latestRun[this.kind] };
    const stored = this.stored.read();
    let state = stored ?? this.stateBeforeMove() ?? { steps: [] };
    if (!state.run) {
      state = { run, steps: stepsOfOldRelease(state, run) };
    } else if (run.number > state.run.number || !stored) {
      state = { run, steps: stepsAfterRun(run, state.run, state.steps) };
    }
    if (state !== stored) this.stored.write(state);

    this.state = state;
    this.appliedRows = state.run.rows;
    this.savedRows = applySteps(this.appliedRows, state.steps.filter(isSavedStep));
    this.rows = applySteps(this.appliedRows, state.steps);
    this.unsaved = changedMarks(this.savedRows, this.rows);
    this.unapplied = changedMarks(this.appliedRows, this.savedRows);
    this.showStatus();
  }

  /** Return what was stored under an earlier key of this study, if its folder has been moved. */
  stateBeforeMove() {
    return study.earlierKeys.map((key) => new StoredValue(`${this.storageName}-${key}`).read()).find(Boolean);
  }

  showStatus() {
    let text = counted(this.rows.length, this.noun);
    if (this.unsaved.length) {
      text = `${counted(this.unsaved.length, "change")} not saved`;
      if (!this.stored.isKept) text += "; this browser will not keep them";
    } else if (this.unapplied.length) {
      text = `${counted(this.unapplied.length, "change")} saved. To apply, repeat ospeda run with ${this.flag} ${this.fileName}`;
    }
    Object.assign($(this.statusId), { textContent: text, title: text, className: this.unsaved.length ? "unsaved" : "quiet" });
    $(this.statusId).classList.toggle("pending", this.unsaved.length + this.unapplied.length > 0);
  }

  /** Return the rows of one recording, in the order of time. */
  rowsOf(file) {
    return this.rows.filter((row) => row[0] === file).sort((a, b) => a[1] - b[1]);
  }

  /**
   * Return every mark of a recording, as { row, state, isRemoved }. The state is "applied", "saved" or "not saved".
   * A removed mark is included until a run has applied its removal.
   */
  marksOf(file) {
    const ofFile = (rows) => rows.filter((row) => row[0] === file);
    const [current, unsaved, unapplied] = [this.rows, this.unsaved, this.unapplied].map(ofFile);
    const removed = without([...unsaved, ...without(unapplied, unsaved, isSameMark)], current, isSameMark);
    const stateOf = (row) => {
      if (unsaved.some((other) => isSameMark(row, other))) return "not saved";
      return unapplied.some((other) => isSameMark(row, other)) ? "saved" : "applied";
    };
    const marks = [...current, ...removed].map((row) => ({ row, state: stateOf(row), isRemoved: removed.includes(row) }));
    return marks.sort((a, b) => a.row[1] - b.row[1]);
  }

  /** Replace the stored steps by what a function makes of them. */
  updateSteps(update) {
    this.refresh();
    this.stored.write({ ...this.state, steps: update(this.state.steps) });
    this.refresh();
    dispatchEvent(new Event("marks"));
  }

  /** Remove some rows and add others, in one step that can be undone. */
  replace(removed, added) {
    announce("");
    this.updateSteps((steps) => [...steps, { removed, added, at: Date.now() }]);
  }

  /** Return the latest step that can be undone, if there is one. */
  latestStep() {
    this.refresh();
    return this.state.steps.findLast((step) => step.at !== undefined);
  }

  /** Take back the latest step, and say what it was. One that is in a saved file is answered by its opposite. */
  undo() {
    const { removed, added } = this.latestStep();
    this.updateSteps((steps) => {
      const index = steps.findLastIndex((step) => step.at !== undefined);
      const others = [...steps];
      const [step] = others.splice(index, 1);
      if (!isSavedStep(step)) return others;
      others.splice(index, 0, { ...step, at: undefined });
      return [...others, { removed: added, added: removed }];
    });

    const [file] = added[0] ?? removed[0];
    const recording = recordings.find((one) => one.file === file);
    const describe = ([row]) => this.describe(row, unitOf(recording ?? {}));
    const changes = [];
    if (added.length && removed.length && hasSameEffect(added[0], removed[0])) {
      changes.push(`restored the earlier reason of ${describe(removed)}`);
    } else {
      if (added.length) changes.push(`removed ${describe(added)}`);
      if (removed.length) changes.push(`restored ${describe(removed)}`);
    }
    announce(`Undo in ${recording ? shortName(recording) : ownText(file)}: ${changes.join(", and ")}.`);
  }

  /** Download the whole list, and note that its steps are saved. Return whether that was done. */
  async save() {
    await readLatestRun();
    if (!$("outdated").hidden) {
      announce("Nothing was saved, since the file would lack marks. Reload this tab.");
      return false;
    }
    this.refresh();
    const file = new Blob([csvText(this.header, this.rows)], { type: "text/csv" });
    const number = 1 + (this.state.steps.findLast(isSavedStep)?.save ?? 0);
    this.updateSteps((steps) => steps.map((step) => ({ ...step, save: step.save ?? number })));
    element("a", "", { href: URL.createObjectURL(file), download: this.fileName }).click();
    announce(`Downloaded ${this.fileName}.`);
    return true;
  }
}

const quotedReason = (reason) => (reason ? ` ("${ownText(reason)}")` : "");

const exclusions = new MarkList({
  kind: "spans",
  fileName: "exclusions.csv",
  storageName: "ospeda-marks",
  header: ["file", "start", "stop", "reason"],
  noun: "excluded span",
  flag: "--exclude",
  statusId: "status",
  describe: ([, start, stop, reason]) => `the span from ${start} to ${stop} s${quotedReason(reason)}`,
});

const corrections = new MarkList({
  kind: "corrections",
  fileName: "corrections.csv",
  storageName: "ospeda-corrections",
  header: ["file", "onset", "window_start", "magnitude", "reason"],
  noun: "correction",
  flag: "--corrections",
  statusId: "correction-status",
  describe: ([, onset, , magnitude, reason], unit) =>
    `the score "${describeMagnitude(magnitude, unit)}" at ${onset} s${quotedReason(reason)}`,
});

/** Return whether a row of the corrections belongs to a trial's response window. */
const correctsTrial = (row, trial) => isSameTime(row[1], trial.onset) && isSameTime(row[2], trial.window_start);

/** Take back the latest step of either list. */
function undoLatest() {
  const timeOf = (list) => list.latestStep()?.at ?? -1;
  const list = timeOf(corrections) > timeOf(exclusions) ? corrections : exclusions;
  if (timeOf(list) >= 0) list.undo();
  else announce("There is nothing to undo. A mark that a run has applied can still be removed in its recording.");
}

/** Save each list that has unsaved changes. */
async function saveUnsaved() {
  const lists = [exclusions, corrections];
  for (const list of lists) list.refresh();
  const unsaved = lists.filter((list) => list.unsaved.length);
  for (const list of unsaved) {
    if (!(await list.save())) return;
  }
  if (unsaved.length === 0) announce("Nothing is unsaved. The buttons download a file again.");
  if (unsaved.length === 2) announce("Downloaded exclusions.csv and corrections.csv. Check that your browser allowed both.");
}
