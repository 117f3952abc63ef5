// The amplifier step: the streams in sight, what they leave unsaid, and the person's name.
import { byId, make, rebuild, sentence, show } from "../dom.js";
import { BoardForm } from "./board.js";

const OTHER_SOURCES = ["simulated", "replayed", "board"]; // a board, once open, is among the streams

export class AmplifierStep {
  picked = {}; // each role's offer, where the user has chosen one
  typed = new Map(); // answers, so that they outlive a change in the list

  constructor(link) {
    const form = byId("amplifier");
    this.board = new BoardForm(link, () => this.draw(this.state));
    form.onchange = ({ target }) => {
      if (target.type === "radio") this.picked[target.name] = target.value;
      if (target.id === "name") link.send("person", { name: target.value });
      this.draw(this.state);
    };
    byId("name").oninput = () => { this.nameWasTyped = true; };
    form.onsubmit = (event) => {
      event.preventDefault();
      const choice = this.choice();
      choice.source === "board" ? this.board.open() : link.send("connect", choice);
    };
  }

  chosen({ role, offers, obvious }) {
    const picked = this.picked[role];
    if (OTHER_SOURCES.includes(picked) || offers.some(({ id }) => id === picked)) return picked;
    return role === "eeg" && !offers.length && this.board.wasUsedBefore ? "board" : obvious;
  }

  choice() {
    const eeg = this.chosen(this.state.setup.sensors.find(({ role }) => role === "eeg"));
    const offers = {}, answers = {}, source = OTHER_SOURCES.includes(eeg) ? eeg : "streams";
    for (const sensor of this.state.setup.sensors) {
      const offer = sensor.offers.find(({ id }) => id === this.chosen(sensor));
      if (!offer) continue;
      offers[sensor.role] = offer.id;
      answers[sensor.role] = Object.fromEntries(offer.questions.map((one) => [one.key, this.answer(offer, one)]));
    }
    return { name: byId("name").value, source, offers, answers, recording: byId("recording-path").value };
  }

  answer(offer, question) {
    return this.typed.get(offer.id + question.key) ?? question.default;
  }

  questionField(offer, question) {
    const options = question.options.map((text) => make("option", {}, text));
    const input = options.length ? make("select", {}, ...options) : make("input", { spellcheck: false, autocomplete: "off" });
    Object.assign(input, { name: question.key, value: this.answer(offer, question) });
    input.oninput = () => this.typed.set(offer.id + question.key, input.value);
    return make("label", { className: "field" }, question.label, make("small", {}, question.hint), input);
  }

  sensorList({ role, title, absent, offers }) {
    const rows = offers.flatMap((offer) => [
      make("label", { className: "offer" }, make("input", { type: "radio", name: role, value: offer.id }),
        make("span", {}, make("b", {}, offer.title), make("small", {}, offer.detail))),
      make("div", { className: "questions" }, ...offer.questions.map((one) => this.questionField(offer, one))),
    ]);
    return [make("legend", {}, `${title}s in sight`), ...(rows.length ? rows : [make("p", { className: "searching" }, absent)])];
  }

  draw(state) {
    this.state = state;
    const { name, people, recordings, sensors } = state.setup, options = (all) => all.map((value) => make("option", { value }));
    rebuild(byId("people"), people, options);
    rebuild(byId("recordings"), recordings, options);
    if (!this.nameWasTyped) byId("name").value = name;
    this.board.draw(state.board);
    Object.assign(this.picked, this.board.takeOffers(sensors));

    const { source, offers } = this.choice();
    rebuild(byId("sensors"), sensors.map(({ role }) => role), (roles) => roles.map(() => make("fieldset")));
    sensors.forEach((sensor, i) => {
      const list = byId("sensors").children[i];
      rebuild(list, sensor, () => this.sensorList(sensor));
      list.hidden = sensor.role !== "eeg" && source !== "streams";
      for (const radio of list.querySelectorAll("[type=radio]")) radio.checked = radio.value === this.chosen(sensor);
    });
    byId("recording-field").hidden = source !== "replayed";
    byId("brainflow").checked = source === "board";
    const isOpening = source === "board" && this.board.isOpening;
    show("connect", source !== "board" ? "Connect" : isOpening ? "Opening the board…" : "Open the board");
    const lacksStream = source === "streams" && sensors.some(({ role }) => !offers[role]);
    byId("connect").disabled = source === "board" ? isOpening || !this.board.isComplete : lacksStream;
    show("setup-error", sentence(state.error));
    const isNew = byId("setup-error").hidden && state.error;
    byId("setup-error").hidden = !state.error;
    if (isNew) byId("connect").scrollIntoView({ block: "nearest" });
  }
}
