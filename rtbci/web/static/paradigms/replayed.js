// What the service makes of a recording.
import { make, rebuild } from "../dom.js";

export default class Replayed {
  constructor({ scene, extra }) {
    this.boxes = [make("div", { className: "replayed" }), make("div", { className: "replayed" })];
    scene.append(this.boxes[0]);
    extra.append(this.boxes[1]);
  }

  draw(view) {
    for (const box of this.boxes) {
      rebuild(box, view, ({ counts, choices }) => [
        ...(Object.keys(counts).length ? [] : [make("p", {}, "No stimulus or movement has come in the recording so far.")]),
        ...Object.entries(counts).map(([name, count]) => make("p", {}, make("b", {}, count), name)),
        ...(choices.length ? [make("p", { className: "selected" }, make("b", {}, choices.join(" ")), "Selected")] : []),
      ]);
    }
  }
}
