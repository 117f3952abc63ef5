import { byId, make, rebuild, show } from "./dom.js";
import { drawOrientation } from "./orientation.js";
import { CONDITION_COLOURS, EegPlot, EvidencePlot, averagePlot, fitToBox, redraw } from "./plots.js";

const GRADES = { ready: "good", waiting: "fair", connecting: "fair", silent: "fair", stalled: "fair" };
const EVIDENCE_EVERY_MS = 450; // the browser may share its cores with the service, so it draws no more than it must
const MOST_SELECTIONS = 34;
const eeg = new EegPlot(), evidence = new EvidencePlot(), averages = averagePlot();
let run = null, evidenceShownAt = 0, warningTimer, hearsText = false;

function setState(state, notice) {
  show("state", state, GRADES[state] ?? "bad");
  show("notice", notice);
  byId("notice").hidden = !notice;
  document.querySelector("main").classList.toggle("gone", ["gone", "stopped", "no service"].includes(state));
}

function gradeChannel({ rms, hum, flat, railed, missing }) {
  if (railed) return ["railed", "bad"];
  if (flat) return ["flat", "bad"];
  if (missing) return [`${Math.ceil(100 * missing)}% missing`, "bad"];
  const rest = Math.sqrt(Math.max(0, rms * rms - hum * hum));
  return [`${rms.toFixed(0)} µV, hum ${hum.toFixed(0)}`, rest > 150 || hum > 200 ? "bad" : rest > 60 || hum > 40 ? "fair" : "good"];
}

const handlers = {
  status(event) {
    const silent = event.state === "lost" && !Object.keys(event.streams).length;
    const notes = {
      waiting: event.message || "The service is waiting for its streams.",
      stopped: "The service has stopped.",
    };
    const notice = notes[event.state] ?? (event.behind ? "The service is behind: its decisions are stale." : event.message);
    setState(silent ? "gone" : event.state, silent ? `The service is gone: ${event.message}.` : notice);
    show("source", event.source === "rtbci" ? "" : event.source);
    if (run && run !== event.run) location.reload(); // nothing shown of the last run holds for this one
    run = event.run;
    byId("streams").replaceChildren(...Object.entries(event.streams).map(([role, stream]) => {
      const rate = stream.measured_rate ? ` ${stream.measured_rate.toFixed(0)} Hz` : "";
      const state = make("b", { className: GRADES[stream.state] ?? "bad" }, stream.state);
      return make("span", { className: "faint" }, `${role} `, state, stream.name ? ` ${stream.name}${rate}` : "");
    }));
    const { p50, p99 } = event.latency_percentiles_ms;
    const problems = Object.entries(event.counters).map(([kind, count]) => `${kind.replaceAll("_", " ")}: ${count}`);
    show("latency", [...problems, ...(p50 === undefined ? [] : [`latency ${p50.toFixed(2)} ms, 99% under ${p99.toFixed(2)}`])].join(" · "));
  },
  preview(event) {
    eeg.add(event);
    byId("traces").style.minHeight = `${14 * event.channels.length + 30}px`;
    rebuild(byId("quality"), event.channels, (labels) => labels.map((label) => make("div", {}, make("b", {}, label), make("span"))));
  },
  quality(event) {
    for (const { children: [label, verdict] } of byId("quality").children) {
      const channel = event.channels[label.textContent];
      if (channel) [verdict.textContent, verdict.className] = gradeChannel(channel);
    }
  },
  evidence: (event) => evidence.add(event),
  detection: (event) => evidence.mark("p300", event),
  rp(event) {
    evidence.mark("rp", event);
    show("warning", "Movement coming", "orange");
    clearTimeout(warningTimer);
    warningTimer = setTimeout(() => show("warning", ""), 2000);
  },
  pose(event) {
    drawOrientation(byId("orientation"), event.quaternion);
    show("moving", `${event.moving > 0.5 ? "Moving" : "At rest"} (${(100 * event.moving).toFixed(0)}% moving)`, "");
  },
  belief(event) {
    show("flashes", `${event.flashes} flashes`);
    const leaders = Object.entries(event.probabilities).sort((a, b) => b[1] - a[1]).slice(0, 5);
    const row = ([choice, value]) => make("div", {}, make("b", {}, choice), make("progress", { value }), `${(100 * value).toFixed(1)}%`);
    byId("choices").replaceChildren(...leaders.map(row));
  },
  selection(event) {
    // Cued choices are not the person's own. The others stand in for the text if no program sends `text` events.
    if (hearsText && !event.cued) return;
    const line = byId(event.cued ? "cued" : "text");
    line.append(event.confident ? make("span", {}, event.choice) : make("span", { className: "faint" }, "?"));
    if (line.children.length > MOST_SELECTIONS) line.firstChild.remove();
  },
  text(event) {
    hearsText = true;
    show("text", event.text);
    byId("text").scrollTop = byId("text").scrollHeight;
    if (["CALL", "ANSWERED"].includes(event.command)) byId("calling").hidden = event.command !== "CALL";
  },
};

function drawUpTo(now) {
  eeg.draw(now, byId("scale").value);
  if (performance.now() - evidenceShownAt < EVIDENCE_EVERY_MS) return;
  evidenceShownAt = performance.now();
  evidence.draw(now);
  fitToBox(averages);
}

const source = new EventSource("events");
source.onerror = () => setState("gone", "The monitor's own program has stopped. Start it again.");
source.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  if ("endpoint" in message) {
    show("text", "");
    show("cued", "");
    hearsText = false;
    byId("calling").hidden = true;
    const waiting = `Waiting for a service at ${message.endpoint}. Start one with \`rtbci run\`.`;
    setState("no service", message.endpoint ? waiting : "Waiting for an amplifier to be chosen.");
  }
  for (const event of message.events) handlers[event.type]?.(event);
  const newest = message.events.findLast((event) => event.type === "preview");
  if (newest && !document.hidden) drawUpTo(newest.decided_at);
  if (message.averages) {
    const { channel, labels, counts, curves } = message.averages;
    show("average-channel", `${channel}, µV`);
    byId("average-legend").replaceChildren(...labels.map((label, i) => {
      const entry = make("span", {}, `${label} (${counts[i]}) `);
      entry.style.color = CONDITION_COLOURS[i];
      return entry;
    }));
    const unused = CONDITION_COLOURS.slice(labels.length).map(() => curves[0].map(() => null));
    redraw(averages, [...curves, ...unused]);
  }
};

drawOrientation(byId("orientation"), [1, 0, 0, 0]);
