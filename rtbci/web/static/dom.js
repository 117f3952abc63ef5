// Text from streams only ever reaches the page through textContent.

export const byId = (id) => document.getElementById(id);

export function show(id, text, className) {
  if (byId(id).textContent !== text) byId(id).textContent = text; // or a screen reader would repeat it
  if (className !== undefined) byId(id).className = className;
}

// An element with properties and children: make("label", { className: "row" }, "Name", input).
export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Runs `build` only when `data` differs from last time, so that focus and half-typed text survive a redraw.
export function rebuild(node, data, build) {
  const key = JSON.stringify(data);
  if (node.builtFrom === key) return;
  node.builtFrom = key;
  node.replaceChildren(...build(data));
}

// The service's messages begin in lower case, for the terminal.
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
