// One recording's plot. Only what is in view is drawn, at no more points than there are pixels.
const COLUMNS = 1500, MOST_SCRS = 1500, MOST_LABELS = 30, SHORTEST_SPAN = 0.05;
const PLOT_CONFIG = { displayModeBar: false, responsive: true, showTips: false };

let library;
const plotlyReady = () => (library ??= loadScript("plotly.min.js"));

/** Plotly reads tags and templates in labels. */
const plain = (text) => String(text).replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

const unitOf = (row) => (row.unit === "a.u." ? "a.u." : "µS");

function unpack(text) {
  const characters = atob(text), bytes = new Uint8Array(characters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = characters.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

const viewer = (() => {
  let row, trace, range, mode = "zoom", listening = false;

  window.ospedaTrace = (folder, data) => {
    if (folder === row?.folder) trace = { ...data, signal: unpack(data.signal), tonic: unpack(data.tonic), limit: unpack(data.limit) };
  };

  /** The lowest and the highest value of each column in view, in their order of time. */
  function envelope(values) {
    const first = Math.max(0, Math.floor((range[0] - trace.start) * trace.rate));
    const last = Math.min(values.length, Math.ceil((range[1] - trace.start) * trace.rate) + 1);
    const step = Math.max(1, Math.floor((last - first) / COLUMNS)), x = [], y = [];
    for (let start = first; start < last; start += step) {
      let low = start, high = start;
      for (let i = start + 1; i < Math.min(start + step, last); i++) {
        if (values[i] < values[low] || Number.isNaN(values[low])) low = i;
        if (values[i] > values[high] || Number.isNaN(values[high])) high = i;
      }
      for (const i of new Set([Math.min(low, high), Math.max(low, high)])) {
        x.push(trace.start + i / trace.rate);
        y.push(Number.isNaN(values[i]) ? null : values[i]);
      }
    }
    return { x, y, mode: "lines" };
  }

  /** Sorted spans as one filled outline, joining those that no pixel separates. */
  function bands(name, spans, fillcolor, height = 1) {
    const pixel = (range[1] - range[0]) / COLUMNS, joined = [];
    for (const [start, stop] of spans) {
      if (stop < range[0] || start > range[1]) continue;
      const last = joined.at(-1), end = Math.max(stop, start + pixel);
      if (last && start <= last[1] + pixel) last[1] = Math.max(last[1], end);
      else joined.push([start, end]);
    }
    const x = joined.flatMap(([start, stop]) => [start, start, stop, stop, null]);
    const y = joined.flatMap(() => [0, height, height, 0, null]);
    return { name, x, y, yaxis: "y2", mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
  }

  const inView = (times) => times.flatMap((time, i) => (time >= range[0] - 10 && time <= range[1] ? [i] : []));

  function scrMarks() {
    const { scrs } = trace, all = inView(scrs.onset);
    const shown = all.filter((_, i) => i % Math.ceil(all.length / MOST_SCRS) === 0);
    const text = shown.map((i) => `${scrs.amplitude[i].toPrecision(3)} ${unitOf(row)}, onset ${scrs.onset[i].toFixed(2)} s`);
    return [["onset", "triangle-up", "#1b8a3c"], ["peak", "triangle-down", "#d1301f"]].map(([mark, symbol, color]) => ({
      name: `SCR ${mark}${shown.length < all.length ? " (zoom in for all)" : ""}`, mode: "markers", text, hoverinfo: "text",
      x: shown.map((i) => scrs[mark][i]), y: shown.map((i) => scrs[`${mark}_level`][i]),
      marker: { symbol, color, size: shown.length > 200 ? 5 : 9 }, unselected: { marker: { opacity: 1 } },
    }));
  }

  function stimuli() {
    const { onset, condition, magnitude, window_start: windowStart } = trace.trials, shown = inView(onset).slice(0, 5 * COLUMNS);
    const labelled = shown.length <= MOST_LABELS, corrected = corrections.of(row.file);
    const label = (i) => (blinding.on ? "" : condition[i]);
    const score = (i) => {
      const correction = correctionOf(corrected, onset[i], windowStart[i]);
      return (correction ? correction[3] : magnitude[i])?.toPrecision(3) ?? "missing";
    };
    const windows = onset.flatMap((time) => study.windows.map((edges) => edges.map((edge) => time + edge)));
    return [
      bands("Response window", windows.sort((a, b) => a[0] - b[0]), "rgba(40,150,90,0.13)"),
      { name: "Stimulus", x: shown.flatMap((i) => [onset[i], onset[i], null]), y: shown.flatMap(() => [0, labelled ? 0.96 : 0.04, null]),
        yaxis: "y2", mode: "lines", line: { color: "#6f9c82", width: 1 }, hoverinfo: "skip" },
      { x: shown.map((i) => onset[i]), y: shown.map(() => (labelled ? 0.98 : 0.04)), yaxis: "y2", showlegend: false, hoverinfo: "text",
        mode: labelled ? "text" : "markers", marker: { size: 3, color: "#6f9c82" }, textposition: "middle right",
        textfont: { size: 11, color: "#38624a" }, text: shown.map((i) => plain(label(i).slice(0, 20))),
        hovertext: shown.map((i) => `${plain(label(i))} ${score(i)}`) },
    ];
  }

  /** Each condition's blocks in a colour of its own, which the legend names. */
  function blocks() {
    const { start, stop, condition } = trace.blocks;
    const names = condition.map((name) => (blinding.on ? "Block" : name));
    return [...new Set(names)].map((name, index) => {
      const spans = start.flatMap((time, i) => (names[i] === name ? [[time, stop[i]]] : []));
      return bands(plain(name.slice(0, 30)), spans, `${COLOURS[index % COLOURS.length]}1c`);
    });
  }

  function draw() {
    if (!trace) return;
    const mine = exclusions.of(row.file), edges = (spans) => spans.map((span) => span.slice(1, 3));
    const { start, stop } = trace.artefacts;
    const data = [
      ...blocks(),
      ...stimuli(),
      bands("Artefact", start.map((time, i) => [time, stop[i]]), "rgba(235,130,20,0.35)"),
      bands("Excluded", edges(mine.filter(exclusions.isApplied)), "rgba(90,90,90,0.35)"),
      bands("To exclude", edges(mine.filter((span) => !exclusions.isApplied(span))), "rgba(123,82,171,0.35)"),
      { ...envelope(trace.tonic), name: "Tonic", line: { color: "#2b78c5", width: 1.5 }, hoverinfo: "skip" },
      { ...envelope(trace.signal), name: "Signal", line: { color: "#22272c", width: 1.1 }, hovertemplate: "%{x:.2f} s, %{y:.3f}<extra></extra>" },
      ...scrMarks(),
      { ...envelope(trace.limit), name: "Detection limit", yaxis: "y3", line: { color: "#a4380b", width: 1 }, hovertemplate: "%{y:.3f}<extra></extra>" },
      { name: "Doubtful rise", x: trace.doubtful.onset, y: trace.doubtful.level, mode: "markers", hoverinfo: "name",
        marker: { symbol: "circle-open", color: "#d97706", size: 10, line: { width: 2 } } },
    ];
    const layout = {
      margin: { l: 65, r: 10, t: 30, b: 45 }, dragmode: mode, selectdirection: "h", selections: [], hovermode: "closest",
      legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "reversed", itemdoubleclick: false }, showlegend: true,
      xaxis: { title: { text: "Time (s)" }, range: [...range], zeroline: false, exponentformat: "none", anchor: "y3" },
      yaxis: { title: { text: `Conductance (${unitOf(row)})` }, autorange: true, fixedrange: true, zeroline: false, overlaying: "y2", tickmode: "auto" },
      yaxis2: { range: [0, 1], visible: false, fixedrange: true, domain: [0.2, 1] },
      yaxis3: { title: { text: `Limit (${unitOf(row)})` }, rangemode: "tozero", nticks: 4, fixedrange: true, domain: [0, 0.16] },
    };
    Plotly.react("plot", data, layout, { ...PLOT_CONFIG, scrollZoom: true, doubleClick: false });
    listSpans(mine);
    if (!listening) listen();
  }

  function listSpans(spans) {
    $("spans").replaceChildren(...spans.map((span) => Object.assign(
      element("button", `${span[1]} – ${span[2]} s${span[3] ? `: ${span[3]}` : ""}${exclusions.isApplied(span) ? " (applied)" : ""} ✕`),
      { title: "Remove this span", onclick: () => exclusions.replace([span], []) },
    )));
  }

  function zoom(start, stop) {
    const width = Math.min(stop - start, row.duration), first = Math.max(0, Math.min(start, row.duration - width));
    range = [first, first + width];
    draw();
  }

  function listen() {
    listening = true;
    $("plot").on("plotly_relayout", (event) => {
      const edges = event["xaxis.range"] ?? [event["xaxis.range[0]"], event["xaxis.range[1]"]];
      if (edges.every(Number.isFinite)) zoom(...edges);
    });
    $("plot").on("plotly_doubleclick", () => zoom(0, row.duration));
    $("plot").on("plotly_selected", (event) => {
      if (!event?.range) return;
      const edges = event.range.x.map((time) => +Math.max(0, Math.min(time, row.duration)).toFixed(2)).sort((a, b) => a - b);
      setTimeout(() => (edges[1] - edges[0] >= SHORTEST_SPAN ? exclusions.replace([], [[row.file, ...edges, $("span-reason").value.trim()]]) : draw()));
    });
  }

  function setMode(name) {
    mode = name;
    for (const other of ["zoom", "pan", "select"]) $(`mode-${other}`).setAttribute("aria-pressed", other === name);
    draw();
  }

  async function open(next) {
    [row, trace] = [next, undefined];
    $("plot").hidden = $("tools").hidden = !row.folder;
    $("plot").style.visibility = "hidden"; // the last recording must not pass for this one
    listSpans(exclusions.of(row.file));
    if (!row.folder) return;
    await plotlyReady(); // first, since any key may draw a trace that is there
    await loadScript(`${next.folder}.js`);
    if (row !== next) return;
    $("plot").style.visibility = "";
    zoom(0, row.duration);
  }

  addEventListener("marks", () => row && (trace ? draw() : listSpans(exclusions.of(row.file))));
  setMode(mode);
  return { open, setMode, showAll: () => trace && zoom(0, row.duration), close: () => (row = trace = undefined) };
})();
