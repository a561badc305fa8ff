// What a request would get, or why it is rejected and what would be admitted instead.

import { html } from "./dom.js";
import { names } from "./lists.js";
import { cautions, mostOf, packetFacts, pathCards } from "./paths.js";
import { inOurWords } from "./request_fields.js";
import { atMost, counted, figure, localTime, moment, period, rate, roughRate, sentence, time } from "./text.js";
import { button, facts, linkTo, note, notice, paragraph, placeLink, sign } from "./widgets.js";

const MANY_TIMES = 2;
const REASONS = {
  "no-disjoint-paths": "No two disjoint paths",
  "delay-unreachable": "The bound is out of reach",
  "no-capacity": "Not enough capacity",
  "not-found": "The router found no pair",
  timeout: "The router ran out of time",
  "id-in-use": "The name is taken",
  "match-overlap": "Another connection has these packets",
};

export const linksInTheWay = (problem) =>
  ["full_links", "crowded_links", "shallow_links", "narrow_links", "unavailable_links", "bridges"].flatMap(
    (key) => problem?.hints?.[key] ?? [],
  );

/** Who makes way for a request, in an answer or a preview. */
export function displaced({ id, preempted = [], moved = [] }, isPreview) {
  const part = (ids, tone, verb, words) =>
    ids.length > 0 &&
    notice(tone, `It ${verb} ${counted(ids.length, "connection")}`, note(words), names(`${verb} ${id}`, ids));
  return [
    part(preempted, "warn", isPreview ? "would pre-empt" : "pre-empted", "Each loses its path or its backup."),
    part(moved, "plain", isPreview ? "would move" : "moved", "A move loses no packets."),
  ];
}

function reservation(answer) {
  const bps = mostOf(answer, "rate_bps");
  const times = bps / answer.request.rate_bps;
  return times >= MANY_TIMES ? [sign("warn"), ` ${rate(bps)}, ${figure(times)} times its rate`] : rate(bps);
}

export function verdict(answer, isChange) {
  const { request, exposed, warnings, preempted = [] } = answer;
  const hasCatch = warnings.length > 0 || preempted.length > 0;
  const title = `${isChange ? "The change would fit" : "This would be admitted"}${warnings.length ? `, with ${counted(warnings.length, "warning")}` : ""}`;
  return [
    notice(hasCatch ? "warn" : "good", title, note(`Nothing is ${isChange ? "changed" : "booked"} yet.`)),
    displaced(answer, true),
    facts([
      ...packetFacts(answer),
      ["Reserves", reservation(answer)],
      ["Delay", `At most ${time(atMost(mostOf(answer, "delay_ms"), request.max_delay_ms))}`],
      period(request) && ["Window", sentence(period(request))],
      exposed.length > 0 && ["Exposed to", names("exposed preview", exposed, placeLink)],
    ]),
    cautions(answer),
    pathCards(answer),
  ];
}

/** Each offer has its words, and the fields' new texts. */
function offers({ hints = {} }) {
  const times = {
    start: hints.start && localTime(Math.ceil(Date.parse(hints.start) / 1000)),
    ...(hints.end && { end: localTime(hints.end) }),
  };
  return [
    hints.max_delay_ms && [`Try ${time(hints.max_delay_ms)}`, { max_delay: time(hints.max_delay_ms) }],
    hints.rate_bps && [`Try ${rate(hints.rate_bps)}`, { rate: rate(hints.rate_bps) }],
    hints.protection && [
      hints.protection === "none" ? "Try without protection" : `Try ${hints.protection} protection`,
      { protection: hints.protection },
    ],
    hints.make_room && ["Try moving others", { make_room: "yes" }],
    hints.start && [`Try from ${moment(hints.start)}`, times],
    hints.router && [`Try the router ${hints.router}`, { router: hints.router }],
  ].filter(Boolean);
}

/** `withBound` is the answer that the offered bound would get, which can be very costly. */
export function rejection(problem, withBound, take) {
  const { reason, detail } = problem;
  const rival = problem.conflicts_with;
  const bps = withBound && mostOf(withBound, "rate_bps");
  const times = withBound && bps / withBound.request.rate_bps;
  return notice(
    "down",
    REASONS[reason] ?? "Refused",
    detail.split("; ").map((clause) => paragraph(`${inOurWords(clause)}.`)),
    rival && paragraph("See ", linkTo("connection", rival), "."),
    linksInTheWay(problem).length > 0 && note("The map marks the links in the way."),
    times >= MANY_TIMES &&
      paragraph(
        sign("warn"),
        html("strong", {}, `That bound would reserve ${roughRate(bps)}, ${figure(times)} times the rate.`),
        " A looser one needs much less.",
      ),
    html(
      "div",
      { class: "actions" },
      offers(problem).map(([text, edits]) => button(text, () => take(edits))),
    ),
  );
}
