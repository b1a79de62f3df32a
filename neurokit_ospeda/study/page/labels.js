// How conditions, recordings and notes are shown. Every view takes such texts and colours from here, so that none of
// them reveals a condition while the scoring is blind. A change of blinding sends the event "blinding".

const NEUTRAL_COLOUR = "#8a929a";
// A condition of fewer characters than this counts as named only where it stands as a word of its own.
const SHORTEST_NAME_WITHIN_WORDS = 3;
// File names are shortened if any is longer than this many characters.
const LONGEST_PLAIN_NAME = 24;

const storedBlinding = new StoredValue(`ospeda-blind-${study.key}`);
let isBlind = storedBlinding.read() === true;

function readBlinding() {
  finishTyping();
  isBlind = storedBlinding.read() === true;
  dispatchEvent(new Event("blinding"));
}
storedBlinding.onChangeInOtherTab(readBlinding);

function switchBlinding() {
  storedBlinding.write(!isBlind);
  readBlinding();
}

const conditionColours = new Map(study.colours);
const conditionLabel = (condition) => (isBlind ? "" : (condition ?? ""));
const conditionColour = (condition) => (isBlind ? NEUTRAL_COLOUR : (conditionColours.get(condition) ?? NEUTRAL_COLOUR));

/** Return whether a text contains the name of a condition, in any case. */
function namesCondition(text) {
  const lowered = text.toLowerCase();
  const words = lowered.split(/[^\p{L}\p{N}+]+/u);
  return study.timeline.conditions.some((condition) => {
    const name = String(condition).toLowerCase();
    if (name.length >= SHORTEST_NAME_WITHIN_WORDS) return lowered.includes(name);
    return name !== "" && (words.includes(name) || lowered.split(/[\s_.,]+/).includes(name));
  });
}

/** Return a short text of the user's, such as a reason, unless it would reveal a condition. */
const ownText = (text) => (isBlind && text && namesCondition(text) ? "(hidden)" : (text ?? ""));

/** Put a reason into its text field. A hidden one is not editable, so the field stays empty and says so. */
function showReason(field, reason, placeholder) {
  if (field === document.activeElement) return; // the reviewer is typing
  const isHidden = ownText(reason) !== (reason ?? "");
  Object.assign(field, { value: isHidden ? "" : (reason ?? ""), placeholder: isHidden ? "Add to the hidden reason" : placeholder });
  field.hiddenReason = isHidden ? reason : "";
}

/** Return the reason in a text field, after the hidden one if `showReason` left one out. */
const typedReason = (field) => [field.hiddenReason, field.value.trim()].filter(Boolean).join("; ");

/** Return a flag or a note of the run. Blinding hides them all, since they may describe a condition in other words. */
const noteText = (text) => (isBlind && text ? "(hidden)" : (text ?? ""));

/** Shorten long names to what tells them apart: first by whole parts between separators, and then by characters. */
function shortenNames(names) {
  if (names.length < 2 || names.every((name) => name.length <= LONGEST_PLAIN_NAME)) return names;
  const parts = names.map((name) => name.split(/[/_. ]/));
  const shared = new Set(parts[0].filter((part) => parts.every((own) => own.includes(part))));
  const byParts = parts.map((own) => own.filter((part) => !shared.has(part)).join(" "));
  const areDistinct = new Set(byParts).size === names.length && byParts.every(Boolean);
  const shortened = areDistinct ? byParts : names;
  if (shortened.every((name) => name.length <= LONGEST_PLAIN_NAME)) return shortened.map((name) => `…${name}…`);

  // A few of the shared characters are kept, so that "s101" and "s102" do not become "1" and "2".
  const context = 6;
  const [first] = shortened;
  let start = 0;
  while (start < first.length && shortened.every((name) => name[start] === first[start])) start++;
  return shortened.map((name) => (start > context ? `…${name.slice(start - context)}` : name));
}

/** Return a number that depends on a text, but does not follow the alphabet (the FNV-1a hash). */
function scrambled(text) {
  let hash = 2166136261;
  for (const character of text + study.key) hash = Math.imul(hash ^ character.codePointAt(0), 16777619);
  return hash >>> 0;
}

// The rows of summary.csv, each with its position, its short name, and a number to stand for it while names are hidden.
const recordings = study.recordings.map((row, index) => ({ ...row, index }));
shortenNames(recordings.map(({ file }) => file)).forEach((name, index) => {
  recordings[index].shortName = name;
});
const anonymousOrder = [...recordings].sort((a, b) => scrambled(a.file) - scrambled(b.file));
anonymousOrder.forEach((recording, index) => {
  recording.anonymousNumber = index + 1;
});

// If one file is named after a condition, all names are hidden, since the others would tell by elimination.
const filesNameConditions = recordings.some(({ file }) => namesCondition(file));
const areNamesHidden = () => isBlind && filesNameConditions;
const fullName = (recording) => (areNamesHidden() ? `Recording ${recording.anonymousNumber}` : recording.file);
const shortName = (recording) => (areNamesHidden() ? fullName(recording) : recording.shortName);
const recordingsInOrder = () => (areNamesHidden() ? anonymousOrder : recordings);

const addressByName = ({ file }) => `#${encodeURIComponent(file.toWellFormed?.() ?? file)}`;
const addressByNumber = ({ anonymousNumber }) => `#recording=${anonymousNumber}`;
const addressOf = (recording) => (areNamesHidden() ? addressByNumber(recording) : addressByName(recording));
const recordingAt = (address) => recordings.find((one) => [addressByName(one), addressByNumber(one)].includes(address));

/** Make a link that opens a recording. */
function linkTo(recording) {
  const name = fullName(recording);
  return element("a", shortName(recording), { href: addressOf(recording), title: name, ariaLabel: name });
}
