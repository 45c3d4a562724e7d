// The three views of a structure. Each says which part of the box it samples and how finely, and turns the densities
// there into Plotly's traces and layout.

const INK = "#333333", NOTHING = [0, 0, 0];
const SLENDEREST = 2; // a box that a long wave would make longer than so many times its width is squeezed

const channels = (colour) => [1, 3, 5].map((n) => parseInt(colour.slice(n, n + 2), 16));
const paler = (colour) => `rgb(${channels(colour).map((x) => Math.round((x + 255) / 2))})`;
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const framed = (text, more) => ({
  title: { text }, showline: true, mirror: true, linecolor: INK, ticks: "outside", showgrid: false, zeroline: false, ...more,
});

// So many cells along the periodic directions. Along z, if it is uniform, at least a wavelength and a half of the mode.
function boxFor(structure, k, cells) {
  const dim = structure.cell.length, edges = structure.cell.map((edge) => scaled(edge, cells));
  const wavelength = dim < 3 && k[2] ? (2 * Math.PI) / k[2] : 0;
  const width = dim ? norm(edges[0]) : cells * (wavelength || 1);
  if (dim < 1) edges.push([width, 0, 0]);
  if (dim < 2) edges.push([0, width / 2, 0]);
  if (dim < 3) edges.push([0, 0, Math.max(width / 2, 1.5 * wavelength)]);
  return { edges, squeeze: dim < 3 ? Math.max(1, edges[2][2] / (SLENDEREST * width)) : 1 };
}

function outline(edges) {
  const corner = (n) => [0, 1, 2].map((c) => dot(CORNERS[n], edges.map((edge) => edge[c])));
  const [x, y, z] = [0, 1, 2].map((c) => CUBE_EDGES.flatMap(([from, to]) => [corner(from)[c], corner(to)[c], null]));
  return { type: "scatter3d", mode: "lines", x, y, z, line: { color: INK, width: 1.5 }, hoverinfo: "skip" };
}

const domainsView = {
  mesh: { budget: 50000, finest: 16 },
  hint: "Drag to turn, and scroll to zoom. Pale faces are where the box cuts a domain.",
  edges: (box) => box.edges,
  draw({ phi, domains, edges, counts, box, camera }) {
    const light = { ambient: 0.45, diffuse: 0.7, specular: 0.35, roughness: 0.35, fresnel: 0.1 };
    const look = {
      type: "mesh3d", hoverinfo: "skip", lightposition: { x: -3e4, y: 5e4, z: 1e5 },
      lighting: { ...light, vertexnormalsepsilon: 0, facenormalsepsilon: 0 },
    };
    const frame = outline(edges), traces = [frame];
    domains.forEach((domain, n) => {
      if (!domain.solid) return;
      const { skin, cut } = surfaceOf(phi[n], domain.level, edges, counts);
      traces.push({ ...look, ...skin, color: domain.colour }, { ...look, ...cut, color: paler(domain.colour), flatshading: true });
    });
    const [x, y, z] = [frame.x, frame.y, frame.z].map((list) => [Math.min(...list), Math.max(...list)]);
    const sides = [x[1] - x[0], y[1] - y[0], (z[1] - z[0]) / box.squeeze], size = norm(sides) / 1.7;
    const axis = ([low, high]) => ({ visible: false, range: [low - 0.01 * (high - low), high + 0.01 * (high - low)] });
    const scene = {
      xaxis: axis(x), yaxis: axis(y), zaxis: axis(z), camera, dragmode: false, hovermode: false,
      aspectmode: "manual", aspectratio: { x: sides[0] / size, y: sides[1] / size, z: sides[2] / size },
    };
    return { traces, layout: { scene, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } } };
  },
};

const sectionView = {
  mesh: { budget: 30000, finest: 40 },
  hint: "A plane through the origin, in the colours of the monomer types.",
  // A rectangle: across cylinders and cells, and otherwise the plane that holds the wave.
  edges: ({ edges }, dim) => [edges[0], dim < 2 ? edges[2] : [0, edges[1][1], 0], NOTHING],
  draw({ phi, domains, edges, counts: [rows, columns], box, dim, unit }) {
    const colours = domains.map((domain) => channels(domain.colour));
    function blend(n) {
      const shares = phi.map((field, monomer) => Math.max(field[n] - domains[monomer].floor, 0) ** 2);
      const total = shares.reduce((a, b) => a + b);
      return [0, 1, 2].map((c) => shares.reduce((sum, share, monomer) => sum + share * colours[monomer][c], 0) / total);
    }
    const z = Array.from({ length: columns }, (_, j) => Array.from({ length: rows }, (_, i) => blend(i * columns + j)));
    const [width, height] = edges.map(norm), dx = width / (rows - 1), dy = height / (columns - 1);
    const ratio = dim < 2 ? 1 / box.squeeze : 1;
    const layout = {
      xaxis: framed(`x / ${unit}`, { range: [0, width], constrain: "domain" }),
      yaxis: framed(`${dim < 2 ? "z" : "y"} / ${unit}`, { range: [0, height], constrain: "domain", scaleanchor: "x", scaleratio: ratio }),
    };
    return { traces: [{ type: "image", z, dx, dy, zsmooth: "fast", hoverinfo: "skip" }], layout };
  },
};

const profileView = {
  mesh: { budget: 600, finest: 60 },
  hint: "The densities along a line through the origin.",
  edges: ({ edges }, dim) => [edges[dim ? 0 : 2], NOTHING, NOTHING],
  draw({ phi, domains, edges, counts, dim, unit }) {
    const length = norm(edges[0]), dx = length / (counts[0] - 1);
    const traces = domains.map((domain, n) => ({
      y: phi[n], dx, x0: 0, mode: "lines", line: { color: domain.line, shape: "spline" },
      hovertext: plain(domain.name), hoverinfo: "x+y+text",
    }));
    const xaxis = framed(`${dim ? "x" : "z"} / ${unit}`, { range: [0, length] });
    return { traces, layout: { xaxis, yaxis: framed("volume fraction", { range: [0, 1] }), showlegend: false } };
  },
};

const VIEWS = { domains: domainsView, section: sectionView, profile: profileView };
