// Numbers and names as people read them.

const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const RATE_UNITS = [[1e12, "Tbit/s"], [1e9, "Gbit/s"], [1e6, "Mbit/s"], [1e3, "kbit/s"]];

export function rate(bps) {
  const [scale, unit] = RATE_UNITS.find(([least]) => bps >= least * 0.9995) ?? [1, "bit/s"];
  return `${digits.format(bps / scale)} ${unit}`;
}

export const figure = (value) => digits.format(value);
export const time = (ms) => `${figure(ms)} ms`;
export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");
const moments = new Intl.DateTimeFormat("en-GB", {
  day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", second: "2-digit", timeZoneName: "short",
});
/** Of a request or a drain, in the browser's time zone. Empty if it has neither a start nor an end. */
export const period = ({ start, end }) =>
  [["from", start], ["until", end]].filter(([, at]) => at).map(([word, at]) => `${word} ${moments.format(new Date(at))}`).join(" ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const scheme = (protection) => ({ shared: "1:1", dedicated: "1+1" })[protection] ?? sentence(protection);
