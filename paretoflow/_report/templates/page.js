"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SHAPES = ["circle", "square-open", "diamond", "triangle-up-open", "square", "circle-open", "triangle-down", "diamond-open"];
const DASHES = ["solid", "dash", "dot"];
const GLYPHS = { circle: "●", "circle-open": "○", square: "■", diamond: "◆", x: "✖", hexagram: "✶", "cross-thin-open": "+", "x-thin-open": "×", "y-up-open": "⅄", "y-down-open": "Y" };
const LINE_GLYPHS = { solid: "━━", dash: "╍╍", dot: "┅┅" };
const METHOD_SHAPES = ["cross-thin-open", "x-thin-open", "y-up-open", "y-down-open"];
const CONFIG = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const PRINTED_WIDTH = 680; // px, within the margins of A4 and of Letter
const { pressure: PRESSURE, flow: FLOW } = data.units;
const shown = new Set();
let selected = null;

// Plotly reads tags in labels, so users' IDs are escaped for it. Elsewhere they go in as textContent.
const plain = (text) => text.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);
const colour = (k) => data.colours[k % data.colours.length];
const number = (value) => value.toLocaleString("en", Math.abs(value) < 1e3 ? { maximumSignificantDigits: 4 } : { maximumFractionDigits: 0 });

function element(tag, text, parent) {
  const made = document.createElement(tag);
  made.textContent = text;
  parent.append(made);
  return made;
}

function fill(id, tag, texts) {
  byId(id).replaceChildren();
  texts.forEach((text) => element(tag, text, byId(id)));
}

// Each trace with a name gets a key, in a paragraph under the plot.
function drawKeys(plot, traces) {
  if (!plot.nextElementSibling?.matches(".keys")) plot.after(Object.assign(document.createElement("p"), { className: "keys" }));
  const keys = plot.nextElementSibling;
  keys.replaceChildren();
  for (const { name, line, marker } of traces.filter((trace) => trace.name)) {
    const key = element("span", "", keys);
    const glyph = line ? LINE_GLYPHS[line.dash ?? "solid"] : GLYPHS[marker.symbol] ?? GLYPHS.circle;
    element("b", glyph, key).style.color = (line ?? marker).color;
    key.append(name);
  }
}

function draw(target, traces, xaxis, yaxis, more = {}) {
  const plot = typeof target === "string" ? byId(target) : target;
  const axis = (given) => ({ gridcolor: "#ececec", zeroline: false, automargin: true, ...given });
  const layout = { xaxis: axis(xaxis), yaxis: axis(yaxis), showlegend: false, hovermode: "closest", margin: { l: 60, r: 15, t: 20, b: 45 }, ...more };
  drawKeys(plot, traces);
  return Plotly.react(plot, traces.map((trace) => ({ hoverinfo: "x+y", ...trace, name: plain(trace.name ?? "") })), layout, CONFIG);
}

function pointTrace(ids, [i, j], name, marker) {
  const describe = (id) => {
    const point = data.points[id];
    const values = data.objectives.map((objective, k) => `${plain(objective.short)}: ${number(point.values[k])}`);
    return [`Design ${id}`, `Pipes: ${plain(point.pipes)}`, ...values].join("<br>");
  };
  const along = (k) => ids.map((id) => data.points[id].values[k]);
  return { x: along(i), y: along(j), customdata: ids, hovertext: ids.map(describe), hoverinfo: "text", mode: "markers", name, marker };
}

function frontTraces(pair) {
  const where = (test) => Object.keys(data.points).map(Number).filter((id) => test(data.points[id]));
  const traces = [];
  if (shown.has("dominated")) {
    traces.push(pointTrace(where((point) => point.dominated), pair, "dominated", { color: "#999", size: 6 }));
  }
  Object.entries(data.methods).forEach(([method, name], k) => {
    const own = where((point) => point.method === method && (point.onMethodFront || shown.has("dominated")));
    if (shown.has(method)) traces.push(pointTrace(own, pair, name, { color: "#222", size: 13, symbol: METHOD_SHAPES[k] }));
  });
  data.fronts.forEach((front, k) => {
    const placements = [...new Set(front.points.map((id) => data.points[id].pipes))];
    const symbol = front.points.map((id) => SHAPES[placements.indexOf(data.points[id].pipes) % SHAPES.length]);
    traces.push(pointTrace(front.points, pair, front.label, { color: colour(k), size: 7, symbol }));
    const star = { color: colour(k), size: 16, symbol: "star", line: { color: "#fff", width: 1 } };
    traces.push(pointTrace([front.knee], pair, null, star));
  });
  const single = (values, name, marker, more) => ({ x: [values[pair[0]]], y: [values[pair[1]]], name, mode: "markers", marker, ...more });
  traces.push(single(data.baseline, "today", { color: "#000", size: 11, symbol: "x" }));
  if (selected !== null) {
    const own = { color: "#b2182b", size: 13, symbol: "hexagram" };
    traces.push(single(data.designs[data.opening].values, "the scheme of the first page", own, { customdata: [data.opening] }));
    const ring = { color: "#000", size: 22, symbol: "circle-open", line: { width: 2 } };
    traces.push(single(data.designs[selected].values, null, ring, { hoverinfo: "skip" }));
  }
  return traces;
}

const pairs = data.objectives.flatMap((_, i) => data.objectives.slice(i + 1).map((__, k) => [i, i + 1 + k]));
byId("fronts").classList.toggle("pairs", pairs.length > 1);
const plots = pairs.map(() => {
  const chart = Object.assign(element("div", "", byId("fronts")), { className: "chart" });
  return Object.assign(element("div", "", chart), { className: "plot" });
});

function drawFronts() {
  const axis = ({ title, log }) => ({
    title: { text: plain(title) + (log ? ", log scale" : "") },
    ...(log && { type: "log", dtick: "D2", tickformat: ",~r", minorloglabels: "complete" }),
  });
  return Promise.all(pairs.map((pair, k) => draw(plots[k], frontTraces(pair), ...pair.map((o) => axis(data.objectives[o])), { uirevision: "kept" })));
}

function drawMap(design) {
  const { x, y, start, end, bends, labels, colours, firstSource, sourceIds } = data.map;
  const width = start.length < 500 ? 3 : 1.5;
  const pipes = labels.map((name, k) => ({ x: [], y: [], name, mode: "lines", line: { color: colours[k], width }, hoverinfo: "skip" }));
  start.forEach((from, link) => {
    const trace = pipes[design.classes[link]];
    const [viaX, viaY] = bends[link] ?? [[], []];
    trace.x.push(x[from], ...viaX, x[end[link]], null);
    trace.y.push(y[from], ...viaY, y[end[link]], null);
  });
  const marks = (name, nodes, ids, marker) => ({
    x: nodes.map((n) => x[n]), y: nodes.map((n) => y[n]), name, mode: "markers", marker, hovertext: ids.map(plain), hoverinfo: "text",
  });
  const sources = marks("source", sourceIds.map((_, k) => firstSource + k), sourceIds, { color: "#000", size: 9, symbol: "square" });
  const critical = marks("critical junction", design.critical.map((c) => c.node), design.critical.map((c) => c.id), { color: "#000", size: 12, symbol: "circle-open", line: { width: 2 } });
  const valves = design.valves.map(({ place, pipe }, k) => ({
    x: [place[0]], y: [place[1]], name: `valve on ${pipe}`, mode: "markers", hoverinfo: "name", hoverlabel: { namelength: -1 },
    marker: { color: colour(k), size: 15, symbol: "diamond", line: { color: "#fff", width: 2 } },
  }));
  const closures = {
    x: design.closures.map(({ place }) => place[0]), y: design.closures.map(({ place }) => place[1]), name: "closed pipe", mode: "markers",
    hovertext: design.closures.map(({ pipe }) => `closed: ${plain(pipe)}`), hoverinfo: "text", marker: { color: "#b2182b", size: 13, symbol: "x", line: { color: "#fff", width: 1 } },
  };
  const padded = (axis) => ({ visible: false, range: [-30, pipes.flatMap((trace) => trace[axis]).reduce((a, b) => Math.max(a, b), 0) + 30] });
  const layout = { uirevision: "kept", margin: { l: 0, r: 0, t: 25, b: 0 } };
  draw("map", [...pipes, sources, critical, ...valves, closures].filter((trace) => trace.x.length), padded("x"), { ...padded("y"), scaleanchor: "x" }, layout);
}

function drawDay(design) {
  const series = (y, name, color, line = {}) => ({ x: data.hours, y, name, mode: "lines+markers", marker: { size: 4 }, line: { color, ...line } });
  const chart = (target, traces, title, more = {}) => draw(target, traces, { title: { text: "Clock time" }, ...data.clock }, { title: { text: title }, ...more });
  const byValve = (key, line) => design.valves.map((valve, k) => series(valve[key], `valve on ${valve.pipe}`, colour(k), line));
  chart("settings", byValve("setting", { shape: "hv" }), `Outlet pressure (${PRESSURE})`);
  chart("flows", byValve("flow"), `Flow (${FLOW})`);
  chart("profile", [series(data.baselineProfile, "today", "#777", { dash: "dot" }), series(design.profile, "this design", "#000")], `AZP (${PRESSURE})`);
  const margins = design.critical.map((junction, k) => series(junction.margin, `junction ${junction.id}`, ["#000", "#555", "#888"][k], { dash: DASHES[k] }));
  chart("margins", margins, `Above its floor (${PRESSURE})`, { zeroline: true, zerolinecolor: "#D55E00" });
}

function drawCurves(design) {
  const traces = design.curves.map(({ pipe, flow, setting }) => ({
    x: flow, y: setting, name: `valve on ${pipe}`, mode: "lines+markers", line: { color: colour(design.valves.findIndex((valve) => valve.pipe === pipe)) },
  }));
  draw("curves", traces, { title: { text: `Flow (${FLOW})` } }, { title: { text: `Outlet pressure (${PRESSURE})` } });
}

function drawValue() {
  const trace = (rows, name, more) => ({
    x: rows.map((row) => row.n_prvs), y: rows.map((row) => row.npv), customdata: rows.map((row) => row.point), name,
    hovertext: rows.map((row) => `Design ${row.point}: ${number(row.npv)}`), hoverinfo: "text", ...more,
  });
  const best = data.bestValues.map((id) => data.values.find((row) => row.point === id));
  const traces = [
    trace(data.values, "designs", { mode: "markers", marker: { color: "#aaa", size: 6 } }),
    trace([{ n_prvs: 0, npv: 0, point: "today" }], "doing nothing", { mode: "markers", hoverinfo: "name", marker: { color: "#000", size: 11, symbol: "x" } }),
    trace(best, "best value", { mode: "lines+markers", marker: { size: 10 }, line: { color: colour(0) } }),
  ];
  const title = `Net present value${data.currency && ` (${plain(data.currency)})`}`;
  return draw("value", traces, { title: { text: "New PRVs" }, dtick: 1 }, { title: { text: title }, zeroline: true, tickformat: ",~r" });
}

function describeDesign(key, design) {
  const isOwn = key === data.opening;
  byId("design-name").textContent = design.title + (isOwn ? ", the scheme of the first page" : data.points[key].dominated ? ", dominated" : "");
  byId("design-note").hidden = isOwn;
  fill("design-works", "li", design.works);
  fill("design-lines", "p", design.lines);
  byId("design-export").hidden = !design.commands.length;
  byId("design-commands").textContent = design.commands.join("\n");
  const follows = design.curves.length > 0;
  byId("feedback-name").textContent = follows ? "The curves that the valves follow, flat beyond their ends" : data.rulesHeading;
  byId("feedback-name").hidden = !follows && design.feedback?.length === 0;
  fill("feedback", "li", follows ? design.curveLines : design.feedback ?? ["The command that exports this design prints its rules."]);
  byId("curves-chart").hidden = !follows;
  if (follows) drawCurves(design);
}

function select(id) {
  const key = String(id);
  const design = data.designs[key];
  if (!design) return;
  selected = key;
  if (![...byId("designs").options].some((option) => option.value === key)) list(key, byId("designs"));
  byId("designs").value = key;
  describeDesign(key, design);
  drawMap(design);
  drawDay(design);
  drawFronts();
}

function list(key, parent) {
  element("option", data.designs[key].listed, parent).value = key;
}

// The list has the report's own scheme, and then each design of a front once.
const listed = new Set(data.opening === null ? [] : [data.opening, ...data.fronts.flatMap((front) => front.points.map(String))]);
listed.forEach((key) => list(key, byId("designs")));
byId("designs").addEventListener("change", (event) => select(event.target.value));
for (const [name, text] of Object.entries({ ...data.methods, dominated: "dominated points" })) {
  const label = element("label", "", byId("switches"));
  const box = Object.assign(element("input", "", label), { type: "checkbox", name });
  label.append(` ${text}`);
  box.addEventListener("change", () => {
    shown[box.checked ? "add" : "delete"](name);
    drawFronts();
  });
}
document.querySelectorAll(".design").forEach((section) => { section.hidden = data.opening === null; });
const selectOnClick = (plot) => plot.on("plotly_click", (event) => select(event.points[0].customdata));
drawFronts().then(() => {
  plots.forEach(selectOnClick);
  if (data.opening !== null) select(data.opening);
});
if (data.values.length) drawValue().then(selectOnClick);

// Plotly draws at a fixed size and is not told of the paper's, so each plot is redrawn for it.
const fit = (width) => [...document.querySelectorAll(".js-plotly-plot")].filter((plot) => plot.clientHeight).forEach((plot) => Plotly.relayout(plot, { width, height: width && plot.clientHeight, autosize: !width }));
addEventListener("beforeprint", () => fit(PRINTED_WIDTH));
addEventListener("afterprint", () => fit(null));
