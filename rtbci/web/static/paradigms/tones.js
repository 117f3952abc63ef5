// Tones that are timed and stamped by the audio clock. They need no frames, so they go on in a hidden tab.
import { Interrupted } from "../timing.js";

const PITCHES_HZ = { nontarget: 1000, target: 2000 };
const LENGTH_S = 0.1, RAMP_S = 0.01, LEVEL = 0.2;
const LEAST_LEAD_S = 0.1; // a tone that is ordered later than this might begin late
const POLL_MS = 10;

async function until(block, condition) {
  while (!block.halted && !condition()) await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  if (block.halted) throw new Interrupted();
}

export class Tones {
  context = new AudioContext();

  constructor() {
    // A browser lets a page make sound only once the user has touched it.
    for (const name of ["click", "keydown"]) document.addEventListener(name, () => this.context.resume());
  }

  get now_s() {
    return this.context.currentTime;
  }

  async start(block, askForAClick) {
    this.context.resume();
    const asking = setTimeout(askForAClick, 1000);
    await until(block, () => this.context.state === "running").finally(() => clearTimeout(asking));
  }

  // On the page's clock: when the sample at `time_s` on the audio clock leaves the loudspeaker.
  heardAtMs(time_s) {
    // This pair describes the sample that the device is playing, so the output latency is in it already.
    const { contextTime, performanceTime } = this.context.getOutputTimestamp?.() ?? {};
    if (contextTime && performanceTime) return performanceTime + 1000 * (time_s - contextTime);
    const latency_s = (this.context.baseLatency ?? 0) + (this.context.outputLatency ?? 0);
    return performance.now() + 1000 * (time_s - this.now_s + latency_s);
  }

  latencyMs() {
    return Math.max(0, this.heardAtMs(this.now_s) - performance.now());
  }

  // Resolves once the tone has begun, at `due_s` or as soon after as is safe. A halt before then cancels it.
  async play(block, kind, due_s) {
    const began_s = Math.max(due_s, this.now_s + LEAST_LEAD_S), end_s = began_s + LENGTH_S;
    const tone = new OscillatorNode(this.context, { frequency: PITCHES_HZ[kind] });
    const envelope = new GainNode(this.context, { gain: 0 });
    envelope.gain.setValueAtTime(0, began_s).linearRampToValueAtTime(LEVEL, began_s + RAMP_S)
      .setValueAtTime(LEVEL, end_s - RAMP_S).linearRampToValueAtTime(0, end_s);
    tone.connect(envelope).connect(this.context.destination);
    tone.start(began_s);
    tone.stop(end_s);
    tone.onended = () => envelope.disconnect();
    try {
      await until(block, () => this.now_s >= began_s);
    } catch (error) {
      envelope.disconnect();
      throw error;
    }
    return { began_s, heardAtMs: this.heardAtMs(began_s) };
  }
}
