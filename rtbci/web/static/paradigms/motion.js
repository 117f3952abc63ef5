// Self-paced movements: a count while calibrating; then the orientation, the warnings and each movement's verdict.
import { make, rebuild } from "../dom.js";

const SURE = 0.8; // a probability between this and its complement is shown as unclear
const REASONS = {
  no_eeg: "there was no EEG",
  eeg_late: "the EEG came too late",
  unusable_eeg: "the EEG was unusable",
  no_model: "not calibrated yet",
  old_model: "calibrate again to judge movements",
};
// The sensor, as a slab: half its size along x, y and z, and the colour of the face at each axis's two ends.
const HALF = [0.5, 0.8, 0.16];
const FACES = [["#e0564f", "#56657b"], ["#3fb57f", "#56657b"], ["#5b9cf0", "#3a4759"]];
const AZIMUTH = 0.45, ELEVATION = 0.5; // radians; the eye is behind the sensor, to the right and above

const dot = (a, b) => a.reduce((sum, part, i) => sum + part * b[i], 0);
const RIGHT = [Math.cos(AZIMUTH), Math.sin(AZIMUTH), 0];
const UP = [-Math.sin(AZIMUTH) * Math.sin(ELEVATION), Math.cos(AZIMUTH) * Math.sin(ELEVATION), Math.cos(ELEVATION)];
const EYE = [Math.sin(AZIMUTH) * Math.cos(ELEVATION), -Math.cos(AZIMUTH) * Math.cos(ELEVATION), Math.sin(ELEVATION)];

function drawSensor(canvas, [w, x, y, z]) {
  const pen = canvas.getContext("2d"), size = canvas.width;
  const rows = [
    [1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)],
    [2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)],
    [2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)],
  ];
  const turn = (point) => rows.map((row) => dot(row, point));
  const onScreen = (point) => [size * (0.5 + 0.4 * dot(point, RIGHT)), size * (0.5 - 0.4 * dot(point, UP))];
  const outline = (points) => {
    pen.beginPath();
    points.forEach((point) => pen.lineTo(...onScreen(point)));
    pen.closePath();
  };
  pen.clearRect(0, 0, size, size);
  Object.assign(pen, { strokeStyle: "#2a3442", lineWidth: 3, lineJoin: "round", textAlign: "center", textBaseline: "middle" });
  pen.font = `600 ${size / 16}px system-ui, sans-serif`;
  outline(Array.from({ length: 72 }, (_, i) => [1.15 * Math.cos(i * Math.PI / 36), 1.15 * Math.sin(i * Math.PI / 36), 0]));
  pen.stroke(); // the horizon
  pen.strokeStyle = "#05070a";
  for (const axis of [0, 1, 2]) {
    for (const sign of [1, -1]) {
      const point = (u, v) => turn(HALF.map((half, i) => half * [sign, u, v][(i - axis + 3) % 3]));
      if (dot(point(0, 0), EYE) <= 0) continue;
      outline([point(1, 1), point(1, -1), point(-1, -1), point(-1, 1)]);
      pen.fillStyle = FACES[axis][sign > 0 ? 0 : 1];
      pen.fill();
      pen.stroke();
      pen.fillStyle = "#05070a";
      if (sign > 0 && dot(point(0, 0), EYE) > 0.3 * HALF[axis]) pen.fillText("xyz"[axis], ...onScreen(point(0, 0)));
    }
  }
}

function verdictRow({ number, intended, reason, lead_s: leadS }) {
  const [word, grade] = intended === null ? ["Not judged", "faint"]
    : intended >= SURE ? ["Intended", "good"] : intended <= 1 - SURE ? ["Not intended", "bad"] : ["Unclear", "fair"];
  const percent = intended > 0.99 ? "over 99%" : intended < 0.01 ? "under 1%" : `${Math.round(100 * intended)}%`;
  const warning = leadS === null ? "no warning" : `warned ${Math.abs(leadS).toFixed(2)} s ${leadS > 0 ? "before" : "after"}`;
  const detail = intended === null ? REASONS[reason] ?? reason : `${percent} likely intended · ${warning}`;
  return make("li", {}, make("span", { className: "faint" }, number), make("b", { className: grade }, word), make("small", {}, detail));
}

export default class Moving {
  constructor({ scene, tools, command }) {
    if (!document.getElementById("motion-style")) {
      document.head.append(make("link", { id: "motion-style", rel: "stylesheet", href: "start/motion.css" }));
    }
    this.count = make("p", { id: "movement-count" });
    this.advice = make("p", { id: "movement-advice" });
    this.calibration = make("div", { className: "self-paced" }, this.advice, make("p", { className: "cross", ariaHidden: "true" }, "+"), this.count);

    this.canvas = make("canvas", { id: "orientation", width: 640, height: 640, role: "img", ariaLabel: "The sensor's orientation" });
    this.warning = make("p", { id: "rp-warning" });
    this.verdicts = make("ol", { id: "verdicts", ariaLive: "polite" });
    this.hint = make("small");
    const side = make("div", { className: "verdicts" }, this.warning, this.verdicts, this.hint);
    this.use = make("div", { className: "tracking" }, this.canvas, side);
    this.zero = make("button", { id: "zero", type: "button", onclick: () => command("zero") }, "Set this as zero");
    scene.append(this.calibration, this.use);
    tools.append(this.zero);
  }

  async play(turn) {
    await turn.ask("watch", {});
  }

  draw(view, state) {
    const inUse = "verdicts" in view;
    this.calibration.hidden = inUse;
    this.use.hidden = this.zero.hidden = !inUse;
    if (!inUse) {
      rebuild(this.count, view.count, (count) => [make("b", {}, count), count === 1 ? " movement" : " movements"]);
      // It changes only just after a movement, so that nothing on the page is a cue for the next.
      rebuild(this.advice, view.hurried, (hurried) => [
        hurried ? "That came too soon to count. Rest for five seconds or more." : "Move whenever you like, and rest in between.",
      ]);
      this.advice.className = view.hurried ? "fair" : "";
      return;
    }
    if (view.quaternion) drawSensor(this.canvas, view.quaternion);
    rebuild(this.warning, view.warned, (warned) => [warned ? "About to move" : "No readiness potential"]);
    this.warning.className = view.warned ? "warned" : "";
    rebuild(this.verdicts, view.verdicts, (verdicts) => verdicts.map(verdictRow));
    rebuild(this.hint, state.source.kind, (kind) => [
      kind === "simulated" ? "The simulated person is pushed now and then." : "Move, or let someone move the limb for you.",
    ]);
  }
}
