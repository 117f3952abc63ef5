// What the person's folder holds, what is not being saved, and who can see the text.
import { byId, make, rebuild, sentence, show } from "../dom.js";

const LIMITS_GB = [0, 1, 5, 20, 100];
const PRIVACY = {
  true: "Markers and selections stay inside this program, so other programs cannot follow the typing. A call for help still goes out.",
  false: "What is typed travels in LSL markers, which anyone on the network can read, and in events, which any user of this computer can. Other programs need these to follow the typing.",
};

export class KeepingPanel {
  constructor(link) {
    byId("private-mode").onchange = ({ target }) => {
      link.send("private", { value: target.checked });
      target.blur();
    };
    byId("recordings-limit").onchange = ({ target }) => {
      const value = Number(target.value);
      if (!value || confirm(`Delete the oldest recordings, now and from now on, beyond ${value} GB?`)) link.send("limit_recordings", { value });
      target.value = this.limitGb; // until the program says otherwise
      target.blur();
    };
    byId("delete-recordings").onclick = () => {
      if (confirm("Delete all earlier recordings in this folder, for good? The text and the calibration stay.")) link.send("delete_recordings");
    };
  }

  draw(state, card) {
    const keeping = state?.keeping, isShown = Boolean(keeping) && (!card || Boolean(state.halt));
    const unsaved = keeping?.unsaved.filter((one) => one !== "the recording") ?? []; // which the header tells apart
    show("unsaved", unsaved.length ? `Not saving ${unsaved.join(", ")}` : keeping?.low ? "Disk nearly full" : "");
    byId("private").hidden = !state?.private;
    for (const [id, part] of [["keeping-warnings", "warnings"], ["keeping", "keeping"]]) {
      const home = byId(`${card ? "card" : "electrode"}-${part}`);
      if (byId(id).parentNode !== home) home.append(byId(id));
      Object.assign(byId(id), { hidden: !isShown, inert: Boolean(state?.watching) });
    }
    if (!isShown) return;
    this.drawWarnings(keeping, state.others_can_open);
    this.drawPrivacy(state.private);
    show("keeping-place", `Kept in ${keeping.path}${keeping.free ? `, where ${keeping.free} is free` : ""}.`);
    rebuild(byId("holdings"), keeping.holds, (rows) => rows.map(([name, count, size]) =>
      make("tr", {}, make("td", {}, name), make("td", {}, `${count} ${count === 1 ? "file" : "files"}`), make("td", {}, size))));
    this.limitGb = keeping.limit_gb;
    rebuild(byId("recordings-limit"), this.limitGb, (chosen) => [...new Set([...LIMITS_GB, chosen])].sort((a, b) => a - b)
      .map((value) => make("option", { value, selected: value === chosen }, value ? `${value} GB` : "No limit")));
  }

  drawWarnings({ unsaved, cause, low, free, notices, open, home }, othersCanOpen) {
    const texts = [
      unsaved.length && `Not being saved: ${unsaved.join(", ")}. You can go on, and saving is tried again every few seconds. ${sentence(cause)}`,
      low && `The disk is nearly full: ${free} is free. Delete earlier recordings, under "What is kept".`,
      ...notices,
      othersCanOpen && "Other users of this computer can open this page.",
    ];
    rebuild(byId("keeping-warnings"), [texts.filter(Boolean), open && home], ([all, openFolder]) => {
      const caution = (...parts) => make("p", { className: "caution" }, ...parts), button = make("button", {}, "Make it private");
      button.dataset.action = "tighten";
      return [...all.map((text) => caution(text)), ...(openFolder ? [caution(`Other users of this computer may be able to read ${openFolder}.`, button)] : [])];
    });
  }

  // `isPrivate` is null where nothing is typed.
  drawPrivacy(isPrivate) {
    byId("privacy").hidden = isPrivate === null;
    byId("private-mode").checked = Boolean(isPrivate);
    show("privacy-note", PRIVACY[isPrivate] ?? "");
    show("keeping-summary", isPrivate === false ? "Others on the network can read what is typed." : "");
  }
}
