// What the page says and offers whenever stimuli are not running, and the settings that go with it.
import { byId, make, rebuild } from "../dom.js";

const ACTIONS = {
  calibrate: "Calibrate again", check: "Start the short check", use: "Use the last calibration", go_on: "Go on",
  electrodes: "Check the electrodes", amplifier: "Finish", stop: "Stop", revert: "Go back to the calibrated model",
};

// Buttons for `actions`. The first is the one that Enter takes, unless it is null.
export function drawActions(node, actions, labels = {}, enabled = true) {
  rebuild(node, [actions, labels, enabled], () => actions.flatMap((action, i) => {
    if (!action) return [];
    const button = make("button", { className: i ? "" : "primary" }, labels[action] ?? ACTIONS[action]);
    button.dataset.action = action;
    button.disabled = !enabled && action !== "amplifier";
    return button;
  }));
}

// Null while there is nothing to say.
export function cardFor(state, presence) {
  if (presence === "gone") {
    const unsaved = state?.keeping?.unsaved ?? [];
    const kept = unsaved.length ? `Could not be saved: ${unsaved.join(", ")}.` : "The text and the calibration are saved.";
    const text = `Start the same command again, and this page will reconnect. ${kept}`;
    return { grade: "bad", title: "The service has stopped", text, actions: [], extra: unsaved.length > 0 };
  }
  if (presence === "silent" && state?.running) {
    return { grade: "bad", title: "The service does not answer", text: "The page goes on by itself when it does.", actions: [] };
  }
  if (!state || !["calibration", "use"].includes(state.step)) return null;
  const { fault, halt, activity, progress, about } = state, again = state.source.kind === "replayed" ? [] : ["calibrate"];
  if (halt === "finished") {
    const text = "The table of single trials, the Epochs and the report are saved beside the recording in a moment.";
    return { title: "The run is over", text, actions: [null, "go_on", "electrodes", "amplifier"], labels: { go_on: "Run it again" }, extra: true, foot: true, settings: true };
  }
  if (halt === "failed" && activity === "check") {
    const text = `${progress.note} The cap may sit differently today.`;
    return { grade: "fair", title: "The earlier calibration does not fit", text, actions: ["calibrate", "electrodes", "use"], labels: { use: "Use it anyway" } };
  }
  if (halt === "failed") {
    const text = `${progress.note} ${about.advice}`;
    return { grade: "fair", title: "The calibration has not worked yet", text, actions: ["electrodes", "go_on", "amplifier"], labels: { go_on: "Keep trying" } };
  }
  if (fault?.part === "ended") return { title: fault.title, text: fault.advice, actions: ["amplifier"], extra: true };
  if (fault?.part === "starting") return { title: `${fault.title}…`, text: fault.advice, actions: [] };
  if (fault) {
    const text = fault.advice + (halt ? "" : " The page goes on by itself when this is mended.");
    return { grade: "bad", title: fault.title, text, actions: [null, "electrodes", ...(halt ? [] : ["stop"]), "amplifier"], extra: halt === "stopped" };
  }
  const text = state.watching ? "Go on in the tab that is in charge, or take over here." : "";
  const back = state.can_revert ? ["revert"] : [];
  if (halt === "stopped") return { title: "Stopped", text, actions: ["go_on", "electrodes", ...back, ...again, "amplifier"], extra: true, foot: true };
  if (halt === "paused") return { title: "Paused", text, actions: ["go_on", ...back, "stop"], settings: true };
  return null;
}

// `trueValue(control, value)` is what the screen can really give.
export function drawControls(controls, send, trueValue) {
  const box = byId("controls");
  rebuild(box, controls.map(({ key }) => key), () => controls.map((control) => {
    const { key, label, least, most, step, unit, options } = control, isSwitch = typeof control.value === "boolean";
    if (options) {
      const select = make("select", { name: key }, ...Object.entries(options).map(([value, text]) => make("option", { value }, text)));
      select.onchange = () => send("adjust", { key, value: select.value });
      return make("label", { className: "slider" }, make("span", {}, label), select);
    }
    const input = make("input", isSwitch ? { type: "checkbox", name: key } : { type: "range", name: key, min: least, max: most, step });
    input.onchange = () => send("adjust", { key, value: isSwitch ? input.checked : input.valueAsNumber });
    if (isSwitch) return make("label", { className: "switch" }, input, label);
    const output = make("output");
    input.showValue = (value) => { output.value = `${trueValue(control, value)} ${unit}`; };
    input.oninput = () => input.showValue(input.valueAsNumber);
    return make("label", { className: "slider" }, make("span", {}, label), input, output);
  }));
  for (const { key, value } of controls) {
    const input = box.querySelector(`[name=${key}]`);
    if (input === document.activeElement) continue;
    input[input.type === "checkbox" ? "checked" : "value"] = value;
    input.showValue?.(value); // a config's value may lie beyond the slider's ends
  }
}
