// The rules by which the reviewer's steps, the saved files and the runs give a list of marks. Nothing here has a state.
//
// A *row* is a line of exclusions.csv, [file, start, stop, reason], or of corrections.csv, [file, onset, window_start,
// magnitude, reason]. Its first three cells say which *mark* it is.
//
// A *step* is one edit: { removed, added, at, save }. It has the rows that it removes and adds, the time in ms at which
// it was made (absent if it cannot be undone), and the number of the first save that held it (absent until then).
//
// A *run* is { number, rows, stamp }: the rows that `ospeda run` applied, and a text that identifies the files it read.

// Two times belong to the same mark if they differ by less than this, in s.
const TIME_TOLERANCE = 1e-3;
// Two numbers in a row are the same if they differ by less than this, which allows for their passage through a file.
const VALUE_TOLERANCE = 1e-6;

const isSameTime = (a, b) => a === b || (a !== null && b !== null && Math.abs(a - b) < TIME_TOLERANCE);
const isSameMark = (a, b) => a[0] === b[0] && isSameTime(a[1], b[1]) && isSameTime(a[2], b[2]);

function isSameCell(a, b) {
  if (typeof a === "number" || typeof b === "number") return typeof a === typeof b && Math.abs(a - b) < VALUE_TOLERANCE;
  return (a || null) === (b || null);
}

const isSameRow = (a, b) => (a.length > b.length ? a : b).every((_, i) => isSameCell(a[i], b[i]));

/** Return whether two rows are the same mark with the same effect on the scores. Their reasons may differ. */
function hasSameEffect(a, b) {
  const magnitude = (row) => (typeof row[3] === "number" ? row[3] : null);
  return isSameMark(a, b) && isSameCell(magnitude(a), magnitude(b));
}

/** Return the rows that match none of the others. */
function without(rows, others, matches = isSameRow) {
  const othersByFile = new Map();
  for (const row of others) {
    if (!othersByFile.has(row[0])) othersByFile.set(row[0], []);
    othersByFile.get(row[0]).push(row);
  }
  return rows.filter((row) => !othersByFile.get(row[0])?.some((other) => matches(row, other)));
}

/** Return a row for each mark in which two lists differ. */
function changedMarks(before, after) {
  const added = without(after, before);
  return [...added, ...without(without(before, after), added, isSameMark)];
}

/** Apply steps to a list. A step removes only the row that it saw, and not another reviewer's score of that trial. */
function applySteps(rows, steps) {
  for (const { removed, added } of steps) {
    rows = [...without(without(rows, removed, hasSameEffect), added, isSameMark), ...added];
  }
  return rows;
}

const isSavedStep = (step) => step.save !== undefined;

/** Drop the steps that cancel each other within one save. Replayed on another run's rows, they would hide its marks. */
function withoutCancelledSteps(rows, steps) {
  const kept = [];
  for (const save of new Set(steps.map((step) => step.save))) {
    const ownSteps = steps.filter((step) => step.save === save);
    const after = applySteps(rows, ownSteps);
    const changed = changedMarks(rows, after);
    const touchesChangedMark = ({ removed, added }) =>
      [...removed, ...added].some((row) => changed.some((other) => isSameMark(row, other)));
    kept.push(...ownSteps.filter(touchesChangedMark));
    rows = after;
  }
  return kept;
}

/** Return the steps that remain to be applied after a new run, given the last run and the steps since. */
function stepsAfterRun(run, lastRun, steps) {
  if (run.stamp === lastRun.stamp) return steps;
  const saves = [...new Set(steps.filter(isSavedStep).map((step) => step.save))];
  // A run without any file takes nothing back: the earlier rows wait to be applied again.
  if (!run.stamp) return [{ removed: [], added: lastRun.rows, save: (saves[0] ?? 1) - 1 }, ...steps];

  // The run's file may be an older save, or may have been edited. It stands for the version that has most of its marks
  // and, among those, differs least from it. Of equal versions, the latest counts.
  const versions = [...saves.reverse(), -Infinity].map((save) => {
    const rows = applySteps(lastRun.rows, steps.filter((step) => step.save <= save));
    return { save, rows, lacking: without(run.rows, rows, isSameMark).length, distance: changedMarks(rows, run.rows).length };
  });
  const [applied] = versions.sort((a, b) => a.lacking - b.lacking || a.distance - b.distance);
  const laterSteps = steps.filter((step) => !isSavedStep(step) || step.save > applied.save);
  return withoutCancelledSteps(applied.rows, laterSteps);
}

/** Convert what releases 0.3 and 0.4 stored to steps. Their saved marks yield to those of the applied file. */
function stepsOfOldRelease({ steps, added, removed, saved }, run) {
  if (!steps) {
    // Release 0.3 stored only the added and the removed rows, and whether they had been saved.
    const pendingRows = saved ? without(added, without(run.rows, removed), isSameMark) : without(added, run.rows);
    const changes = [
      ...without(removed, added, isSameMark).map((row) => ({ removed: [row], added: [] })),
      ...pendingRows.map((row) => ({ removed: [], added: [row] })),
    ];
    steps = changes.map((change) => ({ ...change, at: 0, savedOn: saved ? run.stamp : undefined }));
  }
  // Release 0.4 noted in each saved step the stamp of the run during which it was saved.
  const pending = steps.filter(({ savedOn }) => savedOn === undefined || savedOn === run.stamp || !run.stamp);
  return pending.map(({ savedOn, ...step }) => ({ ...step, save: savedOn === undefined ? undefined : 1 }));
}
