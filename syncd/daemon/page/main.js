// Keeps the status fresh, and shows the lists beside the chosen collection.

import { Gone, Locked, call, takeToken } from "./api.js";
import { CollectionView, stateBadge } from "./collection.js";
import { badge, counted, fill, h, notice, number } from "./dom.js";

const INTERVAL = 3000;
const PATIENCE = 20_000;
const FILTER_FROM = 9;

const byId = (id) => document.getElementById(id);
let status, view, timer;
let latest = 0;

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const outcome = await call("status", {}, AbortSignal.timeout(PATIENCE)).catch((error) => error);
  if (turn !== latest) return;
  byId("locked").hidden = !(outcome instanceof Locked);
  byId("app").hidden = outcome instanceof Locked;
  if (outcome instanceof Locked) return;
  if (!document.hidden) timer = setTimeout(refresh, INTERVAL);
  byId("gone").hidden = !(outcome instanceof Gone);
  byId("columns").classList.toggle("stale", outcome instanceof Error);
  if (outcome instanceof Gone) return;
  const trouble = outcome instanceof Error ? outcome.message : outcome.config_error;
  fill(byId("trouble"), trouble && notice("bad", trouble));
  if (outcome instanceof Error) return;
  status = outcome;
  show(view?.name);
}

function show(name) {
  const { collections, peers } = status;
  const chosen = collections.find((each) => each.name === name) ?? collections[0];
  document.title = `${status.name} · syncd`;
  fill(byId("node"), status.name);
  fill(byId("listen"), `listens on ${status.listen}`);

  if (!chosen || chosen.name !== view?.name) {
    view = chosen && new CollectionView(chosen.name, refresh);
    const empty = h("p.card.soft", {}, "No collections yet. Attach one with ", h("code", {}, "syncd add"), ".");
    byId("collection").replaceChildren(view?.element ?? empty);
  }
  view?.update(chosen);

  const filter = byId("filter");
  filter.hidden = collections.length < FILTER_FROM;
  const wanted = filter.hidden ? "" : filter.value.toLowerCase();
  const listed = collections.filter((each) => each.name.toLowerCase().includes(wanted));
  fill(byId("collections"), listed.length ? listed.map(collectionRow) : h("p.row.soft", {}, "None"));
  const alone = h("p.soft", {}, "None yet. Pair with ", h("code", {}, "syncd invite"), ".");
  fill(byId("peers"), peers.length ? peers.map(peerRow) : alone);
}

function collectionRow({ name, kind, state, records, conflicts, held, problems, peers }) {
  const marks = [
    state !== "ready" && stateBadge(state),
    conflicts > 0 && badge("warn", counted(conflicts, "conflict")),
    held > 0 && badge("warn", `${number(held)} held`),
    problems.length > 0 && badge("warn", counted(problems.length, "problem")),
    peers.some((each) => each.error) && badge("bad", "sync failed"),
    peers.some((each) => each.differs) && badge("warn", "differs"),
  ];
  return h(
    "button.row",
    { "aria-current": name === view.name, click: () => show(name) },
    h("strong", {}, name),
    h("span.soft", {}, records == null ? kind : `${kind} · ${counted(records, "record")}`),
    marks.some(Boolean) && h("span.marks", {}, marks),
  );
}

function peerRow({ name, id, address, linked, error }) {
  return h(
    "div.row",
    { title: id },
    h("span.spread", {}, h("strong", {}, name), linked ? badge("good", "linked") : badge("plain", "not linked")),
    h("span.soft", {}, address ?? "dials in"),
    !linked && error && h("span.failure", {}, error),
  );
}

function start() {
  takeToken();
  refresh();
}

byId("filter").addEventListener("input", () => show(view?.name));
document.addEventListener("visibilitychange", () => document.hidden || refresh());
addEventListener("hashchange", start);
start();
