// `rtbci present` draws with the scripts in paradigms/, as `rtbci start` does. There, Python answers their requests.
// Here a sequence does, from the form: it has a method for each request, and sends the markers.
import { byId, make, show } from "./dom.js";
import Oddball from "./paradigms/oddball.js";
import Speller from "./paradigms/speller.js";
import { Interrupted, StimulusBlock, post } from "./timing.js";

const CHOICES = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"];
const SIDE = 6;
const CELLS = CHOICES.map((choice) => ({ choice, label: choice, kind: "letter" }));
const ROWS = Array.from({ length: SIDE }, (_, row) => CHOICES.slice(row * SIDE, (row + 1) * SIDE));
const COLUMNS = ROWS.map((_, column) => ROWS.map((row) => row[column]));
const LIT_SHARE = 0.57, PAUSE_S = 2.3, AFTER_CUED_TRIAL_MS = 800, SELECTION_TIMEOUT_MS = 4000;
const ODDBALL_ROUND = ["target", "target", ...Array(8).fill("nontarget")];
const ENDINGS = { paused: "Paused, because the page was hidden.", stopped: "Stopped.", "broken off": "Stopped: markers could not be sent." };

let script, sequence, block, serviceState = "not found", sending = Promise.resolve();

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const shuffled = (items) => items.map((item) => [Math.random(), item]).sort((a, b) => a[0] - b[0]).map(([, item]) => item);

function mark(marker, t) {
  const text = typeof marker === "string" ? marker : JSON.stringify(marker);
  sending = sending.then(() => post("markers", [{ text, t }])).catch(() => block.halt("broken off"));
}

function flashOrder(rounds) {
  const order = [];
  while (order.length < rounds * 2 * SIDE) {
    const round = shuffled([...ROWS, ...COLUMNS]);
    if (round[0] !== order.at(-1)) order.push(...round); // the same group twice would look like one long flash
  }
  return order;
}

// With `cues`, flashes carry labels and all are shown. Without, a trial ends at the service's selection.
class RowColumnSequence {
  view = { text: "", cued: [] }; // what the script draws
  hint = "Look at a letter and count its flashes";

  constructor(cues) {
    this.cues = cues;
  }

  async trial() {
    await this.conclusion;
    const done = this.view.text.length;
    if (done === this.cues?.length) return null;
    const cue = this.cues?.[done];
    const prompt = cue ? `Count the flashes of ${cue} (${done + 1} of ${this.cues.length})` : this.hint;
    const interval_s = byId("flash-interval").valueAsNumber / 1000;
    this.order = flashOrder(byId("rounds").valueAsNumber);
    this.selection = new Promise((resolve) => { this.select = resolve; });
    this.beganAt = undefined;
    this.view.over = false;
    this.view.trial = { cells: CELLS, columns: SIDE, cue, prompt, interval_s, lit_s: LIT_SHARE * interval_s, pause_s: PAUSE_S };
    script.draw(this.view, { step: "use" });
    return this.view.trial;
  }

  flash(t) {
    if (t === undefined) return this.order[0];
    const { cue } = this.view.trial;
    if (!this.isOpen) {
      mark({ event: "trial", choices: CHOICES, cue }, t);
      this.beganAt = t;
      this.isOpen = true;
    }
    const items = this.order.shift();
    mark({ event: "flash", items, target: cue && items.includes(cue) }, t);
    return this.order[0];
  }

  end(t) {
    this.close(t);
    if (this.cues) this.view.text += this.view.trial.cue;
    this.conclusion = this.cues ? sleep(AFTER_CUED_TRIAL_MS) : this.writeSelection();
  }

  close(t) {
    if (this.isOpen) mark({ event: "end" }, t);
    this.isOpen = false;
  }

  hear(selection) {
    if (this.cues || !(Math.abs(selection.t - this.beganAt) < 1)) return;
    this.view.over = true;
    this.select(selection);
  }

  async writeSelection() {
    const selection = await Promise.race([this.selection, sleep(SELECTION_TIMEOUT_MS)]);
    const isSure = selection?.confident && !selection.stale;
    if (isSure) this.view.text += selection.choice;
    if (!selection) this.hint = "No answer came. Is `rtbci run p300` running, with a model?";
    else this.hint = isSure ? "Next letter" : "Not sure: try that letter again";
  }

  summary() {
    const { text } = this.view;
    return this.cues ? `${text.length} of ${this.cues.length} letters copied.` : `Spelled: ${text || "nothing"}.`;
  }
}

class OddballSequence {
  queue = [];
  shown = [];

  next(t) {
    if (t !== undefined) {
      this.shown.push(this.queue.shift());
      mark(this.shown.at(-1), t);
    }
    if (this.shown.length >= byId("count").valueAsNumber) return null;
    if (!this.queue.length) this.queue = shuffled(ODDBALL_ROUND);
    return { kind: this.queue[0], interval_ms: byId("shape-interval").valueAsNumber };
  }

  summary() {
    return `${this.shown.length} stimuli, of which ${this.shown.filter((kind) => kind === "target").length} were squares.`;
  }
}

// After a pause, the trial that was cut short begins again.
async function runSequence() {
  byId("overlay").hidden = true;
  block = new StimulusBlock(async (request, t) => sequence[request](t), block);
  try {
    await block.play(script);
  } catch (error) {
    if (!(error instanceof Interrupted)) throw error;
    sequence.close?.(block.stamp(performance.now() + block.frameMs));
  }
  await sending;
  sequence.dropped = (sequence.dropped ?? 0) + block.dropped;
  show("outcome", `${ENDINGS[block.halted] ?? "Done."} ${sequence.summary()} ${sequence.dropped} dropped frames.`);
  byId("resume").hidden = block.halted !== "paused";
  byId("overlay").hidden = false;
}

byId("resume").onclick = runSequence;
byId("card").onsubmit = (event) => {
  event.preventDefault();
  const cues = event.submitter.id === "copy" ? [...byId("copy-text").value.toUpperCase().replaceAll(" ", "_")] : null;
  sequence = script instanceof Oddball ? new OddballSequence() : new RowColumnSequence(cues);
  runSequence();
};
document.addEventListener("visibilitychange", () => document.hidden && block?.halt("paused"));
document.addEventListener("keydown", ({ key }) => key === "Escape" && block?.halt("stopped"));

const source = new EventSource("events");
source.onerror = () => show("link", "`rtbci present` has stopped. Start it again.", "bad");
source.onmessage = ({ data }) => {
  const { paradigm, heard, event } = JSON.parse(data);
  if (paradigm && !script) {
    document.title = `rtbci ${paradigm}`;
    byId(paradigm).hidden = false;
    document.querySelector("fieldset[hidden]").remove(); // or Enter would press its button
    script = new (paradigm === "speller" ? Speller : Oddball)({ scene: byId("scene"), tools: make("div"), extra: make("div") });
  }
  if (event?.type === "status") serviceState = event.state;
  if (event?.type === "selection" && !event.recovered) sequence?.hear?.(event);
  const listener = heard ? "Something hears these markers." : "Nothing hears these markers yet.";
  if (heard && serviceState === "ready") show("link", "The service is ready and hears these markers.", "good");
  else show("link", `${listener} The service is ${serviceState}.`, "fair");
};
