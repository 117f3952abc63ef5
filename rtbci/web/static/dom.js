// Text from streams only ever reaches the page through textContent.

export const byId = (id) => document.getElementById(id);

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

export function show(id, text, className) {
  byId(id).textContent = text;
  if (className !== undefined) byId(id).className = className;
}
