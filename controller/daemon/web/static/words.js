// Figures and lists, in words.

export const fixed = (value) => (value === null ? "none" : value.toFixed(2));
export const brief = (value) => `${+value.toPrecision(3)}`;
export const percent = (share) => `${brief(100 * share)}%`;
export const rate = (value) => `${brief(value)} Mbit/s`;
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function some(items, show, most = 12, count = items.length) {
  const shown = items.slice(0, most).flatMap((item, i) => [i ? ", " : "", show(item)]);
  return [shown, count > most ? ` and ${count - most} more` : ""];
}

export function duration(seconds) {
  const [minutes, hours, days] = [60, 3600, 86400].map((unit) => Math.floor(seconds / unit));
  if (!(minutes > 0)) return `${+Math.max(seconds, 0).toFixed(seconds < 10 ? 1 : 0)} s`;
  if (!hours) return `${minutes} min`;
  if (days < 2) return `${hours} h${minutes % 60 ? ` ${minutes % 60} min` : ""}`;
  return `${days} days`;
}

// Both times are Unix seconds by the controller's clock. The date is left out for today.
export function moment(time, now, between = " ") {
  const [then, today] = [time, now].map((seconds) => new Date(1000 * seconds));
  const clock = then.toLocaleTimeString([], { hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
  if (then.toDateString() === today.toDateString()) return clock;
  const year = then.getFullYear() === today.getFullYear() ? undefined : "numeric";
  return then.toLocaleDateString([], { day: "numeric", month: "short", year }) + between + clock;
}

export const since = (time, now) => `${moment(time, now)} (${now - time < 60 ? "under a minute" : duration(now - time)})`;

// An id may hold anything, and a command that is copied from the page must pass it as one word.
export function shellWords(ids) {
  const quoted = ids.map((id) => (/^[\w@%+:,./-]+$/.test(id) ? id : `'${id.replaceAll("'", "'\\''")}'`));
  return [...(ids.some((id) => id.startsWith("-")) ? ["--"] : []), ...quoted].join(" ");
}
