// The frame of `rtbci start`. The program holds all state; this draws it, and runs the paradigm's script in its blocks.
//
// That script's default export is a class:
//   constructor(page)   page.scene, page.tools and page.extra are elements to fill; page.command(name) calls `command`
//   close()             optional; takes away what it has added to page.banners
//   draw(view, state)   whenever anything has changed, in every tab
//   async play(block)    optional; while stimuli may run. `block` is a StimulusBlock. It may return when there is no more to show.
import { byId, sentence, show } from "../dom.js";
import { Interrupted, StimulusBlock } from "../timing.js";
import { AmplifierStep } from "./amplifier.js";
import { cardFor, drawControls, drawActions } from "./cards.js";
import { ElectrodesStep } from "./electrodes.js";
import { KeepingPanel } from "./keeping.js";
import { Link } from "./link.js";

const STEPS = ["amplifier", "electrodes", "calibration", "use"];
const RECORDING = { on: "Recording", waiting: "Nothing to record", failed: "Not recording" };

let state = null, presence = null, script = null, scriptName = null, block = null, place = null, wakeLock = null;
const screen = new StimulusBlock(); // shows nothing; it gives the settings the refresh rate before the first block
const link = new Link({
  state(newest) { state = newest; draw(); },
  presence(newest) { presence = newest; draw(); },
  preview: (event) => state?.step === "electrodes" && electrodes.addPreview(event),
});
const amplifier = new AmplifierStep(link), electrodes = new ElectrodesStep(), keeping = new KeepingPanel(link);

function act(action) {
  if (action === "pause" || action === "stop") block?.halt("by the user"); // at once, whatever the program is doing
  link.send(action);
}

async function loadScript(name) {
  script?.close?.();
  [script, scriptName] = [null, name];
  const page = { scene: byId("scene"), tools: byId("tools"), extra: byId("card-extra") };
  [...Object.values(page), byId("pace")].forEach((node) => node.replaceChildren());
  if (!name) return;
  const { default: Script } = await import(`../paradigms/${name}.js`);
  if (name !== scriptName || script) return;
  script = new Script({ ...page, banners: byId("banners"), command: (command) => link.send("command", { name: command }) });
  draw();
}

async function play(number) {
  block = new StimulusBlock((request, t) => link.ask(number, request, t), block);
  block.number = number;
  try {
    await block.play(script);
  } catch (error) {
    if (error instanceof Interrupted) return followBlocks();
    act("pause");
    throw error;
  }
}

// A block that the page had to break off is never taken up again; it asks for a new one.
function followBlocks() {
  const mayRun = presence === "there" && state?.running && !state.watching && script;
  if (block && !block.halted && !(mayRun && block.number === state.block)) block.halt("broken off");
  if (presence === "gone") block = null;
  if (!mayRun) return;
  if (document.hidden && state.about.flashes) act("pause");
  else if (block?.number !== state.block) play(state.block);
  else if (block.halted === "broken off") {
    block.halt("given up");
    link.send("new_block");
  }
}

function keepScreenAwake() {
  const wanted = Boolean(state && presence !== "gone" && state.step !== "amplifier" && !document.hidden);
  if (wanted === Boolean(wakeLock)) return;
  wakeLock?.then((lock) => lock?.release());
  wakeLock = wanted ? navigator.wakeLock?.request("screen").catch(() => null) : null;
}

function drawHeader() {
  document.title = `${state.title} · rtbci`;
  show("title", state.title);
  show("who", [state.person, state.source?.title].filter(Boolean).join(" · "));
  for (const item of byId("steps").children) {
    item.ariaCurrent = item.dataset.step === state.step ? "step" : null;
    item.className = STEPS.indexOf(item.dataset.step) < STEPS.indexOf(state.step) ? "done" : "";
  }
  const isGone = presence === "gone", recording = isGone ? null : state.recording;
  show("recording", RECORDING[recording] ?? "", recording ?? "");
  byId("recording").title = state.folder ?? "";
  byId("monitor-link").hidden = isGone || state.step === "amplifier";
  byId("report-link").hidden = isGone || !state.report;
  byId("watching").hidden = isGone || !state.watching;
  const message = state.step === "amplifier" ? "" : state.error || (state.fault ? "" : state.notice);
  show("message", sentence(message));
  byId("message").hidden = !message;
}

function drawStep() {
  const { step, progress } = state, active = step === "calibration" || step === "use";
  for (const id of ["amplifier", "electrodes"]) Object.assign(byId(id), { hidden: step !== id, inert: state.watching });
  byId("activity").hidden = !active;
  byId("tools").inert = state.watching;
  document.body.classList.toggle("active", active);
  if ((state.script ?? null) !== scriptName) loadScript(state.script ?? null);
  if (step === "amplifier") return amplifier.draw(state);

  const trueValue = ({ unit }, value) => (unit === "ms" && state.about.flashes ? Math.round((block ?? screen).wholeFrames(value)) : value);
  drawControls(state.controls, link.send.bind(link), trueValue);
  if (step === "electrodes") {
    electrodes.draw(state);
    const labels = { amplifier: "Back", ...(!state.activity && { go_on: "Go on with the calibration" }), ...(state.next[0] === "calibrate" && { calibrate: "Start the calibration" }) };
    drawActions(byId("electrode-actions"), [...state.next, "amplifier"], labels, !state.fault);
    byId("electrode-settings").hidden = !state.controls.length;
  }
  byId("progress").hidden = !progress;
  if (progress) {
    show("progress-title", state.activity === "check" ? "Checking" : "Calibrating");
    show("progress-note", progress.note);
    byId("progress-bar").value = progress.share;
  }
  script?.draw(state.view, state);
}

function drawCard(card) {
  byId("overlay").hidden = !card;
  document.querySelector("main").inert = Boolean(card);
  const home = byId(card?.settings ? "card-settings" : "electrode-settings");
  if (byId("controls").parentNode !== home) home.append(Object.assign(byId("controls"), { hidden: false }));
  if (!card) return;
  byId("card").className = card.grade ? `is-${card.grade}` : "";
  show("card-title", card.title);
  show("card-text", sentence(card.text));
  show("card-foot", card.foot ? `Events go out on ${state.endpoint}.` : "");
  byId("card-extra").hidden = !card.extra;
  byId("card-settings").hidden = Boolean(state?.watching);
  drawActions(byId("card-actions"), state?.watching ? [] : card.actions, card.labels);
}

function draw() {
  const card = cardFor(state, presence);
  if (state) {
    drawHeader();
    drawStep();
  }
  drawCard(card);
  keeping.draw(presence === "gone" ? null : state, card);
  // Focus follows the page, so that no button is left under the next Enter.
  const newPlace = card?.title ?? state?.step;
  if (newPlace !== place) document.querySelector(card ? "#card-title" : "main > :not([hidden]) [tabindex='-1']")?.focus();
  place = newPlace;
  followBlocks();
  keepScreenAwake();
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button, a, summary");
  if (button && event.detail) button.blur(); // after a click, Enter still means the next step
  if (button?.dataset.action) act(button.dataset.action);
});

document.addEventListener("keydown", (event) => {
  const { key, target } = event;
  if (key === "Escape") return act("stop");
  if (event.repeat && (key === "Enter" || key === " ") && !target.matches("input")) return event.preventDefault();
  if (target.matches("button, a, summary")) return;
  if (key === "Enter") {
    event.preventDefault();
    const isOffered = (button) => button.offsetParent && !button.closest("[inert]");
    if (!event.repeat) [...document.querySelectorAll(".primary:enabled")].find(isOffered)?.click();
  } else if (key === " " && !target.matches("input, select") && document.body.classList.contains("active")) {
    event.preventDefault();
    act(state.halt === "paused" ? "go_on" : "pause");
  }
});

document.addEventListener("visibilitychange", draw);
screen.measureFrames();
