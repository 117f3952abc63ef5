// Prints P300 decisions. Run `npm install`, then `node subscriber.mjs [ENDPOINT]`.
import { Subscriber } from "zeromq";

const socket = new Subscriber();
socket.connect(process.argv[2] ?? "tcp://127.0.0.1:5555");
socket.subscribe("p300/");
for await (const [, body] of socket) {
  const event = JSON.parse(body);
  console.log(event.t, event.probability);
}
