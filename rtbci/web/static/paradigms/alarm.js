// A call for help: a banner, and a sound that goes on until someone answers.
import { make } from "../dom.js";

const TONES_HZ = [880, 660], TONE_S = 0.35, PERIOD_S = 1.5, LOUDNESS = 0.8;

// One looped buffer needs no timer, so it also sounds in a hidden tab.
function startSound() {
  const audio = new AudioContext(), rate = audio.sampleRate, length = Math.round(TONE_S * rate);
  const buffer = audio.createBuffer(1, PERIOD_S * rate, rate), samples = buffer.getChannelData(0);
  TONES_HZ.forEach((hz, place) => {
    for (let i = 0; i < length; i++) {
      samples[place * length + i] = LOUDNESS * Math.sqrt(Math.sin(Math.PI * i / length)) * Math.sin(2 * Math.PI * hz * i / rate);
    }
  });
  const source = new AudioBufferSourceNode(audio, { buffer, loop: true });
  source.connect(audio.destination);
  source.start();
  return audio;
}

export class Alarm {
  audio = null;
  listening = new AbortController();

  constructor(answer) {
    this.note = make("small");
    const onclick = () => {
      this.set(false); // at once, also if the program has ended
      answer();
    };
    this.banner = make("p", { id: "call", className: "banner", role: "alert", hidden: true },
      make("b", {}, "Calling for help"), this.note, make("button", { className: "primary", onclick }, "Answer"));
    // A browser keeps a page silent until someone has used it, as after a reload.
    for (const type of ["click", "keydown"]) document.addEventListener(type, () => this.audio?.resume(), { signal: this.listening.signal });
  }

  set(calling) {
    this.banner.hidden = !calling;
    if (calling === Boolean(this.audio)) return;
    this.audio?.close();
    this.audio = calling ? startSound() : null;
    if (!calling) return;
    const tell = () => { this.note.textContent = this.audio?.state === "suspended" ? "No sound until the page is clicked" : ""; };
    this.audio.onstatechange = tell;
    tell();
  }

  close() {
    this.set(false);
    this.listening.abort();
    this.banner.remove();
  }
}
