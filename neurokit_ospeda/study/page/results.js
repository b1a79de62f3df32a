// The study's results on the first page. While the scoring is blind, they are taken out of the page, not just covered.

/** Fill the table of contrasts. The columns before "score" say what was compared, and depend on the study. */
function drawContrasts() {
  const [headings, body] = [$("contrasts").tHead.rows[0], $("contrasts").tBodies[0]];
  headings.replaceChildren();
  body.replaceChildren();
  $("contrast-section").hidden = isBlind || !study.contrasts?.length;
  if ($("contrast-section").hidden) return;

  const precise = (value) => (value === null ? "–" : value.toPrecision(3));
  const share = (value) => (value === null ? "–" : percent(value));
  const names = Object.keys(study.contrasts[0]);
  const factors = names.slice(2, names.indexOf("score")).filter((name) => !name.startsWith("window_"));
  const labels = [
    ["Contrast", (row) => `${row.first} minus ${row.second}`],
    ...(names.includes("window_start") ? [["Window (s)", (row) => `${row.window_start} to ${row.window_stop}`]] : []),
    ...factors.map((name) => [name, (row) => row[name]]),
    ["Score", (row) => (row.transform ? `${row.score} (${row.transform})` : row.score)],
  ];
  const numbers = [
    ["n", (row) => row.n],
    ["Difference", (row) => precise(row.difference)],
    ["95% interval", (row) => `${precise(row.ci_low)} to ${precise(row.ci_high)}`],
    ["dz", (row) => precise(row.dz)],
    ["p", (row) => precise(row.p)],
    ["Missing", (row) => `${share(row.missing_first)} and ${share(row.missing_second)}`],
  ];
  headings.append(
    ...labels.map(([title]) => element("th", title)),
    ...numbers.map(([title]) => element("th", title, { className: "number" })),
  );
  for (const row of study.contrasts) {
    const line = element("tr", "", { className: row.score === study.contrasts[0].score ? "main" : "" });
    line.append(
      ...labels.map(([, text]) => element("td", `${text(row)}`)),
      ...numbers.map(([, text]) => element("td", `${text(row)}`, { className: "number" })),
    );
    body.append(line);
  }
}

/** Return the two traces of one condition's mean response: the band of its standard error, and its line. */
function meanResponseTraces({ condition, people, trials, mean, error }, index) {
  const { times } = study.responses;
  const colour = conditionColour(condition);
  const upper = mean.map((value, i) => value + error[i]);
  const lower = mean.map((value, i) => value - error[i]);
  const band = { x: [...times, ...[...times].reverse()], y: [...upper, ...lower.reverse()], mode: "none", fill: "toself" };
  const name = `${plotlyText(condition.slice(0, 40))} (${counted(trials, "trial")}, N = ${people})`;
  return [
    { ...band, fillcolor: `${colour}28`, hoverinfo: "skip", showlegend: false, legendgroup: `${index}` },
    { x: times, y: mean, mode: "lines", line: { color: colour }, name, legendgroup: `${index}` },
  ];
}

async function drawMeanResponses() {
  const { curves, omitted, pooled } = study.responses;
  $("response-section").hidden = isBlind || !curves.length;
  if ($("response-section").hidden) {
    clearPlot("responses");
    $("response-note").textContent = "";
    return;
  }
  if ($("study").hidden || $("responses").data) return; // a hidden plot would get no size
  await plotlyReady();
  if (isBlind || $("study").hidden) return;

  const notes = ["The change of conductance since the stimulus: mean and standard error over participants. Response windows are shaded."];
  if (omitted) notes.push(`Not shown: ${counted(omitted, "rarer condition")}.`);
  if (pooled.length) notes.push(`The levels of ${pooled.join(" and ")} are pooled here, and kept apart in the figures below.`);
  $("response-note").textContent = notes.join(" ");
  const shading = { type: "rect", yref: "paper", y0: 0, y1: 1, fillcolor: "rgba(40,150,90,0.08)", line: { width: 0 }, layer: "below" };
  const layout = {
    margin: { l: 65, r: 10, t: 10, b: 45 },
    showlegend: true,
    xaxis: { title: { text: "Time from stimulus (s)" } },
    yaxis: { title: { text: `Change (${STUDY_UNIT})` } },
    shapes: study.windows.map(([x0, x1]) => ({ ...shading, x0, x1 })),
  };
  Plotly.newPlot("responses", curves.flatMap(meanResponseTraces), layout, PLOT_CONFIG);
}

/** Plot the scores of the consecutive windows that `--every` asks for, with a line for each recording. */
async function drawScoresOverTime() {
  clearPlot("over-time");
  $("over-time-section").hidden = !study.overTime;
  if (!study.overTime || $("study").hidden) return;
  await plotlyReady();
  const traces = recordingsInOrder().flatMap((recording) => {
    const windows = study.overTime[recording.index];
    const line = {
      x: windows.map(([middle]) => middle / 60),
      name: plotlyText(shortName(recording)),
      mode: "lines+markers",
      line: { color: "#5c6670", width: 1 },
      marker: { size: 3 },
      hoverlabel: { namelength: -1 },
    };
    return [
      { ...line, y: windows.map(([, rate]) => rate) },
      { ...line, y: windows.map(([, , tonic]) => tonic), yaxis: "y2" },
    ];
  });
  const layout = {
    margin: { l: 65, r: 10, t: 10, b: 45 },
    showlegend: false,
    hovermode: "closest",
    xaxis: { title: { text: "Time (min)" }, anchor: "y2" },
    yaxis: { title: { text: "SCRs/min" }, domain: [0.54, 1], rangemode: "tozero" },
    yaxis2: { title: { text: `Tonic (${STUDY_UNIT})` }, domain: [0, 0.46] },
  };
  Plotly.newPlot("over-time", traces, layout, PLOT_CONFIG);
}

function drawPlots() {
  Promise.all([drawMeanResponses(), drawScoresOverTime()]).catch((error) => announce(error.message));
}

function drawFigures() {
  const figures = (isBlind ? [] : study.figures).map((name) => {
    const link = element("a", "", { href: name, title: name });
    link.append(element("img", "", { src: name, alt: name, loading: "lazy" }));
    return link;
  });
  $("paper-figures").replaceChildren(...figures);
  $("figure-section").hidden = !figures.length;
}

async function copyMethods() {
  try {
    await navigator.clipboard.writeText(study.methods.join("\n\n"));
    announce("The methods were copied.");
  } catch {
    getSelection().selectAllChildren($("methods"));
    announce("The browser did not allow copying. The methods are selected, so press Ctrl+C.");
  }
}

function drawResults() {
  drawContrasts();
  drawFigures();
  $("methods-section").hidden = isBlind;
  $("methods").replaceChildren(...(isBlind ? [] : study.methods).map((text) => element("p", text)));

  const skipped = isBlind ? [] : study.passedOver;
  const [summary, list] = $("passed").children;
  $("passed").hidden = !skipped.length;
  summary.textContent = `${counted(skipped.length, "file")} ${skipped.length === 1 ? "was" : "were"} skipped`;
  list.replaceChildren(...skipped.map(([file, reason]) => element("li", `${file}: ${reason}`)));
}
