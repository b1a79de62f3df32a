// The list of a recording's excluded spans under its plot, and the ways to add one.

const spanList = (() => {
  // A shorter span than this, in s, is a slip of the pointer.
  const SHORTEST_SPAN = 0.05;
  let recording;
  let justAdded; // the row of the span that was added last, until the reviewer goes elsewhere
  const items = new Map(); // the element of each span, by its times

  const keyOf = ([, start, stop]) => `${start} ${stop}`;

  const NEXT_REASON = "Reason for the next span";

  function clearForm() {
    finishTyping();
    $("span-form").reset();
    showReason($("span-reason"), "", NEXT_REASON);
  }

  /** Exclude the span between two times in s. It takes the reason that was typed for the next span. */
  function add(from, to) {
    const withinRecording = (time) => +Math.max(0, Math.min(time, recording.duration)).toFixed(2);
    const [start, stop] = [from, to].map(withinRecording).sort((a, b) => a - b);
    if (!(stop - start >= SHORTEST_SPAN)) {
      announce(`No span was added. Give two different times from 0 to ${Math.floor(recording.duration)} s, such as 12.5.`);
      return false;
    }
    justAdded = [recording.file, start, stop, typedReason($("span-reason"))];
    clearForm();
    const replaced = exclusions.rowsOf(recording.file).filter((row) => isSameMark(row, justAdded));
    exclusions.replace(replaced, [justAdded]);
    return true;
  }

  function makeItem() {
    const item = element("div");
    const reason = element("input", "", { ariaLabel: "Reason for this span" });
    const button = element("button");
    onEdited(reason, () => exclusions.replace([item.mark.row], [[...item.mark.row.slice(0, 3), typedReason(reason)]]));
    button.onclick = () => {
      const { row, isRemoved } = item.mark;
      if (isRemoved) exclusions.replace([], [row]);
      else exclusions.replace([row], []);
    };
    item.append(reason, button, element("span"));
    return item;
  }

  /** Show the spans. Their elements are reused, so that a change takes neither the focus nor a click away. */
  function draw() {
    const marks = recording ? exclusions.marksOf(recording.file) : [];
    for (const mark of marks) {
      const { row, state, isRemoved } = mark;
      if (!items.has(keyOf(row))) items.set(keyOf(row), makeItem());
      const item = Object.assign(items.get(keyOf(row)), { mark, className: `span ${state.replace("not ", "un")}` });
      const [reason, button, label] = item.children;
      showReason(reason, row[3], "Reason");
      reason.hidden = isRemoved;
      button.textContent = isRemoved ? "Restore" : "Remove";
      label.textContent = `${row[1]} – ${row[2]} s (${isRemoved ? "removed, " : ""}${state})`;
    }
    const shown = marks.map(({ row }) => items.get(keyOf(row)));
    const present = [...$("spans").children];
    if (shown.length !== present.length || shown.some((item, i) => item !== present[i])) $("spans").replaceChildren(...shown);
  }

  /** Let the reviewer type the reason of the span just added or, if that has one, of the next span. */
  function editReason() {
    const item = justAdded && items.get(keyOf(justAdded));
    const lacksReason = item?.isConnected && !item.mark.isRemoved && !item.mark.row[3];
    (lacksReason ? item.firstChild : $("span-reason")).focus();
  }

  function editTimes() {
    $("span-start").focus();
    $("span-start").select();
  }

  /** Show the spans of a recording, or none. */
  function show(next) {
    recording = next;
    justAdded = undefined;
    items.clear();
    clearForm();
    draw();
  }

  $("span-form").onsubmit = (event) => {
    event.preventDefault();
    const times = ["span-start", "span-stop"].map((id) => $(id).value.trim());
    // Without any time, Enter only ends the reason. A text that is no plain number becomes NaN, and is refused.
    if (times.some(Boolean) && !add(...times.map((time) => (time ? Number(time) : NaN)))) return;
    finishTyping();
  };
  addEventListener("marks", draw);
  addEventListener("blinding", () => {
    showReason($("span-reason"), typedReason($("span-reason")), NEXT_REASON);
    draw();
  });
  return { show, add, editReason, editTimes };
})();
