// Self-paced movements: a count while calibrating; then the orientation, the warnings and each movement's verdict.
import { make, rebuild } from "../dom.js";
import { drawOrientation } from "../orientation.js";

const SURE = 0.8; // a probability between this and its complement is shown as unclear
const REASONS = {
  no_eeg: "there was no EEG",
  eeg_late: "the EEG came too late",
  unusable_eeg: "the EEG was unusable",
  no_model: "not calibrated yet",
  old_model: "calibrate again to judge movements",
};

function verdictRow({ number, intended, reason, lead_s: leadS }) {
  const [word, grade] = intended === null ? ["Not judged", "faint"]
    : intended >= SURE ? ["Intended", "good"] : intended <= 1 - SURE ? ["Not intended", "bad"] : ["Unclear", "fair"];
  const percent = intended > 0.99 ? "over 99%" : intended < 0.01 ? "under 1%" : `${Math.round(100 * intended)}%`;
  const warning = leadS === null ? "no warning" : `warned ${Math.abs(leadS).toFixed(2)} s ${leadS > 0 ? "before" : "after"}`;
  const detail = intended === null ? REASONS[reason] ?? reason : `${percent} likely intended · ${warning}`;
  return make("li", {}, make("span", { className: "faint" }, number), make("b", { className: grade }, word), make("small", {}, detail));
}

export default class Motion {
  constructor({ scene, tools, command }) {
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

  async play(block) {
    await block.ask("watch");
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
    if (view.quaternion) drawOrientation(this.canvas, view.quaternion);
    rebuild(this.warning, view.warned, (warned) => [warned ? "About to move" : "No readiness potential"]);
    this.warning.className = view.warned ? "warned" : "";
    rebuild(this.verdicts, view.verdicts, (verdicts) => verdicts.map(verdictRow));
    rebuild(this.hint, state.source.kind, (kind) => [
      kind === "simulated" ? "The simulated person is pushed now and then." : "Move, or let someone move the limb for you.",
    ]);
  }
}
