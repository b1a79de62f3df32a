// The study's data, and small helpers that the other scripts share. `report.py` joins all scripts into one module.

const study = JSON.parse(document.getElementById("data").textContent);

/** Return the element with an id. */
const $ = (id) => document.getElementById(id);

/** Make an HTML element. Its content is always text, so a user's words can never become markup. */
function element(tag, text = "", properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

/** Make an SVG element. */
function shape(tag, attributes = {}) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/** Call a function when an element that is not a button is clicked, or gets Enter or Space. */
function onPress(node, action) {
  node.tabIndex = 0;
  node.addEventListener("click", (event) => {
    event.stopPropagation();
    action();
  });
  node.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    event.stopPropagation();
    action();
  });
}

/** Let a text that the style sheet cuts to a few lines be expanded and collapsed. */
function makeExpandable(node) {
  node.classList.add("expandable");
  node.title = "Click to show more or less";
  node.setAttribute("role", "button");
  node.setAttribute("aria-expanded", false);
  onPress(node, () => node.setAttribute("aria-expanded", node.getAttribute("aria-expanded") === "false"));
  return node;
}

/** Call a function once whenever the reviewer has edited a text field and leaves it. */
function onEdited(field, action) {
  let isEdited = false;
  field.addEventListener("input", () => {
    isEdited = true;
  });
  field.addEventListener("change", () => {
    if (!isEdited) return;
    isEdited = false;
    action();
  });
}

/** Leave the text field or the form that has the focus, if any. That hands a text to its mark, and frees the keys. */
function finishTyping() {
  const field = document.activeElement;
  if (!field?.closest("input, form")) return;
  field.blur();
  field.dispatchEvent(new Event("change")); // Firefox does not send it in a tab that lacks the focus
}

/** Tell the reviewer what has just happened, in the header. */
function announce(text) {
  $("message").textContent = text;
  $("message").title = text;
}

const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => `${(100 * share).toFixed(share > 0 && share < 0.1 ? 1 : 0)}%`;
const unitOf = (recording) => (recording.unit === "a.u." ? "a.u." : "µS");
const STUDY_UNIT = study.recordings.some((recording) => recording.unit === "a.u.") ? "a.u." : "µS";

/** Describe a trial's magnitude, which is null for a missing trial. */
function describeMagnitude(magnitude, unit) {
  if (magnitude === null) return "missing";
  return magnitude === 0 ? "no response" : `${magnitude.toFixed(3)} ${unit}`;
}

/** Run one of the scripts that lie beside the report. A page that is opened from disk can load data in no other way. */
function loadScript(name, query = "") {
  return new Promise((resolve, reject) => {
    const script = element("script", "", { src: `${study.files}/${encodeURIComponent(name)}${query}` });
    script.onload = () => resolve(script.remove());
    script.onerror = () => reject(new Error(`A file in ${study.files} is missing. Keep that folder beside the report.`));
    document.head.append(script);
  });
}

/** Decode 32-bit floats from Base64. */
function decodeFloats(text) {
  const characters = atob(text);
  const bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

const PLOT_CONFIG = { displayModeBar: false, responsive: true, showTips: false };
let plotlyLoading;

/** Load Plotly when it is first needed. */
function plotlyReady() {
  plotlyLoading ??= loadScript("plotly.min.js");
  return plotlyLoading;
}

/** Remove a plot, with all its labels. */
function clearPlot(id) {
  if ($(id).data) Plotly.purge(id);
}

/** Escape a user's text for Plotly, which reads tags and templates in its labels. */
const plotlyText = (text) => String(text).replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
