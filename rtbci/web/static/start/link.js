// The page's line to its program. It connects again by itself, and notices a program that has gone quiet.
import { Interrupted } from "../timing.js";

const RETRY_MS = 500, SILENCE_MS = 1500;

export class Link {
  asked = new Map();
  number = 0;

  // `handlers` has state(state), preview(event) and presence("there" | "silent" | "gone").
  constructor(handlers) {
    this.handlers = handlers;
    this.connect();
  }

  connect() {
    this.socket = new WebSocket(`ws://${location.host}/socket`);
    this.socket.onmessage = ({ data }) => this.receive(JSON.parse(data));
    this.socket.onclose = () => {
      clearTimeout(this.watchdog);
      this.asked.forEach((_, number) => this.settle({ number, halted: true }));
      this.setPresence("gone");
      setTimeout(() => this.connect(), RETRY_MS);
    };
  }

  receive(message) {
    clearTimeout(this.watchdog);
    this.watchdog = setTimeout(() => this.setPresence("silent"), SILENCE_MS);
    if (message.state) this.handlers.state(message.state);
    this.setPresence("there");
    if (message.preview) this.handlers.preview(message.preview);
    if (message.number) this.settle(message);
  }

  setPresence(presence) {
    if (presence !== this.presence) this.handlers.presence(this.presence = presence);
  }

  send(action, fields = {}) {
    if (this.socket.readyState === WebSocket.OPEN) this.socket.send(JSON.stringify({ action, ...fields }));
  }

  // The paradigm's answer. Rejects with `Interrupted` if that block is over.
  ask(block, request, t) {
    const number = ++this.number, answer = new Promise((resolve, reject) => this.asked.set(number, { resolve, reject }));
    answer.catch(() => {}); // a script that has been halted no longer waits for it
    this.send("ask", { number, block, request, t });
    return answer;
  }

  settle({ number, halted, answer }) {
    const { resolve, reject } = this.asked.get(number);
    this.asked.delete(number);
    halted ? reject(new Interrupted()) : resolve(answer);
  }
}
