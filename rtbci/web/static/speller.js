import { byId, element, show } from "./dom.js";
import { Presenter, shuffled } from "./presenter.js";

const CHOICES = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"], SIDE = 6;
const LIT_SHARE = 0.57, CUE_MS = 1500, REST_MS = 800, VERDICT_MS = 4000;
const lines = [...Array(SIDE).keys()];
const GROUPS = [(i) => Math.floor(i / SIDE), (i) => i % SIDE].flatMap((line) => lines.map((n) => CHOICES.filter((_, i) => line(i) === n)));
const cells = new Map(CHOICES.map((choice) => [choice, element("div", choice)]));
const presenter = new Presenter();
byId("grid").append(...cells.values());

function light(items, className) {
  for (const [choice, cell] of cells) cell.className = items.includes(choice) ? className : "";
}

function flashOrder(rounds) {
  const order = [];
  while (order.length < rounds * GROUPS.length) {
    const round = shuffled(GROUPS);
    if (round[0] !== order.at(-1)) order.push(...round); // the same group twice would look like one long flash
  }
  return order;
}

// With a cue, flashes carry labels and all are shown. Without, it ends at the service's selection, which it returns.
async function trial(cue) {
  const intervalMs = byId("interval").valueAsNumber;
  let selection = null;
  light([cue], "cued");
  await presenter.wait(CUE_MS);
  light([]);
  await presenter.wait(REST_MS);
  const began = presenter.mark({ event: "trial", choices: CHOICES, cue });
  presenter.onSelection = (event) => { if (!cue && Math.abs(event.t - began) < 1) selection = event; };
  try {
    for (const items of flashOrder(byId("rounds").valueAsNumber)) {
      if (selection) break;
      light(items, "lit");
      presenter.mark({ event: "flash", items, target: cue && items.includes(cue) });
      await presenter.wait(intervalMs * LIT_SHARE);
      light([]);
      await presenter.wait(intervalMs * (1 - LIT_SHARE));
    }
  } finally {
    light([]);
    presenter.mark({ event: "end" }, performance.now() + presenter.frameMs);
  }
  await presenter.wait(cue ? REST_MS : VERDICT_MS, () => selection);
  return selection;
}

function copySpell() {
  const text = [...byId("copy-text").value.toUpperCase().replaceAll(" ", "_")];
  let done = 0;
  presenter.run(async () => {
    show("written", text.slice(0, done).join(""));
    show("prompt", `Count the flashes of ${text[done]} (${done + 1} of ${text.length})`);
    await trial(text[done]);
    return ++done < text.length;
  }, () => `${done} of ${text.length} letters copied.`);
}

function freeSpell() {
  let written = "", hint = "Look at a letter and count its flashes";
  show("written", "");
  presenter.run(async () => {
    show("prompt", hint);
    const selection = await trial();
    if (selection?.confident && !selection.stale) show("written", written += selection.choice);
    hint = !selection ? "No answer came. Is `rtbci run p300` running, with a model?"
      : selection.confident && !selection.stale ? "Next letter" : "Not sure: try that letter again";
    return true;
  }, () => `Spelled: ${written || "nothing"}.`);
}

byId("setup").onsubmit = (event) => {
  event.preventDefault();
  (event.submitter.id === "free" ? freeSpell : copySpell)();
};
