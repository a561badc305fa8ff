// Numbers and times as people read them. What was asked for or booked is never rounded.

const RATE_UNITS = [
  [1e12, "Tbit/s"],
  [1e9, "Gbit/s"],
  [1e6, "Mbit/s"],
  [1e3, "kbit/s"],
  [1, "bit/s"],
];
const SPANS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];

/** Exact, however many decimals that takes. The controller reads it back. */
export function rate(bps) {
  const [scale, unit] = RATE_UNITS.find(([each]) => bps >= each) ?? RATE_UNITS.at(-1);
  return `${bps / scale} ${unit}`;
}

/** For sums and measurements. It says so where it rounds. */
export function roughRate(bps) {
  const rounded = Number(bps.toPrecision(3));
  return `${rounded === bps ? "" : "≈ "}${rate(rounded)}`;
}

export const time = (ms) => `${ms} ms`;
export const size = (bytes) => `${bytes} B`;
export const figure = (value) => String(value >= 100 ? Math.round(value) : Number(value.toPrecision(3)));

/** A computed bound is rounded up, but not past the one that was asked for. */
export function atMost(ms, boundMs) {
  const scale = ms < 1 ? 1e4 : 100;
  const rounded = Math.ceil(ms * scale - 1e-6) / scale;
  return String(ms <= boundMs ? Math.min(rounded, boundMs) : rounded);
}

/** Rounded down, so that only all is 100%, and only nothing 0%. */
export function percent(share, decimals = 0) {
  const scale = 10 ** decimals;
  const shown = Math.floor(100 * share * scale + 1e-9) / scale;
  return share > 0 && shown === 0 ? `<${1 / scale}%` : `${shown}%`;
}

export function duration(seconds) {
  if (seconds === 0) return "0 s";
  if (seconds < 60) return seconds < 1 ? `${figure(1000 * seconds)} ms` : `${figure(seconds)} s`;
  let rest = Math.round(seconds);
  return SPANS.map(([length, unit]) => {
    const whole = Math.floor(rest / length);
    rest -= whole * length;
    return whole ? `${whole} ${unit}` : "";
  })
    .filter(Boolean)
    .join(" ");
}

export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun, plural = `${noun}s`) => `${count(number)} ${number === 1 ? noun : plural}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const scheme = (protection) => ({ shared: "1:1", dedicated: "1+1" })[protection] ?? sentence(protection);
export const KIND_NAMES = { connection: "Connection", link: "Link", node: "Switch", risk: "Shared risk" };

const TIME_OF_DAY = { hour: "2-digit", minute: "2-digit", second: "2-digit" };
const clocks = new Intl.DateTimeFormat("en-GB", TIME_OF_DAY);
const days = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const moments = new Intl.DateTimeFormat("en-GB", {
  day: "numeric",
  month: "short",
  year: "numeric",
  ...TIME_OF_DAY,
  timeZoneName: "short",
});

export const ZONE = clocks.resolvedOptions().timeZone;
/** Of seconds since the epoch, or of RFC 3339 text. */
export const dateOf = (at) => new Date(typeof at === "number" ? at * 1000 : at);
export const moment = (at) => moments.format(dateOf(at)).replace(/(\d\d:\d\d):00/, "$1");

/** The time of day, with the day if that is not today. */
export function clock(at) {
  const date = dateOf(at);
  return `${date.toDateString() === new Date().toDateString() ? "" : `${days.format(date)} `}${clocks.format(date)}`;
}

/** Of a request or a drain. Empty if it has neither a start nor an end. */
export const period = ({ start, end }) =>
  [
    ["from", start],
    ["until", end],
  ]
    .filter(([, at]) => at)
    .map(([word, at]) => `${word} ${moment(at)}`)
    .join(" ");

/** As a `datetime-local` input holds it. */
export function localTime(at) {
  const date = dateOf(at);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace(/:00$/, "");
}
