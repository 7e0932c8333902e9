// Builds elements. A string only ever becomes a text node, so nobody's data is read as markup.

import { toJson } from "./api.js";

/** `h("p.soft", {title: "…"}, "text", child)`. Children that are false, null or "" are left out. */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

/** Leaves an element alone if it would look the same, which keeps the focus and selected text. */
export function fill(element, ...children) {
  const fresh = [...h("div", {}, ...children).childNodes];
  const old = [...element.childNodes];
  if (fresh.length !== old.length) return element.replaceChildren(...fresh);
  fresh.forEach((node, at) => {
    if (node.isEqualNode(old[at])) return;
    const focused = old[at] === document.activeElement;
    old[at].replaceWith(node);
    if (focused) node.focus();
  });
}

export const number = (count) => count.toLocaleString("en");
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const keyText = (key) => (typeof key === "string" ? key : toJson(key));
export const badge = (tone, text) => h(`span.badge.${tone}`, {}, text);
export const notice = (tone, text) => h(`p.notice.${tone}`, {}, text);
export const timeText = (time) => time.replace("T00:00:00Z", "").replace(/T(.*?)(:00)?Z/, " $1 UTC");

export function ago(time) {
  const minutes = Math.floor((Date.now() - Date.parse(time)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${counted(minutes, "minute")} ago`;
  return minutes < 2880 ? `${counted(Math.floor(minutes / 60), "hour")} ago` : timeText(time);
}
