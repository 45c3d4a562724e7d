// Joins the chart, the list and the slider to the viewer.

const data = JSON.parse(element("data").textContent);
let viewer = null, shown = data.first;

// Draw a ring round the marker that leads to the scene.
function ring(scene) {
  const x = [], y = [];
  for (const trace of data.chart.traces) {
    const n = trace.customdata?.findIndex((scenes) => scenes.includes(scene)) ?? -1;
    if (n >= 0) x.push(trace.x[n]), y.push(trace.y[n]);
  }
  Plotly.restyle(element("chart"), { x: [x], y: [y] }, data.chart.traces.length);
}

function choose(scene) {
  shown = element("list").value = element("path").value = scene;
  viewer.show(data.scenes[scene]);
  if (data.chart) ring(scene);
}

async function drawChart({ traces, layout }) {
  const marker = { symbol: "circle-open", size: 15, color: "#d55e00", line: { width: 2.5 } };
  const chosen = { x: [], y: [], mode: "markers", marker, hoverinfo: "skip", showlegend: false, cliponaxis: false };
  const legend = { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "rgba(0, 0, 0, 0)" };
  const hover = { hovermode: "closest", hoverdistance: 40, hoverlabel: { bgcolor: "white", align: "left" } };
  // A second click goes on to the next partner, so it must not also count as a double click, which zooms out.
  const options = { ...config(["zoom2d", "pan2d", "resetScale2d"]), doubleClick: false, doubleClickDelay: 0, showTips: false };
  const plot = await Plotly.newPlot(element("chart"), [...traces, chosen], { ...LAYOUT, legend, ...hover, ...layout }, options);
  plot.on("plotly_click", ({ points }) => {
    const scenes = points[0].customdata ?? [];
    if (scenes.length) choose(scenes[(scenes.indexOf(shown) + 1) % scenes.length]);
  });
  if (viewer) ring(shown);
}

function start() {
  element("chart-panel").hidden = !data.chart;
  element("viewer").hidden = !data.scenes.length;
  element("note").textContent = data.note;
  if (data.picture) Object.assign(element("picture"), { src: data.picture, hidden: false });
  if (data.scenes.length) viewer = new Viewer(data.structures, data.scenes[shown]);
  if (data.chooser === "list") {
    data.scenes.forEach((scene, n) => element("list").add(new Option(scene.label, n)));
    element("list").onchange = (event) => choose(Number(event.target.value));
    element("list-control").hidden = false;
  }
  if (data.chooser === "slider") {
    Object.assign(element("path"), { max: data.scenes.length - 1, value: shown });
    element("path").oninput = (event) => choose(Number(event.target.value));
    element("path-control").hidden = false;
  }
  if (data.chart) drawChart(data.chart);
}

start();
