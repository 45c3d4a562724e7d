// A camera on a turntable, moved by the pointer, the wheel and the arrow keys. Plotly's own forgets where it was turned
// to whenever the surfaces are drawn anew, which is many times a second here.

const DEGREES_PER_PIXEL = 0.4, DEGREES_PER_KEY = 10, ZOOM_PER_PIXEL = 1.001;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);

class Camera {
  // It listens to `target` while it is `active`, and sets `moved`, which whoever draws must clear.
  constructor(target, elevation) {
    Object.assign(this, { azimuth: -68, elevation, distance: 2.15, active: true, held: null, moved: false });
    const listen = (name, act) => target.addEventListener(name, (event) => {
      if (!this.active || event.target.closest(".modebar") || act(event) === false) return;
      event.stopPropagation();
      if (name !== "pointerdown") event.preventDefault();
    }, { capture: true, passive: false });
    listen("pointerdown", (event) => {
      target.setPointerCapture(event.pointerId);
      this.held = [event.clientX, event.clientY];
    });
    listen("pointermove", ({ clientX, clientY }) => {
      if (!this.held) return false;
      this.turn(DEGREES_PER_PIXEL * (clientX - this.held[0]), DEGREES_PER_PIXEL * (clientY - this.held[1]));
      this.held = [clientX, clientY];
    });
    listen("keydown", ({ key }) => key in ARROWS && this.turn(...scaled(ARROWS[key], DEGREES_PER_KEY)));
    listen("wheel", ({ deltaY }) => {
      this.distance = clamp(this.distance * ZOOM_PER_PIXEL ** deltaY, 0.5, 6);
      this.moved = true;
    });
    target.addEventListener("lostpointercapture", () => (this.held = null));
  }

  turn(right, down) {
    this.azimuth -= right;
    this.elevation = clamp(this.elevation + down, -89, 89);
    this.moved = true;
  }

  // As Plotly takes it. The aim is a little low, because perspective enlarges the near edge at the bottom.
  get layout() {
    const [a, e] = scaled([this.azimuth, this.elevation], Math.PI / 180), low = -0.08;
    const [x, y, z] = scaled([Math.cos(a) * Math.cos(e), Math.sin(a) * Math.cos(e), Math.sin(e)], this.distance);
    return { eye: { x, y, z: z + low }, center: { x: 0, y: 0, z: low }, up: { x: 0, y: 0, z: 1 } };
  }
}
