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
export async function open(method, path, { signal, body } = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  if (method !== "GET") headers["Content-Type"] = "application/json";
  const options = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
  const response = await fetch(path, options);
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  throw new Refusal(response.status, answer?.error ?? `HTTP ${response.status}`);
}

/** `options` may have an AbortSignal as `signal`, and a `body` to send as JSON. */
export async function request(method, path, options) {
  return parse(await (await open(method, path, options)).text());
}

/** Why a request failed, as a sentence. */
export function troubleText(error) {
  const text = error instanceof Refusal ? "" : "no answer from the controller: ";
  return (text + error.message).replace(/^./, (first) => first.toUpperCase());
}

export const hex = (dpid) => `0x${BigInt(dpid).toString(16)}`;

/** Of a link or a switch. In hex, because the controller reads a dpid of 16 digits as hex. */
export const subjectPath = ({ src, dpid }) =>
  src ? `links/${hex(src.dpid)}/${src.port}` : `switches/${hex(dpid)}`;
