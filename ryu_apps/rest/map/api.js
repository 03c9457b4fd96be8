// The controller's REST interface. Paths are relative to the page, so a proxy may add a prefix.

const TOKEN_KEY = "ringdiag-token";
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|[-\d][-+.\deE]*/g;
const LONG_INTEGER = /(?<![.\d])\d{16}/;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

// A browser may forbid storage; the token then lasts as long as the page.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

let token = withStorage((storage) => storage.getItem(TOKEN_KEY));

export const hasToken = () => Boolean(token);

export function setToken(text) {
  token = text;
  withStorage((storage) => storage.setItem(TOKEN_KEY, text));
}

/** JSON.parse, except that an integer which a double would round becomes a string of digits. */
export function parse(text) {
  if (!LONG_INTEGER.test(text)) return JSON.parse(text);
  const quote = (word) => (/^\d+$/.test(word) && !Number.isSafeInteger(+word) ? `"${word}"` : word);
  return JSON.parse(text.replace(STRING_OR_NUMBER, quote));
}

/** Resolves to the response once its headers are in, or throws a Refusal. */
export async function open(method, path, signal) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (method !== "GET") headers["Content-Type"] = "application/json";
  const response = await fetch(path, { method, headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const body = await response.json().catch(() => null);
  throw new Refusal(response.status, body?.error ?? `HTTP ${response.status}`);
}

export async function request(method, path, signal) {
  return parse(await (await open(method, path, signal)).text());
}

export const hex = (dpid) => `0x${BigInt(dpid).toString(16)}`;

// In hex, because the controller would read a decimal dpid of 16 digits as hex.
export const maintenancePath = (end, dpid) =>
  `${dpid == null ? `links/${hex(end.dpid)}/${end.port}` : `switches/${hex(dpid)}`}/maintenance`;
