// The form: preview a request, see why it is rejected, book it.

import * as api from "./api.js";
import { byId, html, onAction, show } from "./dom.js";
import { address, addressOf, changed, linksInTheWay, mayWrite, onChange, state } from "./state.js";
import { rate, sentence, time } from "./text.js";
import { cautions, displaced, linkTo, notice, pathCards, risks } from "./widgets.js";

const REASONS = {
  "no-disjoint-paths": "No two disjoint paths",
  "delay-unreachable": "The bound is out of reach",
  "no-capacity": "Not enough capacity",
  "not-found": "The router found no pair",
  timeout: "The router ran out of time",
  invalid: "Check the request",
};

const form = byId("booking");
const field = (name) => form.elements.namedItem(name);
let busy = false;
let edition = 0; // counts edits, so that an answer to an older state of the form is dropped

function requestBody() {
  const body = {};
  for (const input of form.querySelectorAll("[name]")) {
    const text = input.value.trim();
    if (input.type === "checkbox" ? !input.checked : !text) continue;
    const value = { checkbox: true, number: Number(text) }[input.type] ?? text;
    const [key, inner] = input.name.split(".");
    body[key] = inner ? { ...body[key], [inner]: value } : value;
  }
  return body;
}

function forgetAnswer() {
  edition++;
  state.refusal = state.preview = null;
  changed();
}

async function submit(path, onAnswer) {
  if (busy) return;
  const asked = edition;
  busy = true;
  changed();
  const outcome = await api.send("POST", path, requestBody()).catch((error) => error);
  busy = false;
  if (!(outcome instanceof Error)) onAnswer(outcome, asked === edition);
  else if (asked === edition) [state.refusal, state.preview] = [api.problemOf(outcome), null];
  changed();
}

const preview = () =>
  submit("connections?dry_run=true", (answer, isCurrent) => {
    if (isCurrent) [state.refusal, state.preview] = [null, answer];
  });

const book = () =>
  submit("connections", (connection) => {
    field("id").value = "";
    forgetAnswer();
    location.hash = addressOf("connection", connection.id);
  });

function explanation({ reason, detail, hints = {}, conflicts_with: rival }) {
  const retry = (name, value, text) =>
    html("button", { type: "button", "data-action": "retry", "data-field": name, "data-value": value }, text);
  return notice("down", REASONS[reason] ?? "Refused",
    detail.split("; ").map((clause) => html("p", {}, sentence(clause))),
    rival && html("p", {}, "See ", linkTo("connection", rival)),
    linksInTheWay().length > 0 && html("p", { class: "note" }, "The map marks the links in the way."),
    html("div", { class: "actions" },
      hints.max_delay_ms && retry("max_delay", `${hints.max_delay_ms} ms`, `Try ${time(hints.max_delay_ms)}`),
      hints.rate_bps && retry("rate", `${hints.rate_bps} bit/s`, `Try ${rate(hints.rate_bps)}`),
      hints.protection && retry("protection", hints.protection, `Try ${hints.protection} protection`)));
}

function verdict({ optimal, compute_ms: computeMs, backup, exposed = [], ...answer }) {
  const found = backup ? "pair" : "path";
  return notice("good", "This would be admitted",
    html("p", {}, `${optimal ? `The cheapest ${found}` : `A ${found}, perhaps not the cheapest`}, found in ${time(computeMs)}. Nothing is booked yet.`),
    exposed.length > 0 && html("p", {}, "It would be exposed to ", risks(exposed), "."),
    displaced(answer, true));
}

function draw() {
  const { preview: answer, refusal, topology, status } = state;
  const ends = [
    ...topology.nodes.map((node) => html("option", { value: node.name })),
    ...topology.hosts.flatMap((host) => host.addresses.map((value) => html("option", { value }, `host at ${host.node}`))),
  ];
  show(byId("ends"), ends);
  form.setAttribute("aria-busy", busy);
  byId("preview-button").disabled = byId("book").disabled = !mayWrite();
  byId("preview-button").classList.toggle("primary", !answer);
  byId("book").hidden = !answer;
  const idle = status?.read_only
    ? "This token may only read."
    : "Preview draws both paths on the map, and books nothing. Choose a link or a switch on the map to see what its failure would do.";
  show(byId("preview"), refusal ? explanation(refusal) : answer ? [verdict(answer), cautions(answer), pathCards(answer)] : html("p", { class: "note" }, idle));
}

export function startBooking() {
  onChange(draw);
  form.oninput = forgetAnswer;
  form.onsubmit = (event) => {
    event.preventDefault();
    preview();
  };
  byId("book").onclick = book;
  onAction("retry", ({ field: name, value }) => {
    field(name).value = value;
    byId("preview-button").focus();
    preview();
  });
  onAction("use-as-end", ({ field: name, value }) => {
    field(name).value = value;
    forgetAnswer();
    location.hash = address(null, null);
  });
}
