// A collection's conflicts, a few at a time, with their revisions side by side.

import { call, toJson } from "./api.js";
import { counted, fill, h, keyText, notice, number, timeText } from "./dom.js";

const PAGE = 10;
const LOADED = 1000;
const MAX_AGE = 60_000;

export class Conflicts {
  #name;
  #changed;
  #all = [];
  #total = 0;
  #start = 0;
  #loadedAt = -Infinity;
  #queue = Promise.resolve();
  #waiting = 0;
  #drawn = "";

  #title = h("h3");
  #position = h("span.soft");
  #previous = h("button", { click: () => this.#draw(this.#start - PAGE) }, "Previous");
  #next = h("button", { click: () => this.#draw(this.#start + PAGE) }, "Next");
  #pager = h("span.buttons", { hidden: true }, this.#position, this.#previous, this.#next);
  #result = h("div.result", { role: "status" });
  #list = h("fieldset");

  constructor(name, changed) {
    this.#name = name;
    this.#changed = changed;
    const head = h("div.spread", {}, this.#title, this.#pager);
    this.element = h("section.card.conflicts", { hidden: true }, head, this.#result, this.#list);
  }

  update(count) {
    const old = count > 0 && performance.now() - this.#loadedAt > MAX_AGE;
    if (!this.#waiting && (count !== this.#total || old)) this.#work(() => this.#load());
  }

  #work(task) {
    this.#waiting++;
    this.#queue = this.#queue
      .then(task)
      .catch((error) => fill(this.#result, notice("bad", error.message)))
      .then(() => {
        this.#list.disabled = --this.#waiting > 0;
        this.#draw(this.#start);
      });
  }

  async #load() {
    const { conflicts, total } = await call("conflicts", { name: this.#name, limit: LOADED });
    this.#all = conflicts;
    this.#total = total;
    this.#loadedAt = performance.now();
  }

  #keep(conflict, revision) {
    this.#list.disabled = true;
    this.#work(async () => {
      const request = { name: this.#name, key: toJson(conflict.key), keep: revision, tag: conflict.tag };
      try {
        await call("resolve", request);
      } finally {
        await this.#load();
      }
      fill(this.#result, notice("good", `Resolved ${title(conflict)}. What was not kept is in the history.`));
      this.#changed();
    });
  }

  #draw(start) {
    const count = this.#all.length;
    this.#start = Math.max(0, Math.min(start, Math.floor((count - 1) / PAGE) * PAGE));
    const shown = this.#all.slice(this.#start, this.#start + PAGE);
    this.element.hidden = !count && !this.#result.firstChild;
    fill(this.#title, count ? counted(this.#total, "conflict") : "No conflicts");
    fill(this.#position, `${number(this.#start + 1)}–${number(this.#start + shown.length)}`);
    this.#pager.hidden = count <= PAGE;
    this.#previous.disabled = !this.#start;
    this.#next.disabled = this.#start + PAGE >= count;
    const drawn = JSON.stringify(shown);
    if (drawn !== this.#drawn) this.#list.replaceChildren(...shown.map((conflict) => this.#table(conflict)));
    this.#drawn = drawn;
  }

  #table(conflict) {
    const { revisions } = conflict;
    const values = revisions.map((each) => each.value).filter(Boolean);
    const fields = [...new Set(values.flatMap(Object.keys))];
    const differs = (field) => values.some((value) => toJson(value[field]) !== toJson(values[0][field]));
    const rows = fields
      .filter((field) => values.some((value) => value[field] != null))
      .map((field) => {
        const cells = revisions.map(({ value }) => h("td", {}, value && cell(value[field])));
        return h(differs(field) ? "tr.differs" : "tr", {}, h("th", { scope: "row" }, field), cells);
      });
    const buttons = revisions.map(({ number: at, deleted, value }) => {
      // The second half of a double click would land on the conflict that has moved up.
      const click = (event) => event.detail < 2 && this.#keep(conflict, at);
      const attributes = { disabled: !value && !deleted, click };
      return h("td", {}, h("button", attributes, deleted ? "Keep it deleted" : "Keep this"));
    });
    const table = h(
      "table",
      {},
      h("thead", {}, h("tr", {}, h("td"), revisions.map(heading))),
      h("tbody", {}, rows),
      h("tfoot", {}, h("tr", {}, h("td"), buttons)),
    );
    return h("article", {}, h("h4", {}, title(conflict)), h("div.scroll", {}, table));
  }
}

function title({ key, revisions }) {
  return revisions.find((each) => each.label)?.label ?? keyText(key);
}

function heading({ number: at, changed, deleted, value }) {
  const what = deleted ? ", deleted" : value ? "" : ", cannot be read just now";
  const when = h("span.soft", {}, changed ? timeText(changed) : "as first attached");
  return h("th", { scope: "col" }, `${at === 1 ? "Current" : "Other"}${what} `, when);
}

function cell(value) {
  if (value == null || value === "") return h("em.soft", {}, value === "" ? "empty" : "null");
  const text = keyText(value);
  const lines = text.split("\n").length;
  if (lines < 5 && text.length < 400) return text;
  const size = lines > 1 ? counted(lines, "line") : counted(text.length, "character");
  return h("details", {}, h("summary", {}, size), text);
}
