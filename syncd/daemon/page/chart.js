// The drift chart of one collection and peer, and syncing a stretch of it.

import { call } from "./api.js";
import { ago, counted, fill, h, notice, number, timeText } from "./dom.js";

const BUCKETS = 48;
const NARROW_BUCKETS = 24;
const MAX_AGE = 10_000;
const TICKS = 4;
const HINT = "Drag across the chart, or use Shift and the arrow keys, to choose a stretch to sync.";

export class Chart {
  #target;
  #changed;
  #drift = null;
  /** The bucket where the selection began and the one that it reaches, or null. */
  #selection = null;
  #hovered = null;
  #measuredAt = -Infinity;
  #measuring = 0;
  #turn = 0;
  #syncing = false;
  #audit = false;

  #summary = h("span.summary", {}, "measuring…");
  #last = h("span.soft");
  #errors = h("div");
  #syncError = null;
  #measureError = null;
  #scale = h("div.scale");
  #ticks = h("div.ticks");
  #outside = h("p.soft");
  #readout = h("span.readout", { "aria-live": "polite" });
  #result = h("div.result", { role: "status" });
  #clear = h("button", { hidden: true, click: () => this.#select(null) }, "Clear");
  #button = h("button", { hidden: true, click: () => this.#sync() });
  #bars = h("div.bars", {
    tabindex: 0,
    role: "listbox",
    "aria-multiselectable": true,
    "aria-orientation": "horizontal",
    pointerdown: (event) => this.#press(event),
    pointermove: (event) => this.#move(event),
    pointerleave: () => this.#hover(null),
    keydown: (event) => this.#key(event),
  });
  #plot = h("div.plot", { hidden: true }, this.#scale, this.#bars, this.#ticks);

  constructor(name, peer, changed) {
    this.#target = { name, peer };
    this.#changed = changed;
    this.#bars.setAttribute("aria-label", `Differences from ${peer}`);
    this.element = h(
      "section.card.chart",
      {},
      h("div.spread", {}, h("h3", {}, `Drift from ${peer} `, this.#summary), this.#last),
      this.#errors,
      this.#plot,
      this.#outside,
      h("div.spread.actions", {}, this.#readout, h("span.buttons", {}, this.#clear, this.#button)),
      this.#result,
    );
  }

  update({ mode, state }, { last_sync: last, error }) {
    this.#audit = mode === "audit";
    this.#syncError = error;
    fill(this.#last, last ? h("time", { title: timeText(last) }, `last sync ${ago(last)}`) : "not synced yet");
    this.#showErrors();
    const due = performance.now() - this.#measuredAt > MAX_AGE && state !== "busy";
    if (due && !this.#measuring && !this.#selection && !this.#syncing) this.#measure();
  }

  async #measure() {
    const turn = ++this.#turn;
    this.#measuring++;
    const request = { ...this.#target, by_bucket: innerWidth < 600 ? NARROW_BUCKETS : BUCKETS };
    const outcome = await call("estimate", request).catch((error) => error);
    this.#measuring--;
    // New buckets would change what a selection means.
    if (turn !== this.#turn || this.#selection) return;
    this.#measuredAt = performance.now();
    this.#measureError = outcome instanceof Error ? outcome.message : null;
    this.#drift = outcome instanceof Error ? null : outcome;
    this.#hovered = null;
    this.#showErrors();
    this.#draw();
  }

  #showErrors() {
    const repeated = this.#syncError && this.#measureError?.includes(this.#syncError);
    fill(
      this.#errors,
      this.#measureError && notice("bad", this.#measureError),
      this.#syncError && !repeated && notice("bad", `The last sync failed: ${this.#syncError}`),
    );
  }

  #draw() {
    const { buckets = [], estimate, outside } = this.#drift ?? {};
    const most = Math.max(0, ...buckets.map((bucket) => bucket.estimate));
    const summary = estimate ? `about ${counted(estimate, "difference")}` : "no differences";
    fill(this.#summary, this.#drift ? summary : "unknown");
    this.#plot.hidden = !buckets.length;
    this.#plot.classList.toggle("flat", !most);
    fill(this.#scale, most > 0 && number(most));
    fill(this.#outside, outside > 0 && `About ${number(outside)} of them beyond the chart's ends, or with no place.`);
    this.#bars.replaceChildren(
      ...buckets.map((bucket, at) => {
        const bar = h("div");
        bar.style.height = bucket.estimate ? `max(4px, ${(100 * bucket.estimate) / most}%)` : 0;
        return h("div.bucket", { role: "option", "aria-label": this.#describe(at, at) }, bar);
      }),
    );
    const step = Math.ceil(buckets.length / TICKS);
    const ticks = buckets.flatMap((bucket, at) => {
      if (at % step) return [];
      const tick = h("span", {}, this.#bound(bucket.from));
      tick.style.flexGrow = Math.min(step, buckets.length - at);
      return tick;
    });
    this.#ticks.replaceChildren(...ticks);
    this.#showSelection();
  }

  #bound(value) {
    const { axis } = this.#drift;
    if (axis.endsWith(":time")) return timeText(value.replace(/\.\d+Z/, "Z"));
    return axis.endsWith(":text") ? `“${value}”` : String(value);
  }

  #describe(first, last) {
    const buckets = this.#drift.buckets.slice(first, last + 1);
    const total = buckets.reduce((sum, bucket) => sum + bucket.estimate, 0);
    // A span counts in each bucket that it overlaps, so the sum can pass the whole.
    const count = total && Math.min(total, this.#drift.estimate);
    const what = count ? `about ${counted(count, "difference")}` : "equal";
    return `${this.#bound(buckets[0].from)} up to ${this.#bound(buckets.at(-1).to)}: ${what}`;
  }

  get #stretch() {
    return this.#selection && [Math.min(...this.#selection), Math.max(...this.#selection)];
  }

  #select(selection) {
    if (this.#syncing) return;
    this.#selection = selection;
    fill(this.#result);
    this.#showSelection();
  }

  #hover(at) {
    this.#hovered = at;
    this.#showSelection();
  }

  #showSelection() {
    const stretch = this.#stretch;
    [...this.#bars.children].forEach((bucket, at) => {
      bucket.setAttribute("aria-selected", Boolean(stretch) && stretch[0] <= at && at <= stretch[1]);
    });
    const shown = stretch ?? (this.#hovered == null ? null : [this.#hovered, this.#hovered]);
    const differs = Boolean(this.#drift?.estimate);
    const hint = differs && !this.#plot.hidden && !this.#audit && HINT;
    fill(this.#readout, shown ? this.#describe(...shown) : hint && h("span.soft", {}, hint));
    this.#clear.hidden = !stretch || this.#syncing;
    this.#button.hidden = this.#audit || !(stretch || differs);
    this.#button.disabled = this.#syncing;
    this.#button.classList.toggle("primary", Boolean(stretch));
    fill(this.#button, this.#syncing ? "Syncing…" : stretch ? "Sync this stretch" : "Sync all");
  }

  #bucketAt({ clientX }) {
    const { left, width } = this.#bars.getBoundingClientRect();
    return this.#clamp(Math.floor(((clientX - left) / width) * this.#drift.buckets.length));
  }

  #clamp(at) {
    return Math.min(Math.max(at, 0), this.#drift.buckets.length - 1);
  }

  #reach(at, extend) {
    this.#select([extend && this.#selection ? this.#selection[0] : at, at]);
  }

  #press(event) {
    if (event.button) return;
    this.#bars.setPointerCapture(event.pointerId);
    this.#reach(this.#bucketAt(event), event.shiftKey);
  }

  #move(event) {
    if (this.#bars.hasPointerCapture(event.pointerId)) this.#reach(this.#bucketAt(event), true);
    else this.#hover(this.#bucketAt(event));
  }

  #key(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const from = this.#selection?.[1] ?? -1;
    const to = { ArrowLeft: from - 1, ArrowRight: from + 1, Home: 0, End: Infinity }[event.key];
    if (to !== undefined) this.#reach(this.#clamp(to), event.shiftKey);
    else if (event.key === "Escape") this.#select(null);
    else if (event.key === "Enter" && this.#selection && !this.#audit) this.#sync();
    else return;
    event.preventDefault();
  }

  async #sync() {
    if (this.#syncing) return;
    const [stretch, { buckets }] = [this.#stretch, this.#drift];
    const range = stretch && { from: String(buckets[stretch[0]].from), to: String(buckets[stretch[1]].to) };
    this.#syncing = true;
    this.#turn++;
    this.#showSelection();
    const outcome = await call("sync", { ...this.#target, ...range }).catch((error) => error);
    if (!(outcome instanceof Error)) {
      this.#selection = null;
      await this.#measure();
    }
    this.#syncing = false;
    this.#showSelection();
    fill(this.#result, outcome instanceof Error ? notice("bad", outcome.message) : report(outcome));
    this.#changed();
  }
}

function report({ sent, received, conflicts, held }) {
  const parts = [
    `Sent ${number(sent)}, received ${number(received)}`,
    conflicts && `${number(conflicts)} in conflict`,
    held && `${number(held)} held here or at the peer`,
  ];
  return notice(conflicts || held ? "warn" : "good", `${parts.filter(Boolean).join(", ")}.`);
}
