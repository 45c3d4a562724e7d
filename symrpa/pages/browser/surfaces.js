// The surface of a domain as triangles, by the method of surface nets: each cube of the mesh that the surface passes
// through gets one vertex, and each edge that it crosses gets a quadrilateral between the four cubes around that edge.
//
// The mesh is wrapped in a layer of points that count as outside and lie on the faces of the box. That closes a domain
// where the box cuts it. The cut faces come apart from the rest, to be given a colour of their own.

const CORNERS = Array.from({ length: 8 }, (_, n) => [n >> 2, (n >> 1) & 1, n & 1]);
const CUBE_EDGES = CORNERS.flatMap((_, n) => [1, 2, 4].filter((bit) => !(n & bit)).map((bit) => [n, n | bit]));

// values - level, with NaN in the layer around.
function wrapped(values, level, [rows, columns, depth]) {
  const excess = new Float32Array((rows + 2) * (columns + 2) * (depth + 2)).fill(NaN);
  for (let i = 1, n = 0; i <= rows; i++) {
    for (let j = 1; j <= columns; j++) {
      const start = (i * (columns + 2) + j) * (depth + 2);
      for (let l = 1; l <= depth; l++) excess[start + l] = values[n++] - level;
    }
  }
  return excess;
}

// Where in a cube its vertex lies: at the mean of the crossings on its edges, or in the middle if it has none.
function vertexIn(excess, cube, offsets) {
  let x = 0, y = 0, z = 0, crossings = 0;
  for (const [from, to] of CUBE_EDGES) {
    const a = excess[cube + offsets[from]], b = excess[cube + offsets[to]];
    if ((a > 0 && b <= 0) || (a <= 0 && b > 0)) {
      const share = a / (a - b), p = CORNERS[from], q = CORNERS[to];
      x += p[0] + share * (q[0] - p[0]);
      y += p[1] + share * (q[1] - p[1]);
      z += p[2] + share * (q[2] - p[2]);
      crossings++;
    }
  }
  return crossings ? [x / crossings, y / crossings, z / crossings] : [0.5, 0.5, 0.5];
}

function surfaceOf(values, level, edges, counts) {
  const excess = wrapped(values, level, counts), strides = [(counts[1] + 2) * (counts[2] + 2), counts[2] + 2, 1];
  const offsets = CORNERS.map((corner) => dot(corner, strides));
  const part = () => ({ mesh: { x: [], y: [], z: [], i: [], j: [], k: [] }, numbers: new Int32Array(excess.length) });
  const skin = part(), cut = part();

  function vertex({ mesh, numbers }, cube) {
    if (!numbers[cube]) {
      const place = vertexIn(excess, cube, offsets).map((within, axis) => {
        const index = (Math.floor(cube / strides[axis]) % (counts[axis] + 2)) - 1 + within;
        return Math.min(Math.max(index / (counts[axis] - 1), 0), 1);
      });
      [mesh.x, mesh.y, mesh.z].forEach((list, c) => list.push(dot(place, [edges[0][c], edges[1][c], edges[2][c]])));
      numbers[cube] = mesh.x.length;
    }
    return numbers[cube] - 1;
  }

  for (let axis = 0; axis < 3; axis++) {
    const along = strides[axis], u = strides[(axis + 1) % 3], v = strides[(axis + 2) % 3];
    for (let n = 0; n + along < excess.length; n++) {
      const inside = excess[n] > 0;
      if (inside === excess[n + along] > 0) continue;
      const target = Number.isNaN(excess[n] + excess[n + along]) ? cut : skin;
      const around = inside ? [n, n - u, n - u - v, n - v] : [n, n - v, n - u - v, n - u];
      const [a, b, c, d] = around.map((cube) => vertex(target, cube));
      target.mesh.i.push(a, a);
      target.mesh.j.push(b, c);
      target.mesh.k.push(c, d);
    }
  }
  return { skin: skin.mesh, cut: cut.mesh };
}
