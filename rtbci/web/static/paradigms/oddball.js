// Shows and stamps the oddball's shapes, and counts the responses that the service found.
import { make } from "../dom.js";

const SHOWN_MS = 150, JITTER_MS = 200, LEAD_MS = 1500;

export default class Oddball {
  constructor({ scene, extra }) {
    this.shape = make("div", { id: "shape" }, "+");
    this.scene = make("div", { className: "oddball" }, make("p", {}, "Count the orange squares"), this.shape);
    this.tallies = [make("p", { id: "tally" }), make("p")];
    this.scene.append(this.tallies[0]);
    scene.append(this.scene);
    extra.append(this.tallies[1]);
  }

  draw({ decided, detected, gentle }, { step }) {
    this.scene.classList.toggle("gentle", gentle);
    const share = (kind) => `${detected[kind] ?? 0} of ${decided[kind] ?? 0}`;
    const tally = `A response was found to ${share("target")} squares, and to ${share("nontarget")} discs.`;
    for (const line of this.tallies) line.textContent = step === "use" ? tally : "";
  }

  async play(block) {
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
}
