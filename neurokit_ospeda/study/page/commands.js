// What the buttons and the keys do. This script comes last, and starts the page.

// Each command has an action, and may have the id of a button and some keys.
const COMMANDS = [
  { button: "home", keys: ["escape"], action: () => goTo() },
  { button: "previous", keys: ["arrowleft", "k"], action: () => stepThroughRecordings(-1) },
  { button: "next", keys: ["arrowright", "j"], action: () => stepThroughRecordings(1) },
  { button: "by-trial", keys: ["t"], action: switchView },
  { button: "blind", keys: ["b"], action: switchBlinding },
  { button: "undo", keys: ["u"], action: undoLatest },
  { button: "save", action: () => exclusions.save() },
  { button: "save-corrections", keys: ["c"], action: () => $("save-corrections").hidden || corrections.save() },
  { button: "copy-methods", action: copyMethods },
  { keys: ["s"], action: saveUnsaved },
];
// The keys of the view that is open come before those above.
const SIGNAL_COMMANDS = [
  { button: "mode-zoom", keys: ["z"], action: () => signalView.setDragMode("zoom") },
  { button: "mode-pan", keys: ["p"], action: () => signalView.setDragMode("pan") },
  { button: "mode-select", keys: ["x"], action: () => signalView.setDragMode("select") },
  { button: "whole", keys: ["a"], action: signalView.showAll },
  { keys: ["+", "="], action: () => signalView.moveView({ scale: 1 / 2 }) },
  { keys: ["-"], action: () => signalView.moveView({ scale: 2 }) },
  { keys: [","], action: () => signalView.moveView({ shift: -1 / 4 }) },
  { keys: ["."], action: () => signalView.moveView({ shift: 1 / 4 }) },
  { keys: ["f"], action: spanList.editTimes },
  { keys: ["e"], action: spanList.editReason },
];
const TRIAL_COMMANDS = [
  { button: "no-response", keys: ["0", "n"], action: () => trialView.setScore(0) },
  { button: "mark-missing", keys: ["m"], action: () => trialView.setScore(null) },
  { button: "automatic", keys: ["r", "delete"], action: trialView.restoreScore },
  { keys: ["arrowleft"], action: () => trialView.move(-1) },
  { keys: ["arrowright"], action: () => trialView.move(1) },
  { keys: ["arrowup"], action: () => trialView.moveRows(-1) },
  { keys: ["arrowdown"], action: () => trialView.moveRows(1) },
  { keys: [","], action: () => trialView.moveCursor(-1) },
  { keys: ["."], action: () => trialView.moveCursor(1) },
  { keys: ["enter"], action: trialView.placeAtCursor },
  { keys: ["e"], action: () => $("reason").focus() },
];
// The keys that also work with Ctrl, and the plain key that each then stands for.
const CONTROL_KEYS = { z: "u", s: "s" };

/** Handle a key in a text field. Every character is text there, and none is a command. */
function handleTyping(event, key, withControl) {
  if (event.isComposing) return;
  if (withControl && key === "s") {
    event.preventDefault();
    finishTyping();
    saveUnsaved();
  } else if (key === "escape" || (key === "enter" && !event.target.form)) {
    finishTyping();
  }
}

function handleKey(event) {
  const key = event.key.toLowerCase();
  const withControl = event.ctrlKey || event.metaKey;
  if (event.target.closest("input, form")) {
    handleTyping(event, key, withControl);
    return;
  }
  if (event.altKey || (key === "enter" && event.target.matches("button, a, summary"))) return;

  const viewCommands = isByTrial ? TRIAL_COMMANDS : SIGNAL_COMMANDS;
  const available = current ? [...viewCommands, ...COMMANDS] : COMMANDS;
  const command = available.find(({ keys }) => keys?.includes(withControl ? CONTROL_KEYS[key] : key));
  if (!command) return;
  event.preventDefault();
  command.action();
}

for (const { button, action } of [...COMMANDS, ...SIGNAL_COMMANDS, ...TRIAL_COMMANDS]) {
  if (!button) continue;
  $(button).addEventListener("click", (event) => {
    action();
    // A button that the pointer pressed gives up the focus, so that Enter does not press it again.
    if (event.detail) $(button).blur();
  });
}
addEventListener("keydown", handleKey);
// Plotly and the panels keep the browser from moving the focus, so a press anywhere else must end the typing.
addEventListener("pointerdown", (event) => event.target.closest("input, form") || finishTyping(), { capture: true });
addEventListener("beforeunload", finishTyping);
startPage();
