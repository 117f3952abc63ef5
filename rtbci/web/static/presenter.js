// What both stimulus pages share: frame-locked timing, the LSL clock, markers, pausing and dropped frames.
import { byId, show } from "./dom.js";

export class Interrupted extends Error {}

const post = async (route, body) => {
  const response = await fetch(route, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
};
const rawFrame = () => new Promise(requestAnimationFrame);

export function shuffled(items) {
  return items.map((item) => [Math.random(), item]).sort((a, b) => a[0] - b[0]).map(([, item]) => item);
}

export class Presenter {
  frameMs = 1000 / 60;
  dropped = 0;
  lastFrame = 0;
  sending = Promise.resolve();
  halted = null; // "paused", "stopped" or "failed"
  running = false;
  status = null;
  onSelection = () => {};

  constructor() {
    const source = new EventSource("events");
    source.onerror = () => show("link", "`rtbci present` has stopped. Start it again.", "bad");
    source.onmessage = ({ data }) => {
      const { heard, event } = JSON.parse(data);
      if (event?.type === "status") this.status = event;
      if (event?.type === "selection" && !event.recovered) this.onSelection(event);
      const state = this.status?.state ?? "not found";
      if (heard && state === "ready") show("link", "The service is ready and hears these markers.", "good");
      else show("link", `${heard ? "Something hears" : "Nothing hears"} these markers${heard ? "" : " yet"}. The service is ${state}.`, "fair");
    };
    document.addEventListener("visibilitychange", () => document.hidden && this.halt("paused"));
    document.addEventListener("keydown", ({ key }) => key === "Escape" && this.halt("stopped"));
  }

  halt(why) {
    if (!this.running) return;
    this.halted = why;
    this.wake?.();
  }

  // The quickest of several round trips gives the offset from this page's clock to LSL's.
  async synchronise() {
    let quickest = Infinity;
    for (let i = 0; i < 12; i++) {
      const sent = performance.now(), { t } = await post("clock", {}), received = performance.now();
      if (received - sent < quickest) [quickest, this.offset_s] = [received - sent, t - (sent + received) / 2000];
    }
    this.uncertaintyMs = quickest / 2;
    this.lastFrame = 0;
  }

  async measureFrames() {
    const times = [];
    while (times.length < 21) times.push(await rawFrame());
    this.frameMs = times.slice(1).map((time, i) => time - times[i]).sort((a, b) => a - b)[10];
  }

  // Resolves inside a frame's callback, so what is drawn next appears with that frame. Hidden pages get no frames.
  async frame() {
    const time = this.halted ? 0 : await new Promise((resolve) => requestAnimationFrame(this.wake = resolve));
    if (this.halted) throw new Interrupted();
    if (this.lastFrame) this.dropped += Math.max(0, Math.round((time - this.lastFrame) / this.frameMs) - 1);
    this.lastFrame = time;
  }

  async wait(ms, until = () => false) {
    if (!this.lastFrame) await this.frame();
    const end = this.lastFrame + ms - this.frameMs / 2;
    while (this.lastFrame < end && !until()) await this.frame();
    show("timing", `${(1000 / this.frameMs).toFixed(0)} Hz · clock ±${this.uncertaintyMs.toFixed(1)} ms · ${this.dropped} dropped frames · Esc stops`);
  }

  // A frame that is being drawn reaches the screen at the next refresh. Returns the stamp.
  mark(marker, time = this.lastFrame + this.frameMs) {
    const t = time / 1000 + this.offset_s, text = typeof marker === "string" ? marker : JSON.stringify(marker);
    this.sending = this.sending.then(() => post("markers", [{ text, t }])).catch(() => this.halt("failed"));
    return t;
  }

  // Runs `step` until it returns false. After a pause, the step that was cut short begins again.
  async run(step, summary) {
    Object.assign(this, { running: true, halted: null, dropped: 0 });
    [byId("setup").hidden, byId("stage").hidden] = [true, false];
    await this.measureFrames();
    for (let more = true; more && [null, "paused"].includes(this.halted);) {
      try {
        if (this.halted) await this.resume();
        await this.synchronise();
        more = await step();
      } catch (error) {
        if (!(error instanceof Interrupted)) this.halted = "failed";
      }
    }
    await this.sending;
    const ending = { stopped: "Stopped.", failed: "Stopped: markers could not be sent." }[this.halted] ?? "Done.";
    show("outcome", `${ending} ${summary()} ${this.dropped} dropped frames.`);
    [this.running, byId("setup").hidden, byId("stage").hidden] = [false, false, true];
  }

  async resume() {
    byId("paused").hidden = false;
    await new Promise((resolve) => { byId("resume").onclick = this.wake = resolve; });
    while (document.hidden) await rawFrame();
    byId("paused").hidden = true;
    if (this.halted === "paused") this.halted = null;
  }
}
