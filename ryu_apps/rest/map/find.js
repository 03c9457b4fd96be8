// Finds switches and links by what the operator types.
//
// A word that is the whole of some name matches only that name, so "core-1" is not "core-10".
// Any other word matches the names that contain it.

import { hex } from "./api.js";
import { portKey } from "./network.js";
import { stateWords } from "./words.js";

export function findSwitches(network, query) {
  const found = matching([...network.switches.values()], query, switchTerms);
  const label = (each) => each.name || each.key;
  return found.sort((a, b) => label(a).localeCompare(label(b), "en", { numeric: true }));
}

/** Worst first. */
export function findLinks(network, query) {
  const endTerms = (end) => {
    const named = switchTerms(network.switches.get(String(end.dpid)));
    return [...named, ...named.map((name) => `${name}:${end.port}`), end.port_name];
  };
  return matching(network.worstFirst, query, ({ key, now }) => [
    key,
    `${portKey(now.src)}-${portKey(now.dst)}`,
    ...endTerms(now.src),
    ...endTerms(now.dst),
    now.state,
    ...stateWords(now).split(", "),
  ]);
}

const switchTerms = ({ name, key }) => [name, key, hex(key)].filter(Boolean);

function matching(things, query, termsOf) {
  const text = query.trim().toLowerCase();
  if (!text) return things;
  const rows = things.map((thing) => ({
    thing,
    terms: termsOf(thing).flatMap((term) => (term ? term.toLowerCase() : [])),
  }));
  const isName = (word) => rows.some(({ terms }) => terms.includes(word));
  const isDash = (word) => /^[-–→>]*$/.test(word); // as between the ends of a link
  const words = isName(text) ? [text] : text.split(/[\s,]+/).filter((word) => !isDash(word));
  const tests = words.map((word) => {
    const name = [word, word.replace(/:$/, "")].find(isName);
    if (name) return (terms) => terms.includes(name);
    // Every dpid in hex has an x, so only a word that starts as one looks there.
    const fits = (term) => term.includes(word) && (!/^0x/.test(term) || /^0x/.test(word));
    return (terms) => terms.some(fits);
  });
  return rows.filter(({ terms }) => tests.every((test) => test(terms))).map(({ thing }) => thing);
}
