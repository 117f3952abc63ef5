// The amplifier step's form for a BrainFlow board. The browser remembers what was last opened.
import { byId, make, rebuild, sentence, show } from "../dom.js";

const STORE = "rtbci-board";
const FIELDS = {
  serial_port: ["Serial port", "Of its dongle or cable, such as COM3 or /dev/ttyUSB0."],
  mac_address: ["Bluetooth address", ""],
  serial_number: ["Serial number", "Chooses among several boards."],
  ip_address: ["IP address", ""],
  ip_port: ["Network port", ""],
  other_info: ["BrainFlow's other_info", ""],
  file: ["The file's path", "As BrainFlow saved it."],
  master_board: ["The board that the samples are from", ""],
  labels: ["Where are the electrodes?", "In the board's order. Correct them to your wiring."],
};
const OPTIONAL = ["serial_port", "mac_address", "serial_number", "ip_address", "ip_port", "other_info"];

function remembered() {
  try {
    return JSON.parse(localStorage.getItem(STORE)) ?? {};
  } catch {
    return {}; // the browser may forbid storage
  }
}

export class BoardForm {
  values = remembered();

  constructor(link, changed) {
    Object.assign(this, { link, changed });
    this.wasUsedBefore = Boolean(this.values.board);
  }

  get needs() {
    return this.offer.boards[this.values.board]?.needs ?? [];
  }

  get isComplete() {
    return this.values.board in this.offer.boards && this.needs.every((key) => this.values[key]?.trim());
  }

  get isOpening() {
    return this.offer.state === "opening" || (this.offer.state === "open" && !this.offer.streams.length);
  }

  open() {
    this.isAwaited = true;
    this.earlierOpening = this.offer.opening;
    try {
      localStorage.setItem(STORE, JSON.stringify(this.values));
    } catch { /* it is then asked for again next time */ }
    this.link.send("open_board", { board: this.values });
  }

  // Once for each opening: the board's own offer for each role, as soon as its EEG is in sight.
  takeOffers(sensors) {
    const own = sensors.map(({ role, offers }) => [role, offers.find(({ id }) => this.offer.streams.includes(id))?.id]);
    const found = Object.fromEntries(own.filter(([, id]) => id));
    if (!this.isAwaited || !found.eeg || this.offer.opening === this.earlierOpening) return {};
    this.isAwaited = false;
    return found;
  }

  field(key, [label, hint], { options, usual = "" } = {}) {
    const menu = options && make("select", {}, ...["", ...options].map((text) => make("option", {}, text)));
    const input = menu ?? make("input", { spellcheck: false, autocomplete: "off" });
    Object.assign(input, { name: key, value: this.values[key] ?? usual });
    input.oninput = () => {
      if (key === "board") this.values = {}; // another board's settings would not fit
      if (key === "master_board") delete this.values.labels;
      this.values[key] = input.value;
      this.changed();
    };
    return make("label", { className: "field" }, label, make("small", {}, hint), input);
  }

  boardFields() {
    const { boards } = this.offer, { board, master_board } = this.values;
    if (!(board in boards)) return [];
    const masters = Object.keys(boards).filter((name) => !boards[name].needs.includes("master_board"));
    const needed = this.needs.map((key) => this.field(key, FIELDS[key], key === "master_board" ? { options: masters } : {}));
    const usual = boards[master_board || board]?.labels.join(" ");
    const optional = OPTIONAL.filter((key) => !this.needs.includes(key)).map((key) => this.field(key, FIELDS[key]));
    const more = make("details", { className: "field" }, make("summary", {}, "More settings"), ...optional);
    return [...needed, ...(usual ? [this.field("labels", FIELDS.labels, { usual })] : []), more];
  }

  draw(offer) {
    this.offer = offer;
    const names = Object.keys(offer.boards);
    show("brainflow-state", offer.state === "open" ? "One is open. Choose this to change it" : "OpenBCI, Muse, Unicorn and many more");
    rebuild(byId("brainflow-name"), names, () => [
      offer.missing ? make("p", {}, sentence(offer.missing)) : this.field("board", ["Which board?", ""], { options: names }),
    ]);
    rebuild(byId("brainflow-fields"), [names, this.values.board, this.values.master_board], () => this.boardFields());
  }
}
