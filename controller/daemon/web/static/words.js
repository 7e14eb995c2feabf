// Figures and lists, in words.

export const fixed = (value) => (value === null ? "none" : value.toFixed(2));
export const brief = (value) => `${+value.toPrecision(3)}`;
export const percent = (share) => `${brief(100 * share)}%`;
export const rate = (value) => `${brief(value)} Mbit/s`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function some(items, show, most = 12) {
  const shown = items.slice(0, most).flatMap((item, i) => [i ? ", " : "", show(item)]);
  return [shown, items.length > most ? ` and ${items.length - most} more` : ""];
}
