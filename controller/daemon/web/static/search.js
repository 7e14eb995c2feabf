// The search box. It matches any part of a name or an id.
import { $, fill, paragraph, pick } from "./dom.js";

const MOST = 8;

// Case and accents do not count, nor do the colons that some lists put in a hardware address.
const plain = (text) => text.normalize("NFD").replace(/[\p{M}:]/gu, "").toLowerCase();

function matches(network, query) {
  const words = query.split(/\s+/);
  const rank = (item) => {
    const texts = [plain(item.name), plain(item.id)];
    if (texts.includes(query)) return 0;
    if (!words.every((word) => texts.some((text) => text.includes(word)))) return null;
    if (item.kind === "link") return 3;
    return texts[0].startsWith(query) ? 1 : 2;
  };
  return [...network.nodes.values(), ...network.links.values()]
    .map((item) => [rank(item), item])
    .filter(([place]) => place !== null)
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);
}

export function startSearch(currentNetwork) {
  const [input, results] = [$("find"), $("found")];
  const close = () => { results.hidden = true; };
  input.oninput = () => {
    const [network, query] = [currentNetwork(), plain(input.value).trim()];
    results.hidden = !network || !query;
    if (results.hidden) return;
    const found = matches(network, query);
    fill("found", [
      found.slice(0, MOST).map(pick),
      found.length > MOST && paragraph(`And ${found.length - MOST} more.`),
      !found.length && paragraph("Nothing has that name or id."),
    ]);
  };
  $("search").onkeydown = (event) => {
    const stops = [input, ...(results.hidden ? [] : results.querySelectorAll("button"))];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) stops[stops.indexOf(event.target) + step]?.focus();
    else if (event.key === "Enter" && event.target === input) stops[1]?.click();
    else return;
    event.preventDefault();
  };
  results.onclick = ({ target }) => {
    if (!target.matches("button")) return;
    input.value = "";
    // On a phone, this puts away the keyboard that covers the map.
    input.blur();
  };
  document.addEventListener("click", close);
  document.addEventListener("keydown", ({ key }) => key === "Escape" && close());
}
