// The token, and calls to the daemon's commands.

/** The daemon did not answer. */
export class Gone extends Error {}
/** There is no token, or the daemon does not take it. */
export class Locked extends Error {}

/** A number as the daemon spelled it, where a double would change that: 2^53 + 1, or 1.0. */
class Exact {
  constructor(text) {
    this.text = text;
  }
  toString() {
    return this.text;
  }
}

const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
const MARK = crypto.randomUUID();
let token = null;

/** Moves the token from the address into this tab's storage, which no other port can read. */
export function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  history.replaceState(null, "", location.pathname);
  token = given ?? token;
  try {
    if (token) sessionStorage.setItem("token", token);
    token = sessionStorage.getItem("token");
  } catch {
    // Storage is switched off, so the token lasts until a reload.
  }
}

export async function call(command, request = {}, signal = null) {
  if (!/^[\x21-\x7e]+$/.test(token ?? "")) throw new Locked();
  let response, text;
  try {
    response = await fetch(`/v1/${command}`, {
      method: "POST",
      headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
      body: JSON.stringify(request),
      credentials: "omit",
      signal,
    });
    text = await response.text();
  } catch {
    throw new Gone("the daemon does not answer");
  }
  if (response.status === 401) throw new Locked("the token is no longer valid");
  const result = parse(text);
  if (!response.ok) throw new Error(result.error);
  return result;
}

function parse(text) {
  const marked = text.replace(STRING_OR_NUMBER, (part) =>
    part[0] === '"' || String(Number(part)) === part ? part : `{"${MARK}":"${part}"}`,
  );
  return JSON.parse(marked, (_, value) => (value?.[MARK] ? new Exact(value[MARK]) : value));
}

/** A key or a cell as JSON, with every digit. */
export function toJson(value) {
  if (value instanceof Exact) return value.text;
  return Array.isArray(value) ? `[${value.map(toJson).join(", ")}]` : JSON.stringify(value);
}
