// One collection: its state, a chart for each peer, its conflicts and its held records.

import { Chart } from "./chart.js";
import { Conflicts } from "./conflicts.js";
import { badge, counted, fill, h, keyText, notice, number } from "./dom.js";

const PROBLEMS_SHOWN = 20;

export const stateBadge = (state) => badge({ ready: "good", busy: "plain", paused: "warn" }[state] ?? "bad", state);

export class CollectionView {
  #charts = new Map();
  #head = h("div");
  #peers = h("div");
  #held = h("div");
  #conflicts;
  #changed;

  /** `changed` is called after the user has changed some data. */
  constructor(name, changed) {
    this.name = name;
    this.#changed = changed;
    this.#conflicts = new Conflicts(name, changed);
    this.element = h("div", {}, this.#head, this.#peers, this.#conflicts.element, this.#held);
  }

  update(collection) {
    const { name, kind, mode, state, message, axes, records, unplaced, problems, peers } = collection;
    const facts = [
      kind,
      mode,
      records != null && counted(records, "record"),
      axes.length && `along ${axes[0].replace(/:\w+$/, "")}`,
      unplaced && `${number(unplaced)} with no place`,
    ];
    const more = problems.length - PROBLEMS_SHOWN;
    fill(
      this.#head,
      h("div.title", {}, h("h2", {}, name), stateBadge(state)),
      h("p.facts.soft", {}, facts.filter(Boolean).join(" · ")),
      message && notice(state === "error" ? "bad" : "warn", message),
      problems.slice(0, PROBLEMS_SHOWN).map((problem) => notice("warn", problem)),
      more > 0 && notice("warn", `And ${number(more)} more, which \`syncd status\` lists.`),
      !peers.length && h("p.card.soft", {}, "It is not shared with any peer."),
    );
    this.#updateCharts(collection);
    // A busy collection tells no counts, and what it told before is the best there is.
    if (collection.held == null) return;
    this.#conflicts.update(collection.conflicts);
    fill(this.#held, collection.held > 0 && heldCard(collection));
  }

  #updateCharts(collection) {
    const names = collection.peers.map((each) => each.peer);
    if (String(names) !== String([...this.#charts.keys()])) {
      const chart = (peer) => this.#charts.get(peer) ?? new Chart(this.name, peer, this.#changed);
      this.#charts = new Map(names.map((peer) => [peer, chart(peer)]));
      this.#peers.replaceChildren(...[...this.#charts.values()].map((each) => each.element));
    }
    for (const sync of collection.peers) this.#charts.get(sync.peer).update(collection, sync);
  }
}

function heldCard({ held, held_records: shown }) {
  const rows = shown.map(({ key, reason }) => h("tr", {}, h("th", {}, keyText(key)), h("td", {}, reason)));
  const some = held > shown.length ? ` These are the first ${shown.length}.` : "";
  return h(
    "section.card.held",
    {},
    h("h3", {}, counted(held, "held record")),
    h("p.soft", {}, `Kept and tried again until the source takes them.${some}`),
    h("table", {}, h("tbody", {}, rows)),
  );
}
