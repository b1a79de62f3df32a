// The plot of one whole recording. Only what is in view is drawn, with no more points than there are pixels.

const signalView = (() => {
  const PIXELS = 1500; // the widest plot
  const MOST_SCRS = 1500; // of more than this, only some are marked
  const MOST_LABELS = 30; // more stimuli than this get only a tick each
  const MOST_STIMULI = 5 * PIXELS;
  const Y_MARGIN = 0.06; // the share of the y axis that is left free above and below the signal
  const SMALLEST_Y_RANGE = 0.01; // µS, so that the last digit of a flat signal does not fill the plot
  const SHORTEST_VIEW = 1; // s
  const SPAN_BANDS = [
    ["applied", "Excluded", "rgba(90,90,90,0.35)"],
    ["saved", "To exclude (saved)", "rgba(29,95,168,0.3)"],
    ["not saved", "To exclude (not saved)", "rgba(123,82,171,0.35)"],
  ];

  let recording;
  let trace; // what `traces.write_trace` wrote for the recording, once it has loaded
  let view; // { start, stop } in s
  let dragMode = "zoom";

  window.ospedaTrace = (folder, data) => {
    if (folder !== recording?.folder) return;
    trace = { ...data, signal: decodeFloats(data.signal), tonic: decodeFloats(data.tonic), limit: decodeFloats(data.limit) };
  };

  /** Return a line through the lowest and the highest value at each pixel in view, so that no spike is lost. */
  function envelope(values) {
    const first = Math.max(0, Math.floor((view.start - trace.start) * trace.rate));
    const end = Math.min(values.length, Math.ceil((view.stop - trace.start) * trace.rate) + 1);
    const step = Math.max(1, Math.floor((end - first) / PIXELS));
    const line = { x: [], y: [], mode: "lines" };
    for (let start = first; start < end; start += step) {
      let lowest = start;
      let highest = start;
      for (let i = start + 1; i < Math.min(start + step, end); i++) {
        if (values[i] < values[lowest] || Number.isNaN(values[lowest])) lowest = i;
        if (values[i] > values[highest] || Number.isNaN(values[highest])) highest = i;
      }
      for (const i of new Set([Math.min(lowest, highest), Math.max(lowest, highest)])) {
        line.x.push(trace.start + i / trace.rate);
        line.y.push(Number.isNaN(values[i]) ? null : values[i]);
      }
    }
    return line;
  }

  /** Return the y range for the signal in view. The tonic may widen it, but by no more than the signal's own range. */
  function yRange(signal, tonic) {
    const levels = signal.y.filter((level) => level !== null);
    if (!levels.length) return [0, 1];
    const tonicLevels = tonic.y.filter((level) => level !== null);
    const [low, high] = [Math.min(...levels), Math.max(...levels)];
    const bottom = Math.max(Math.min(low, ...tonicLevels), low - (high - low));
    const top = Math.min(Math.max(high, ...tonicLevels), high + (high - low));
    const margin = Math.max(Y_MARGIN * (top - bottom), (SMALLEST_Y_RANGE - (top - bottom)) / 2);
    return [bottom - margin, top + margin];
  }

  /** Return sorted [start, stop] spans as one shaded trace. Spans that no pixel separates are joined. */
  function bands(name, spans, fillcolor) {
    const pixel = (view.stop - view.start) / PIXELS;
    const joined = [];
    for (const [start, stop] of spans) {
      if (stop < view.start || start > view.stop) continue;
      const visibleStop = Math.max(stop, start + pixel);
      const previous = joined.at(-1);
      if (previous && start <= previous[1] + pixel) previous[1] = Math.max(previous[1], visibleStop);
      else joined.push([start, visibleStop]);
    }
    const x = joined.flatMap(([start, stop]) => [start, start, stop, stop, null]);
    const y = joined.flatMap(() => [0, 1, 1, 0, null]);
    return { name, x, y, yaxis: "y2", mode: "none", fill: "toself", fillcolor, hoverinfo: "skip" };
  }

  /** Return the indices of the items in view. Each lasts from its entry in `starts` to that in `stops`. */
  function indicesInView(starts, stops = starts) {
    return starts.flatMap((start, i) => ((stops[i] ?? start) >= view.start && start <= view.stop ? [i] : []));
  }

  function scrMarkers() {
    const { scrs } = trace;
    const inView = indicesInView(scrs.onset, scrs.peak);
    const shown = inView.filter((_, i) => i % Math.ceil(inView.length / MOST_SCRS) === 0);
    const markers = (point, symbol, color) => ({
      name: `SCR ${point}${shown.length < inView.length ? " (zoom in for all)" : ""}`,
      x: shown.map((i) => scrs[point][i]),
      y: shown.map((i) => scrs[`${point}_level`][i]),
      text: shown.map((i) => `${scrs.amplitude[i].toPrecision(3)} ${unitOf(recording)}, onset ${scrs.onset[i].toFixed(2)} s`),
      mode: "markers",
      hoverinfo: "text",
      marker: { symbol, color, size: shown.length > 200 ? 5 : 9 },
      unselected: { marker: { opacity: 1 } },
    });
    return [markers("onset", "triangle-up", "#1b8a3c"), markers("peak", "triangle-down", "#d1301f")];
  }

  function doubtfulMarkers() {
    const { onset, level } = trace.doubtful;
    const shown = indicesInView(onset);
    return {
      name: "Doubtful rise",
      x: shown.map((i) => onset[i]),
      y: shown.map((i) => level[i]),
      mode: "markers",
      hoverinfo: "name",
      marker: { symbol: "circle-open", color: "#d97706", size: 10, line: { width: 2 } },
    };
  }

  /** Return the traces of the stimuli: their response windows, a line for each, and a label or a tick. */
  function stimuli() {
    const { onset, condition, magnitude, window_start: windowStart } = trace.trials;
    const shown = indicesInView(onset).slice(0, MOST_STIMULI);
    const hasLabels = shown.length <= MOST_LABELS;
    const height = hasLabels ? 0.97 : 0.04;
    const correctedRows = corrections.rowsOf(recording.file);
    const score = (i) => {
      const row = correctedRows.findLast((one) => correctsTrial(one, { onset: onset[i], window_start: windowStart[i] }));
      return describeMagnitude(row ? row[3] : magnitude[i], unitOf(recording));
    };
    const colours = shown.map((i) => conditionColour(condition[i]));
    const windows = onset.flatMap((time) => study.windows.map(([start, stop]) => [time + start, time + stop]));
    return [
      bands("Response window", windows.sort((a, b) => a[0] - b[0]), "rgba(40,150,90,0.13)"),
      {
        name: "Stimulus",
        x: shown.flatMap((i) => [onset[i], onset[i], null]),
        y: shown.flatMap(() => [0, height, null]),
        yaxis: "y2",
        mode: "lines",
        line: { color: NEUTRAL_COLOUR, width: 1 },
        hoverinfo: "skip",
      },
      {
        x: shown.map((i) => onset[i]),
        y: shown.map(() => height),
        yaxis: "y2",
        showlegend: false,
        mode: hasLabels ? "text" : "markers",
        marker: { size: 4, color: colours },
        text: shown.map((i) => plotlyText(conditionLabel(condition[i]).slice(0, 20))),
        textposition: "middle right",
        textfont: { size: 11, color: colours },
        hoverinfo: "text",
        hovertext: shown.map((i) => `${plotlyText(conditionLabel(condition[i]))} ${score(i)}`),
      },
    ];
  }

  /** Return the blocks, with a trace for each condition. While the scoring is blind, they all share one. */
  function blocks() {
    const { start, stop, condition } = trace.blocks;
    const names = condition.map((name) => (isBlind ? "Block" : name));
    return [...new Set(names)].map((name) => {
      const spans = start.flatMap((time, i) => (names[i] === name ? [[time, stop[i]]] : []));
      return bands(plotlyText(name.slice(0, 30)), spans, `${conditionColour(name)}28`);
    });
  }

  function excludedBands() {
    const marks = exclusions.marksOf(recording.file).filter(({ isRemoved }) => !isRemoved);
    // A span of which only the reason has changed is still excluded in the tables.
    const stateOf = ({ row, state }) => (exclusions.appliedRows.some((other) => isSameMark(row, other)) ? "applied" : state);
    return SPAN_BANDS.map(([state, name, colour]) => {
      const spans = marks.filter((mark) => stateOf(mark) === state).map(({ row }) => row.slice(1, 3));
      return bands(name, spans, colour);
    });
  }

  function draw() {
    if (!trace || !view) return;
    const signal = envelope(trace.signal);
    const tonic = envelope(trace.tonic);
    const { start, stop } = trace.artefacts;
    const data = [
      ...blocks(),
      ...stimuli(),
      bands("Artefact", start.map((time, i) => [time, stop[i]]), "rgba(235,130,20,0.35)"),
      ...excludedBands(),
      { ...tonic, name: "Tonic", line: { color: "#2b78c5", width: 1.5 }, hoverinfo: "skip" },
      { ...signal, name: "Signal", line: { color: "#22272c", width: 1.1 }, hovertemplate: "%{x:.2f} s, %{y:.3f}<extra></extra>" },
      ...scrMarkers(),
      {
        ...envelope(trace.limit),
        name: "Detection limit",
        yaxis: "y3",
        line: { color: "#a4380b", width: 1 },
        hovertemplate: "%{y:.3f}<extra></extra>",
      },
      doubtfulMarkers(),
    ];
    const layout = {
      margin: { l: 65, r: 10, t: 30, b: 45 },
      dragmode: dragMode,
      selectdirection: "h",
      selections: [],
      hovermode: "closest",
      showlegend: true,
      legend: { orientation: "h", y: 1, yanchor: "bottom", traceorder: "reversed", itemdoubleclick: false },
      xaxis: { title: { text: "Time (s)" }, range: [view.start, view.stop], zeroline: false, exponentformat: "none", anchor: "y3" },
      // The signal lies over a hidden axis from 0 to 1, which holds the shading. The limit has a strip below them.
      yaxis: {
        title: { text: `Conductance (${unitOf(recording)})` },
        range: yRange(signal, tonic),
        fixedrange: true,
        zeroline: false,
        overlaying: "y2",
        tickmode: "auto",
      },
      yaxis2: { range: [0, 1], visible: false, fixedrange: true, domain: [0.2, 1] },
      yaxis3: { title: { text: `Limit (${unitOf(recording)})` }, rangemode: "tozero", nticks: 4, fixedrange: true, domain: [0, 0.16] },
    };
    const isNewPlot = !$("plot").data;
    Plotly.react("plot", data, layout, { ...PLOT_CONFIG, scrollZoom: true, doubleClick: false });
    if (isNewPlot) listenToPlot();
  }

  /** Show the span between two times in s, moved so that it lies within the recording. */
  function showSpan(start, stop) {
    const width = Math.min(Math.max(stop - start, SHORTEST_VIEW), recording.duration);
    const first = Math.max(0, Math.min(start, recording.duration - width));
    view = { start: first, stop: first + width };
    draw();
  }

  function showAll() {
    if (trace) showSpan(0, recording.duration);
  }

  /** Move the view by a `shift`, and multiply its width by a `scale`. The shift is a share of its width. */
  function moveView({ shift = 0, scale = 1 }) {
    if (!view) return;
    const width = view.stop - view.start;
    const middle = view.start + width * (0.5 + shift);
    showSpan(middle - (scale * width) / 2, middle + (scale * width) / 2);
  }

  function listenToPlot() {
    $("plot").on("plotly_relayout", (event) => {
      const edges = event["xaxis.range"] ?? [event["xaxis.range[0]"], event["xaxis.range[1]"]];
      if (edges.every(Number.isFinite)) showSpan(...edges);
    });
    $("plot").on("plotly_doubleclick", showAll);
    $("plot").on("plotly_selected", (event) => {
      if (!event?.range) return;
      // Plotly must finish its selection before the plot is drawn again, which clears it.
      setTimeout(() => {
        if (!spanList.add(...event.range.x)) draw();
      });
    });
  }

  /** Choose what dragging does: "zoom", "pan", or "select" a span to exclude. */
  function setDragMode(mode) {
    dragMode = mode;
    for (const other of ["zoom", "pan", "select"]) $(`mode-${other}`).setAttribute("aria-pressed", other === mode);
    draw();
  }

  async function open(next) {
    recording = next;
    spanList.show(next);
    $("plot").hidden = !next.folder;
    $("tools").hidden = !next.folder;
    if (!next.folder) return; // it failed, and has no signal
    await plotlyReady(); // first, since any key may draw a trace once that is there
    await loadScript(`${next.folder}.js`);
    if (recording === next) showAll();
  }

  function close() {
    recording = trace = view = undefined;
    spanList.show(undefined);
    clearPlot("plot"); // the last recording must not pass for the next
  }

  // Whoever gives the next span a reason is about to drag it.
  $("span-reason").addEventListener("input", () => dragMode === "select" || setDragMode("select"));
  addEventListener("marks", draw);
  addEventListener("blinding", () => {
    clearPlot("plot"); // with any tooltip that is open
    draw();
  });
  setDragMode(dragMode);
  return { open, close, setDragMode, showAll, moveView };
})();
