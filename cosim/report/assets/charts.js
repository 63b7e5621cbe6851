// The page holds every value, and draws at most BUCKETS of each line for the span in view. So a year stays quick.
const BUCKETS = 1000;
const PALETTE = ["#2f6fb0", "#e9a23b", "#3a9d70", "#c8553d", "#8464b8", "#4bb3c4", "#a9795a", "#d873ae", "#8a9a3b", "#7b8794"];
const CONFIG = { responsive: true, displaylogo: false, doubleClick: "autosize", modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
const FONT = { family: "system-ui, sans-serif", size: 12, color: "#323f4b" };
const ORIGIN = Date.parse(PAGE.start + "Z");
const charts = Object.entries(PAGE.charts).map(([index, chart]) => ({ ...chart, div: document.getElementById("section-" + index) }));

const stamp = (seconds) => new Date(ORIGIN + seconds * 1000).toISOString().slice(0, -1);
const unpacked = (text, Numbers) => new Numbers(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const secondsOf = (text) => {
  const [day, time = "00:00"] = text.split(/[ T]/);
  return (Date.parse(`${day}T${time.length === 2 ? time + ":00" : time}Z`) - ORIGIN) / 1000;
};

function edgesInView(chart, from, to) {
  const finest = Math.min(...chart.lines.map((line) => line.step));
  const width = finest * Math.max(1, Math.ceil((to - from) / finest / BUCKETS));
  const edges = [];
  for (let edge = Math.max(0, Math.floor(from / width)) * width; edge < Math.min(to, PAGE.duration); edge += width) edges.push(edge);
  if (edges.length) edges.push(Math.min(edges.at(-1) + width, PAGE.duration));
  return edges;
}

// The mean, or the extreme, of a line between two moments.
function between(line, from, to) {
  let sum = 0, seconds = 0, least = Infinity, most = -Infinity;
  for (let i = Math.floor(from / line.step); i * line.step < to && i < line.values.length; i++) {
    const value = line.values[i];
    if (Number.isNaN(value)) continue;
    const overlap = Math.min(to, (i + 1) * line.step) - Math.max(from, i * line.step);
    sum += value * overlap;
    seconds += overlap;
    least = Math.min(least, value);
    most = Math.max(most, value);
  }
  return !seconds ? null : line.style === "min" ? least : line.style === "max" ? most : sum / seconds;
}

function stateAt(line, moment) {
  const i = Math.floor(moment / line.step), next = Math.min((i + 1) * line.step, PAGE.duration);
  const share = moment > i * line.step ? (moment - i * line.step) / (next - i * line.step) : 0;
  const value = share ? line.values[i] + share * (line.values[i + 1] - line.values[i]) : line.values[i];
  return Number.isFinite(value) ? value : null;
}

function tracesOf(line, number, edges, x) {
  const colour = line.colour || PALETTE[number % PALETTE.length];
  const y = line.style === "state"
    ? edges.map((edge) => stateAt(line, edge))
    : edges.map((edge, i) => (i + 1 < edges.length ? between(line, edge, edges[i + 1]) : between(line, edges[i - 1], edge)));
  const trace = { x, y, name: line.name, legendgroup: String(number), mode: "lines", customdata: y, hovertemplate: "%{customdata:.5~g}",
    line: { color: colour, width: 1.5, shape: line.style === "state" ? "linear" : "hv" } };
  if (line.style !== "stack") return [trace];
  const sides = [["up", Math.max], ["down", Math.min]].filter(([, side]) => y.some((value) => side(value, 0)));
  return (sides.length ? sides : [["up", Math.max]]).map(([stackgroup, side], i) => ({
    ...trace, y: y.map((value) => side(value, 0)), stackgroup, fillcolor: colour + "b8", line: { ...trace.line, width: 0 },
    ...(i ? { showlegend: false, hoverinfo: "skip", hovertemplate: null } : {}),
  }));
}

function draw(chart, from, to) {
  const edges = edgesInView(chart, from, to), x = edges.map(stamp);
  const hidden = new Set((chart.div.data || []).filter((trace) => trace.visible === "legendonly").map((trace) => trace.legendgroup));
  const traces = chart.lines.flatMap((line, number) => tracesOf(line, number, edges, x));
  for (const [name, value] of Object.entries(chart.limits)) {
    traces.push({ x: [stamp(from), stamp(to)], y: [value, value], name, legendgroup: name, mode: "lines", hoverinfo: "skip",
      line: { color: "#c8553d", width: 1, dash: "dash" } });
  }
  for (const trace of traces) trace.visible = hidden.has(trace.legendgroup) ? "legendonly" : true;
  return Plotly.react(chart.div, traces, {
    margin: { l: 64, r: 16, t: 30, b: 44 }, font: FONT, hovermode: "x unified", showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    xaxis: { type: "date", range: [stamp(from), stamp(to)], autorange: false, gridcolor: "#eef0f2" },
    yaxis: { title: { text: chart.unit }, fixedrange: true, gridcolor: "#eef0f2", zerolinecolor: "#9aa5b1" },
    annotations: [{ text: PAGE.zone, xref: "paper", yref: "paper", x: 1, y: 0, yanchor: "top", yshift: -20, showarrow: false, font: { size: 10, color: "#7b8794" } }],
  }, CONFIG);
}

const drawAll = (from, to) => Promise.all(charts.map((chart) => draw(chart, from, to)));

function follow(change) {
  const range = change["xaxis.range"] || [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (change["xaxis.autorange"]) drawAll(0, PAGE.duration);
  else if (range[0] && range[1]) drawAll(...range.map(secondsOf));
}

for (const chart of charts) {
  chart.div.classList.toggle("tall", chart.lines.some((line) => line.style === "stack"));
  for (const line of chart.lines) line.values = unpacked(line.values, Float32Array);
}
const figures = Object.entries(PAGE.figures).map(([index, { data, layout }]) =>
  Plotly.newPlot("section-" + index, data, { margin: { l: 64, r: 16, t: 30, b: 50 }, font: FONT, colorway: PALETTE, ...layout }, CONFIG));
const sliders = Object.entries(PAGE.plans).map(([index, plans]) => planSlider(document.getElementById("section-" + index), plans));
Promise.all([drawAll(0, PAGE.duration), ...figures, ...sliders]).then(() => {
  for (const chart of charts) chart.div.on("plotly_relayout", follow);
  document.body.dataset.drawn = "yes";
});
