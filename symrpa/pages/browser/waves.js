// Fields as sums of plane waves, and their values on a mesh.
//
// A box is three Cartesian edges from the origin. Its mesh has counts[n] points along edge n, both ends included, and
// the last index runs fastest.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const norm = (a) => Math.hypot(...a);
const scaled = (a, factor) => a.map((x) => factor * x);

function unpack(text) {
  const bytes = new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from({ length: bytes.byteLength / 2 }, (_, n) => bytes.getInt16(2 * n, true));
}

// Each wave's Cartesian q = k + G, and its amplitudes: real and imaginary, for every monomer type but the last.
function readWaves(structure, packed) {
  const indices = unpack(packed.indices), numbers = unpack(packed.amplitudes);
  const dim = structure.cell.length, size = 2 * (structure.mean.length - 1);
  return Array.from({ length: numbers.length / size }, (_, n) => {
    const q = [...(packed.k ?? [0, 0, 0])];
    structure.reciprocal.forEach((b, axis) => b.forEach((x, c) => (q[c] += indices[n * dim + axis] * x)));
    return { q, amplitudes: scaled(numbers.slice(n * size, (n + 1) * size), packed.unit) };
  });
}

// exp(i q·r) at the points along one edge.
function carrier(q, edge, count) {
  const turn = dot(q, edge) / Math.max(count - 1, 1), angles = Float64Array.from({ length: count }, (_, n) => n * turn);
  return { re: angles.map(Math.cos), im: angles.map(Math.sin) };
}

// The real part of one monomer type's sum. exp(i q·r) is a product over the three edges, so waves that agree along the
// last edge are first summed in a plane.
function synthesize(waves, monomer, edges, counts) {
  const [rows, columns, depth] = counts, planes = new Map();
  for (const { q, amplitudes } of waves) {
    const key = Math.round(1e6 * dot(q, edges[2]));
    if (!planes.has(key)) planes.set(key, { q, re: new Float64Array(rows * columns), im: new Float64Array(rows * columns) });
    const plane = planes.get(key), a = carrier(q, edges[0], rows), b = carrier(q, edges[1], columns);
    const real = amplitudes[2 * monomer], imaginary = amplitudes[2 * monomer + 1];
    for (let i = 0, p = 0; i < rows; i++) {
      const re = real * a.re[i] - imaginary * a.im[i], im = real * a.im[i] + imaginary * a.re[i];
      for (let j = 0; j < columns; j++, p++) {
        plane.re[p] += re * b.re[j] - im * b.im[j];
        plane.im[p] += re * b.im[j] + im * b.re[j];
      }
    }
  }
  const values = new Float32Array(rows * columns * depth);
  for (const plane of planes.values()) {
    const c = carrier(plane.q, edges[2], depth);
    for (let p = 0, n = 0; p < rows * columns; p++) {
      for (let l = 0; l < depth; l++, n++) values[n] += plane.re[p] * c.re[l] - plane.im[p] * c.im[l];
    }
  }
  return values;
}

// The waves of every monomer type on the mesh. They add up to nothing, since the melt is incompressible.
function variations(waves, monomers, edges, counts) {
  const fields = Array.from({ length: monomers - 1 }, (_, monomer) => synthesize(waves, monomer, edges, counts));
  return [...fields, fields[0].map((_, n) => -fields.reduce((sum, field) => sum + field[n], 0))];
}

// A mesh of about `budget` points, each edge with its share by the number of periods that the strong waves have there.
// No period gets more than `finest` points.
function meshFor(fields, edges, { budget, finest }) {
  const STRONG = 0.25; // as a share of a field's largest amplitude
  const strong = fields.flatMap((waves) => {
    const largest = waves.reduce((most, wave) => Math.max(most, norm(wave.amplitudes)), 0);
    return waves.filter((wave) => norm(wave.amplitudes) > STRONG * largest);
  });
  const turns = edges.map((edge) => strong.reduce((most, wave) => Math.max(most, Math.abs(dot(wave.q, edge))), 0));
  const periods = turns.map((turn) => (turn > 1e-6 ? Math.max(turn / (2 * Math.PI), 1) : 0));
  const varying = periods.filter(Boolean);
  const density = Math.min(finest, (budget / varying.reduce((a, b) => a * b, 1)) ** (1 / (varying.length || 1)));
  return edges.map((edge, n) => (norm(edge) ? Math.max(Math.ceil(density * periods[n]), 1) + 1 : 1));
}
