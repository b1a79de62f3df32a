// Moving between the first page and the recordings. The page's address says which recording is open.

const hasTrials = recordings.some((recording) => recording.n_trials > 0);
let current; // the open recording, or undefined on the first page
let isByTrial = false;

/** Open a recording or, without one, the first page. */
function goTo(recording) {
  location.hash = recording ? addressOf(recording) : "#";
  followAddress();
}

/** Open the recording that lies some `steps` after the current one in the table. */
function stepThroughRecordings(steps) {
  const order = recordingTable.order();
  const next = order[order.indexOf(current) + steps];
  if (next) goTo(next);
}

function followAddress() {
  const recording = recordingAt(location.hash);
  if (recording === current) return;
  finishTyping();
  current = recording;
  openView();
}

function switchView() {
  if (!current) {
    announce("Open a recording first, to see its trials.");
    return;
  }
  isByTrial = !isByTrial && hasTrials;
  openView();
}

function openView() {
  signalView.close();
  trialView.close();
  $("study").hidden = Boolean(current);
  $("recording").hidden = !current;
  $("signal-view").hidden = isByTrial;
  $("trial-view").hidden = !isByTrial;
  $("by-trial").setAttribute("aria-pressed", isByTrial);
  describeCurrent();
  if (current) (isByTrial ? trialView : signalView).open(current).catch((error) => announce(error.message));
  else drawPlots();
}

/** Fill in the heading of the open recording, and say whether there are others before and after it. */
function describeCurrent() {
  const order = recordingTable.order();
  const position = order.indexOf(current);
  $("previous").disabled = position < 1;
  $("next").disabled = position === order.length - 1;
  $("notes").hidden = !(current?.flags || current?.message);
  for (const id of ["name", "figures", "notes"]) $(id).textContent = "";
  if (!current) return;

  $("name").textContent = `${fullName(current)}  (${position + 1} of ${order.length})`;
  const known = SUMMARY_COLUMNS.filter(({ name }) => current[name] !== null);
  $("figures").textContent = known.map(({ name, title, format }) => `${title}: ${format(current[name])}`).join(" · ");
  const notes = [current.flags, current.message].filter(Boolean).join(". ");
  $("notes").textContent = notes && isBlind ? "This recording has notes, which are hidden with the conditions." : notes;
}

/** Draw everything on the first page that depends on the blinding. */
function drawStudy() {
  const title = ownText(study.title);
  document.title = `${title} · ospEDA report`;
  $("title").textContent = title;
  const failed = recordings.filter(({ status }) => status !== "ok").length;
  const doubtful = recordings.filter(concernOf).length - failed;
  $("counts").textContent =
    `${counted(recordings.length, "recording")}: ${failed} failed, ${doubtful} doubtful. ` +
    `Click one to inspect it, or a heading to sort. Made by neurokit-ospeda ${study.version}.`;
  $("blind").setAttribute("aria-pressed", isBlind);
  $("blind-note").hidden = !isBlind;
  drawTimeline();
  recordingTable.draw();
  drawResults();
}

/** Replace the address of the open recording, which may hold its name, by the one that fits the blinding. */
function updateAddress() {
  if (current) history.replaceState(null, "", addressOf(current));
}

function startPage() {
  for (const id of ["by-trial", "correction-status", "save-corrections"]) {
    $(id).hidden = !hasTrials && !corrections.rows.length && !corrections.unsaved.length;
  }
  $("trial-key").hidden = !hasTrials;
  makeExpandable($("described"));
  makeExpandable($("notes"));
  drawStudy();
  current = recordingAt(location.hash);
  updateAddress();
  openView();

  addEventListener("hashchange", () => {
    followAddress();
    updateAddress();
  });
  addEventListener("blinding", () => {
    announce("");
    updateAddress();
    drawStudy();
    describeCurrent();
    drawPlots();
  });
}
