// Draws the board and the text, and stamps each flash. What flashes, and what a selection does, is decided by whoever answers.
import { make, rebuild } from "../dom.js";
import { Alarm } from "./alarm.js";

const NOTE_MS = 4000, CHARS_IN_CENTRE = 20;

export default class Speller {
  cells = new Map();
  news = ""; // shown before the prompt, for one trial

  constructor({ scene, tools, extra, banners, command }) {
    this.text = make("div", { id: "typed", role: "log", ariaLabel: "The text", tabIndex: 0 });
    this.results = make("div", { id: "results" });
    this.prompt = make("p", { id: "speller-prompt" });
    this.board = make("div", { id: "board" });
    this.summary = make("div", { id: "whole-text", dir: "auto" });
    this.history = make("ol", { id: "history", ariaLabel: "Earlier texts" });
    // For someone who cannot move their eyes, what they must read stands next to the centre.
    this.above = make("p", { id: "above" });
    this.words = make("b");
    this.hint = make("small");
    this.below = make("p", { id: "below" }, this.words, this.hint);
    this.alarm = new Alarm(() => command("ANSWER"));
    banners?.prepend(this.alarm.banner);
    this.whole = make("div", { className: "speller" }, this.text, this.results, this.prompt, this.board);
    scene.append(this.whole);

    const button = (label, onclick) => make("button", { onclick }, label);
    const textTools = () => {
      let noteTimer;
      const note = make("small", { role: "status" }), tell = async (work) => {
        note.textContent = await work;
        clearTimeout(noteTimer);
        noteTimer = setTimeout(() => { note.textContent = ""; }, NOTE_MS);
      };
      return [button("Speak", () => tell(this.speak(this.view.text))), button("Copy", () => tell(this.copy())), button("Save", () => this.save()), note];
    };
    this.rest = button("Rest", () => command(this.view.resting ? "WAKE" : "REST"));
    this.rest.id = "rest";
    this.tools = make("span", { className: "tools" }, button("Undo", () => command("<")), this.rest,
      button("Call", () => command("CALL")), ...textTools());
    this.extra = make("div", {}, this.history, this.summary, make("span", { className: "tools" }, ...textTools()));
    tools.append(this.tools);
    extra.append(this.extra);
    window.speechSynthesis?.getVoices(); // the first call only sets the browser looking
  }

  close() {
    this.alarm.close();
  }

  // Only with a voice on this computer: the browser's other voices send the text to a server.
  speak(text) {
    const voices = (window.speechSynthesis?.getVoices() ?? []).filter((voice) => voice.localService);
    const voice = voices.find(({ lang }) => lang.toLowerCase().startsWith(this.view.language)) ?? voices[0];
    if (!voice) return "This computer has no voice of its own.";
    speechSynthesis.cancel();
    speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(text.toLowerCase()), { voice, lang: voice.lang }));
    return "";
  }

  copy() {
    return navigator.clipboard.writeText(this.view.text).then(() => "Copied.", () => "The browser did not allow copying.");
  }

  save() {
    const href = URL.createObjectURL(new Blob([this.view.text], { type: "text/plain;charset=utf-8" }));
    make("a", { href, download: "text.txt" }).click();
    setTimeout(() => URL.revokeObjectURL(href), NOTE_MS);
  }

  draw(view, { step }) {
    this.view = view;
    const { trial, text, cued, history = [] } = view, typing = step === "use";
    this.alarm.set(Boolean(view.calling));
    this.whole.lang = view.language ?? "en";
    this.text.dir = this.prompt.dir = this.hint.dir = this.above.dir = view.direction ?? "ltr";
    this.text.hidden = this.tools.hidden = !typing;
    this.results.hidden = typing;
    this.extra.hidden = !text && !history.length;
    this.summary.hidden = !text;
    rebuild(this.history, history, (texts) => texts.map((one) => make("li", { dir: "auto" }, one)));
    this.rest.textContent = view.resting ? "Wake" : "Rest";
    this.summary.textContent = text;
    if (this.text.textContent !== text || step !== this.step) {
      this.text.textContent = text;
      this.text.scrollTop = this.text.scrollHeight;
    }
    this.step = step;
    rebuild(this.results, cued.slice(-8), (pairs) => !pairs.length ? [] : [
      make("span", { className: "pair-of" }, make("small", {}, "Marked"), make("small", {}, "Selected")),
      ...pairs.map(([cue, selected]) => make("span", { className: "pair-of" }, make("b", {}, cue),
        make("b", { className: selected === null ? "faint" : selected === cue ? "good" : "fair" }, selected ?? "–"))),
    ]);
    this.board.classList.toggle("gentle", Boolean(view.gentle));
    if (!trial) return;
    this.whole.classList.toggle("rsvp", trial.layout === "rsvp");
    this.board.dir = trial.direction ?? "ltr";
    this.showPrompt(trial);
    rebuild(this.board, [trial.cells, trial.columns], ([cells, columns]) => [...this.buildCells(cells, columns), this.above, this.below]);
    this.above.textContent = trial.cells.find(({ choice }) => choice === trial.cue)?.label ?? text.slice(-CHARS_IN_CENTRE);
    this.words.textContent = trial.cells.filter(({ kind }) => kind === "word" && !trial.cue).map(({ label }) => label).join(" · ");
    for (const [choice, cell] of this.cells) cell.classList.toggle("cue", choice === trial.cue);
  }

  showPrompt({ prompt }) {
    this.hint.textContent = prompt;
    rebuild(this.prompt, [this.news, prompt], () => [make("bdi", {}, this.news), ` ${prompt}`]);
  }

  buildCells(cells, columns) {
    this.board.style.setProperty("--columns", columns);
    this.board.style.setProperty("--rows", Math.ceil(cells.length / columns));
    this.cells = new Map(cells.map(({ choice, label, kind }) => {
      const cell = make("div", { className: `cell ${kind}` }, make("span", { dir: "auto" }, label));
      cell.style.setProperty("--letters", Math.max(1, ...label.split(" ").map((word) => word.length), label.length / 2));
      return [choice, cell];
    }));
    return this.cells.values();
  }

  light(choices, className = "lit") {
    for (const [choice, cell] of this.cells) cell.classList.toggle(className, choices.includes(choice));
  }

  async play(block) {
    try {
      for (let trial; (trial = await block.inFrame(block.ask("trial", block.stamp())));) await this.playTrial(block, trial);
    } finally {
      this.light([]);
      this.light([], "pointed");
    }
  }

  async playTrial(block, trial) {
    const intervalMs = block.wholeFrames(1000 * trial.interval_s + (this.view.gentle ? block.frameMs / 2 : 0));
    const litMs = Math.min(block.wholeFrames(1000 * trial.lit_s), intervalMs - block.frameMs), over = () => this.view.over;
    block.showPace(`A flash every ${intervalMs.toFixed(0)} ms`);
    this.news = trial.speak ? this.speak(trial.speak) : "";
    this.showPrompt(trial);

    const pausedAt = block.lastFrame;
    let next = block.ask("flash");
    this.light([trial.cue ?? trial.chosen], "pointed");
    await block.wait(1000 * trial.pause_s * (trial.cue ? 0.75 : 0.3), over);
    this.light([], "pointed");
    await block.wait(1000 * trial.pause_s, over, pausedAt);

    for (let items; (items = await block.inFrame(next)) && !over();) {
      const litAt = block.lastFrame;
      this.light(items);
      next = block.ask("flash", block.stamp());
      await block.wait(litMs);
      this.light([]);
      await block.wait(intervalMs, over, litAt);
    }
    block.ask("end", block.stamp());
  }
}
