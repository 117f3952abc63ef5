import { byId, show } from "./dom.js";
import { Presenter, shuffled } from "./presenter.js";

const SHOWN_MS = 150, JITTER_MS = 200, LEAD_MS = 1500;
const ROUND = ["target", "target", ...Array(8).fill("nontarget")];
const presenter = new Presenter();

byId("setup").onsubmit = (event) => {
  event.preventDefault();
  const total = byId("count").valueAsNumber, shape = byId("shape"), queue = [];
  let done = 0, targets = 0;
  presenter.run(async () => {
    show("prompt", "Count the orange squares");
    await presenter.wait(LEAD_MS);
    // A step is a block, so that the clock is measured again now and then.
    for (const end = Math.min(total, done + 100); done < end;) {
      if (!queue.length) queue.push(...shuffled(ROUND));
      const kind = shape.className = queue.pop();
      presenter.mark(kind);
      done += 1;
      targets += kind === "target";
      try {
        await presenter.wait(SHOWN_MS);
      } finally {
        shape.className = "";
      }
      await presenter.wait(byId("interval").valueAsNumber - SHOWN_MS + Math.random() * JITTER_MS);
    }
    return done < total;
  }, () => `${done} stimuli, of which ${targets} were squares.`);
};
