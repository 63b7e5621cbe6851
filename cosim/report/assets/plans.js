// A slider picks one kept plan. Each ticked column gets a chart of its own, with the plan over what happened.
function planSlider(section, { lines, labels, steps, edges, courses }) {
  const div = section.querySelector(".plan"), slider = section.querySelector("input[type=range]");
  const boxes = [...section.querySelectorAll("input[type=checkbox]")], firsts = [0];
  for (const count of steps) firsts.push(firsts.at(-1) + count);
  for (const line of lines) line.values = unpacked(line.values, Float32Array);
  [edges, courses] = [unpacked(edges, Float64Array), courses.map((course) => unpacked(course, Float32Array))];

  function show() {
    const n = Number(slider.value), own = [...edges.subarray(firsts[n] + n, firsts[n + 1] + n + 1)];
    const from = Math.max(0, own[0] - (own.at(-1) - own[0]) / 4), to = own.at(-1);
    const ticked = lines.map((_, i) => i).filter((i) => boxes[i].checked), traces = [];
    const layout = {
      height: 90 + 130 * Math.max(ticked.length, 1), margin: { l: 64, r: 16, t: 40, b: 44 }, font: FONT, hovermode: "x unified",
      grid: { rows: Math.max(ticked.length, 1), columns: 1, ygap: 0.3 }, annotations: [],
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
      xaxis: { type: "date", range: [stamp(from), stamp(to)], gridcolor: "#eef0f2", title: { text: PAGE.zone, font: { size: 10 } } },
      shapes: [{ type: "line", x0: stamp(own[0]), x1: stamp(own[0]), yref: "paper", y0: 0, y1: 1, line: { color: "#9aa5b1", width: 1 } }],
    };
    ticked.forEach((i, row) => {
      const line = lines[i], axis = row ? row + 1 : "", seen = edgesInView({ lines: [line] }, from, to);
      const [happened] = tracesOf({ ...line, colour: "#1f2933" }, 0, seen, seen.map(stamp));
      const planned = [...courses[i].subarray(firsts[n], firsts[n + 1])], isState = line.style === "state";
      const common = { yaxis: "y" + axis, showlegend: !row };
      traces.push({ ...happened, ...common, name: "happened", legendgroup: "happened" }, {
        ...common, name: "planned", legendgroup: "planned", mode: "lines", hovertemplate: "%{y:.5~g}",
        x: own.slice(0, isState ? -1 : undefined).map(stamp), y: isState ? planned : [...planned, planned.at(-1)],
        line: { color: PALETTE[3], width: 2, dash: "dot", shape: happened.line.shape },
      });
      layout["yaxis" + axis] = { gridcolor: "#eef0f2", zerolinecolor: "#9aa5b1", fixedrange: true };
      layout.annotations.push({ text: line.name, xref: "paper", x: 0, yref: `y${axis} domain`, y: 1, yanchor: "bottom", showarrow: false });
    });
    section.querySelector("output").textContent = labels[n];
    div.style.height = layout.height + "px";
    return Plotly.react(div, traces, layout, CONFIG);
  }
  section.addEventListener("input", show);
  return show();
}
