// The monitor's drawings.
import { byId, make } from "./dom.js";

const SPAN_S = 8;
const STRIP_PIXELS = 96;
const BLUE = "#6cb2ff", ORANGE = "#ff9557";
export const CONDITION_COLOURS = [BLUE, ORANGE, "#7bd88f", "#d79bff", "#ffd866", "#66e0e0", "#ff7aa8", "#c5ccd6"];
const axis = { stroke: "#8b98aa", grid: { stroke: "#222b38", width: 1 }, ticks: { show: false }, size: 30 };

function plot(id, series, yAxis, scales, data) {
  const box = byId(id);
  box.replaceChildren();
  const options = {
    width: box.clientWidth, height: box.clientHeight, padding: [0, 10, 0, 14], pxAlign: false,
    legend: { show: false }, cursor: { show: false },
    series: [{}, ...series.map((one) => ({ points: { show: false }, ...one }))],
    axes: [{ ...axis, values: (_, ticks) => ticks.map((t) => `${t} s`) }, { ...axis, size: 36, ...yAxis }],
    scales: { x: { time: false, range: [-SPAN_S, 0] }, ...scales },
  };
  return new uPlot(options, data, box);
}

export function fitToBox(chart) {
  const box = chart.root.parentNode;
  if (box.clientWidth !== chart.width || box.clientHeight !== chart.height) {
    chart.setSize({ width: box.clientWidth, height: box.clientHeight });
  }
}

export function redraw(chart, data) {
  fitToBox(chart);
  chart.setData(data);
}

function floatsFromBase64(text) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return new Float32Array(bytes.buffer);
}

export class EegPlot {
  times = [];

  add(event) {
    const [rows, width] = event.shape, key = JSON.stringify([event.run, event.channels]);
    if (key !== this.key || event.t < this.times.at(-1) - 1) this.reset(key, width);
    const values = floatsFromBase64(event.data);
    for (let row = 0; row < rows; row++) {
      this.times.push(event.t + row / event.rate);
      this.traces.forEach((trace, c) => {
        const value = values[row * width + c];
        this.levels[c] ??= value;
        this.levels[c] += (value - this.levels[c]) * 2 / event.rate; // offsets would push a trace off its line
        trace.push(value - this.levels[c]);
      });
    }
    const old = this.times.findIndex((t) => t > this.times.at(-1) - SPAN_S - 0.5);
    for (const list of [this.times, ...this.traces]) list.splice(0, old);
  }

  reset(key, width) {
    this.chart?.destroy();
    Object.assign(this, { key, times: [], levels: [], traces: Array.from({ length: width }, () => []), look: null });
    this.chart = plot("eeg", [{}], { show: false }, { y: { range: [0, 1] } }, [[-SPAN_S, 0], [null, null]]); // the axes
    this.paper = this.chart.over.appendChild(make("div", { className: "paper" }));
  }

  // `scale` is the microvolts from one trace to the next, and `reach` how many lines a trace may stray.
  // The traces lie on narrow strips that slide along, and only the newest strip is drawn on. Drawing or copying the
  // whole picture each time would take the processor from the service.
  draw(now, scale, reach = 1.5) {
    if (!this.chart) return;
    fitToBox(this.chart);
    const { times } = this, width = Math.round(this.chart.bbox.width), height = Math.round(this.chart.bbox.height);
    if (width < 1 || height < 1) return;
    const pixelsPerS = width / SPAN_S, look = [width, height, scale, reach].join();
    if (look !== this.look) {
      this.paper.replaceChildren();
      Object.assign(this, { look, strips: new Map(), drawnUntil: -Infinity });
    }
    const leftEdge = Math.round(now * pixelsPerS) - width, stripAt = (pixel) => Math.floor(pixel / STRIP_PIXELS);
    const firstNew = Math.max(leftEdge, this.drawnUntil * pixelsPerS - 1);
    for (let number = stripAt(firstNew); number <= stripAt(leftEdge + width); number++) {
      if (!this.strips.has(number)) this.addStrip(number, height);
      this.drawOnStrip(number, pixelsPerS, scale, reach);
    }
    this.drawnUntil = times.at(-1);
    for (const [number, strip] of this.strips) {
      strip.style.translate = `${(number * STRIP_PIXELS - leftEdge) / devicePixelRatio}px`;
      if (number < stripAt(leftEdge)) {
        strip.remove();
        this.strips.delete(number);
      }
    }
  }

  addStrip(number, height) {
    const strip = make("canvas", { width: STRIP_PIXELS, height });
    strip.style.width = `${STRIP_PIXELS / devicePixelRatio}px`;
    this.strips.set(number, this.paper.appendChild(strip));
  }

  drawOnStrip(number, pixelsPerS, scale, reach) {
    const { times } = this, strip = this.strips.get(number), pen = strip.getContext("2d");
    const left = number * STRIP_PIXELS, lineHeight = strip.height / this.traces.length;
    const first = Math.max(0, times.findLastIndex((t) => t <= (strip.drawnUntil ?? left / pixelsPerS)));
    const last = Math.min(times.length - 1, times.findLastIndex((t) => t * pixelsPerS <= left + STRIP_PIXELS) + 1);
    if (last <= first) return;
    pen.lineWidth = devicePixelRatio;
    this.traces.forEach((trace, c) => {
      pen.strokeStyle = c % 2 ? "#9fd3c7" : BLUE;
      pen.beginPath();
      for (let row = first; row <= last; row++) {
        const lines = Math.max(-reach, Math.min(reach, trace[row] / scale));
        pen.lineTo(times[row] * pixelsPerS - left, (c + 0.5 - lines) * lineHeight);
      }
      pen.stroke();
    });
    strip.drawnUntil = times[last];
  }
}

export class EvidencePlot {
  detectors = { p300: { points: [], found: [] }, rp: { points: [], found: [] } };

  constructor() {
    const series = [BLUE, ORANGE].flatMap((stroke) => [
      { stroke, width: 1.5, spanGaps: true },
      { stroke, width: 1, dash: [6, 6], spanGaps: true },
      { stroke, paths: () => null, points: { show: true, size: 9, fill: "#fff" } },
    ]);
    const range = (_, low, high) => [Math.max(-12, Math.min(low ?? 0, -4)), Math.max(high ?? 0, 4) + 1.5];
    this.chart = plot("evidence", series, {}, { y: { range } }, [[], ...series.map(() => [])]);
  }

  add(event) {
    const own = this.detectors[event.detector];
    if (!own) return;
    own.threshold = event.threshold;
    own.points.push(...event.values.map((value, i) => [event.t + i / event.rate, value]));
    own.points = own.points.filter(([t]) => Math.abs(t - event.t) < SPAN_S + 5);
  }

  mark(detector, event) {
    const own = this.detectors[detector], before_s = detector === "p300" ? 0.1 : 0; // it waits that long past the peak
    own.found = [...own.found.slice(-30), [event.decided_at - before_s, event.log_bayes_factor]];
  }

  draw(now) {
    const table = (points) => {
      const sorted = points.filter(([t]) => t >= now - SPAN_S && t <= now).sort((a, b) => a[0] - b[0]);
      return [sorted.map(([t]) => t - now), sorted.map(([, value]) => value)];
    };
    const tables = Object.values(this.detectors).flatMap(({ points, threshold, found }) => [
      table(points), threshold === undefined ? [[], []] : [[-SPAN_S, 0], [threshold, threshold]], table(found),
    ]);
    redraw(this.chart, uPlot.join(tables));
  }
}

export function averagePlot() {
  const series = CONDITION_COLOURS.map((stroke) => ({ stroke, width: 2 }));
  return plot("averages", series, {}, { x: { time: false, range: [-0.1, 0.75] } }, [[], ...series.map(() => [])]);
}
