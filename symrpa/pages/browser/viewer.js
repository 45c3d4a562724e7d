// The panel that shows one scene, φ + amplitude × cos(ωt) × Re δφ, and its controls.

const element = (id) => document.getElementById(id);
const PERIOD = 2500; // milliseconds of one swing
const LEAST_FRAMES = 12; // in one swing: on a slow machine it takes longer, and does not jump
const LAYOUT = { font: { family: "system-ui, sans-serif", size: 13, color: INK }, margin: { l: 60, r: 15, t: 28, b: 45 } };
const config = (buttons) => ({ responsive: true, displaylogo: false, modeBarButtons: [["toImage", ...buttons]] });

class Viewer {
  constructor(structures, scene) {
    const { cell, cells, domains } = structures[scene.structure];
    const lookDown = cell.length === 2 && !scene.mode?.k[2]; // on the ends of straight cylinders
    this.structures = structures;
    this.plot = element("view");
    this.camera = new Camera(this.plot, lookDown ? 40 : 22);
    element("cells").value = cells;
    element("kind").value = structures.some((each) => each.ordered) ? "domains" : "section";
    element("swing").checked = !matchMedia("(prefers-reduced-motion: reduce)").matches;
    element("cells").onchange = element("kind").onchange = () => this.show(this.scene);
    element("amplitude").oninput = () => (this.stale = true);
    element("swing").onchange = () => Object.assign(this, { angle: 0, stale: true });
    element("monomers").append(...domains.map((domain) => this.tickBox(domain)));
    new IntersectionObserver((entries) => (this.unseen = !entries.at(-1).isIntersecting)).observe(this.plot);
    this.show(scene);
    requestAnimationFrame((time) => this.tick(time));
  }

  tickBox(domain) {
    const [label, box, swatch] = ["label", "input", "span"].map((tag) => document.createElement(tag));
    Object.assign(box, { type: "checkbox", checked: domain.solid, onchange: () => (this.stale = true) });
    swatch.className = "swatch";
    label.append(box, swatch, domain.name);
    return label;
  }

  // Sample a scene's fields for the present view.
  show(scene) {
    const structure = this.structures[scene.structure], dim = structure.cell.length, kind = element("kind").value;
    const box = boxFor(structure, scene.mode?.k ?? NOTHING, Number(element("cells").value));
    const view = VIEWS[kind], edges = view.edges(box, dim);
    const own = readWaves(structure, structure.waves), moving = scene.mode ? readWaves(structure, scene.mode) : [];
    const counts = meshFor([own, moving], edges, view.mesh);
    const sample = (waves) => variations(waves, structure.mean.length, edges, counts);
    this.rest = sample(own).map((field, n) => field.map((x) => x + structure.mean[n]));
    const before = this.structure ?? structure;
    Object.assign(this, { scene, structure, view, change: sample(moving), mesh: { box, edges, counts, dim, unit: structure.unit } });
    Object.assign(this, { angle: 0, stale: true });
    this.camera.active = this.plot.classList.toggle("turnable", kind === "domains");

    element("caption").textContent = scene.caption;
    const squeezed = box.squeeze > 1 ? ` The z axis is squeezed ${box.squeeze.toPrecision(2)} times.` : "";
    element("hint").textContent = view.hint + squeezed;
    for (const control of document.querySelectorAll(".of-mode")) control.hidden = !scene.mode;
    structure.domains.forEach((domain, n) => {
      const [box, swatch] = element("monomers").children[n].children;
      if (domain.solid !== before.domains[n].solid) box.checked = domain.solid; // the core has changed on a path
      box.hidden = kind !== "domains";
      swatch.style.background = kind === "profile" ? domain.line : domain.colour;
    });
  }

  async draw() {
    const amplitude = Number(element("amplitude").value), now = amplitude * Math.cos(this.angle);
    element("amplitude-value").value = amplitude.toFixed(2);
    const phi = this.rest.map((field, n) => field.map((x, point) => x + now * this.change[n][point]));
    const ticked = element("monomers").querySelectorAll("input");
    const domains = this.structure.domains.map((domain, n) => ({ ...domain, solid: ticked[n].checked }));
    const { traces, layout } = this.view.draw({ ...this.mesh, phi, domains, camera: this.camera.layout });
    await Plotly.react(this.plot, traces, { ...LAYOUT, ...layout }, config([]));
  }

  // New surfaces take far longer than a new camera, so the swing waits while the structure is being turned.
  async tick(time) {
    const swinging = this.scene.mode && element("swing").checked && !this.unseen && !this.camera.held;
    const { stale, camera: { moved } } = this;
    this.stale = this.camera.moved = false;
    if (swinging) this.angle += 2 * Math.PI * Math.min((time - (this.time ?? time)) / PERIOD, 1 / LEAST_FRAMES);
    if (swinging || stale) await this.draw();
    else if (moved) await Plotly.relayout(this.plot, { "scene.camera": this.camera.layout });
    this.time = time;
    this.plot.setAttribute("aria-busy", this.stale || this.camera.moved);
    requestAnimationFrame((next) => this.tick(next));
  }
}
