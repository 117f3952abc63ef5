// Frame-locked timing on the LSL clock, for every page that shows stimuli.
import { show } from "./dom.js";

const CLOCK_EVERY_MS = 30_000;

export class Interrupted extends Error {}

const rawFrame = () => new Promise(requestAnimationFrame);

export async function post(route, body) {
  const response = await fetch(route, { method: "POST", body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
}

// One unbroken run of stimuli. Once it is halted, whatever its script awaits throws Interrupted.
export class StimulusBlock {
  frameMs = 1000 / 60;
  dropped = 0;
  lastFrame = 0;
  halted = null; // why, once it is

  // `ask(request, t)` promises what to show next; `t` stamps what was just drawn.
  // The `earlier` block's measurement of the clock may be the finer.
  constructor(ask, earlier) {
    Object.assign(this, { ask, offset_s: earlier?.offset_s, uncertaintyMs: earlier?.uncertaintyMs });
  }

  halt(why) {
    this.halted = why;
    this.wake?.();
  }

  // The quickest of several round trips gives the offset from this page's clock to LSL's.
  async measureClock() {
    let quickest = Infinity, offset_s;
    for (let i = 0; i < 12; i++) {
      const sent = performance.now(), { t } = await post("clock", {}), received = performance.now();
      if (received - sent < quickest) [quickest, offset_s] = [received - sent, t - (sent + received) / 2000];
    }
    // A rougher measurement, from a busy moment, replaces a finer one only if it contradicts it.
    const uncertaintyMs = quickest / 2, movedMs = 1000 * Math.abs(offset_s - this.offset_s);
    const addsNothing = uncertaintyMs > this.uncertaintyMs && movedMs < uncertaintyMs + this.uncertaintyMs;
    if (!addsNothing) Object.assign(this, { offset_s, uncertaintyMs });
  }

  async measureFrames() {
    const times = [];
    while (times.length < 21) times.push(await rawFrame());
    // A busy computer drops frames, so only the shortest intervals are single ones.
    const intervals = times.slice(1).map((time, i) => time - times[i]).sort((a, b) => a - b);
    const single = intervals.filter((ms) => ms < 1.5 * intervals[2]);
    this.frameMs = single[Math.floor(single.length / 2)];
  }

  // Resolves inside a frame's callback, so what is drawn next appears with that frame. Hidden pages get no frames.
  async frame() {
    const time = this.halted ? 0 : await new Promise((resolve) => requestAnimationFrame(this.wake = resolve));
    if (this.halted) throw new Interrupted();
    if (this.lastFrame) this.dropped += Math.max(0, Math.round((time - this.lastFrame) / this.frameMs) - 1);
    this.lastFrame = time;
  }

  // The nearest whole number of frames, and never less than one.
  wholeFrames(ms) {
    return Math.max(1, Math.round(ms / this.frameMs)) * this.frameMs;
  }

  // Until the frame nearest to `ms` after `since`, or until `over()`.
  async wait(ms, over = () => false, since = undefined) {
    if (!this.lastFrame) await this.frame();
    const end = (since ?? this.lastFrame) + ms - this.frameMs / 2;
    while (this.lastFrame < end && !over()) await this.frame();
  }

  // The promise's value, but inside a frame: in this one if it has settled already.
  async inFrame(promise) {
    let settled = false;
    const note = () => { settled = true; };
    promise.then(note, note);
    await null; // lets `note` run
    while (!settled) await this.frame();
    return promise;
  }

  // A frame that is being drawn reaches the screen at the next refresh.
  stamp(time = this.lastFrame + this.frameMs) {
    return time / 1000 + this.offset_s;
  }

  async play(script) {
    const clockTimer = setInterval(() => this.measureClock().catch(() => {}), CLOCK_EVERY_MS);
    try {
      await Promise.all([this.measureFrames(), this.measureClock().catch(() => this.halt("broken off"))]);
      await this.frame();
      await script.play?.(this);
    } finally {
      clearInterval(clockTimer);
    }
  }

  showPace(pace) {
    const refreshHz = (1000 / this.frameMs).toFixed(0);
    show("pace", `${pace} · ${refreshHz} Hz · clock ±${this.uncertaintyMs.toFixed(1)} ms · ${this.dropped} dropped frames`);
  }
}
