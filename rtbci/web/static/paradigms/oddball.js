// Shows or plays the oddball's stimuli, and stamps them. While they run, the person sees no result.
import { make } from "../dom.js";
import { Tones } from "./tones.js";

const SHOWN_MS = 150, JITTER_MS = 200, LEAD_MS = 1500;
const TASKS = { shapes: "Count the orange squares", tones: "Count the high tones" };
const NAMES = { shapes: ["squares", "discs"], tones: ["high tones", "low tones"] };

export default class Oddball {
  stimuli = "shapes";

  constructor({ scene, extra }) {
    this.task = make("p", {}, TASKS.shapes);
    this.shape = make("div", { id: "shape" }, "+");
    this.tallies = [make("p", { id: "tally" }), make("p")];
    this.scene = make("div", { className: "oddball" }, this.task, this.shape, this.tallies[0]);
    this.report = make("p", { hidden: true }, make("a", { href: "report", target: "_blank" }, "Open the report"));
    scene.append(this.scene);
    extra.append(this.tallies[1], this.report);
  }

  draw({ stimuli, gentle, shown, decided, detected }, { watching, report }) {
    if (stimuli !== this.stimuli) this.task.textContent = TASKS[this.stimuli = stimuli];
    this.scene.classList.toggle("gentle", gentle);
    const [rare, frequent] = NAMES[stimuli];
    const share = (kind) => `${detected[kind] ?? 0} of ${decided[kind] ?? 0}`;
    let tally = `So far ${shown.target ?? 0} ${rare} and ${shown.nontarget ?? 0} ${frequent}.`;
    if (decided.target) tally += ` A response was found to ${share("target")} ${rare}, and to ${share("nontarget")} ${frequent}.`;
    this.tallies[0].textContent = watching ? tally : "";
    this.tallies[1].textContent = tally;
    this.report.hidden = !report;
  }

  play(block) {
    return this.stimuli === "tones" ? this.playTones(block) : this.showShapes(block);
  }

  async showShapes(block) {
    let next = block.ask("next");
    await block.wait(LEAD_MS);
    for (let stimulus; (stimulus = await block.inFrame(next));) {
      const { kind, interval_ms } = stimulus, shownAt = block.lastFrame;
      this.shape.className = kind;
      next = block.ask("next", block.stamp());
      try {
        await block.wait(SHOWN_MS);
      } finally {
        this.shape.className = "";
      }
      const [least, most] = [interval_ms, interval_ms + JITTER_MS].map((ms) => block.wholeFrames(ms).toFixed(0));
      block.showPace(`A shape every ${least} to ${most} ms`);
      await block.wait(interval_ms + Math.random() * JITTER_MS, undefined, shownAt);
    }
  }

  async playTones(block) {
    this.tones ??= new Tones();
    await this.tones.start(block, () => { this.task.textContent = "Click here to let the page make sound"; });
    this.task.textContent = TASKS.tones;
    let due_s = this.tones.now_s + LEAD_MS / 1000;
    for (let stimulus = await block.ask("next"); stimulus;) {
      const { kind, interval_ms } = stimulus, { began_s, heardAtMs } = await this.tones.play(block, kind, due_s);
      stimulus = await block.ask("next", block.stamp(heardAtMs));
      block.showPace(`A tone every ${interval_ms} to ${interval_ms + JITTER_MS} ms · output latency ${this.tones.latencyMs().toFixed(0)} ms`);
      due_s = began_s + (interval_ms + Math.random() * JITTER_MS) / 1000;
    }
  }
}
