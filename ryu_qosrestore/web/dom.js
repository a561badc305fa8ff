// Building and updating elements. Strings only ever become text, so names cannot become markup.

const HANDLED = ["click", "input", "keydown"];
const LIVE = ["value", "checked"]; // as attributes, these would only set a control's first state

export const byId = (id) => document.getElementById(id);

/** An attribute whose value is a function, such as `onclick`, handles that event. */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const classes = (flags) =>
  Object.keys(flags)
    .filter((name) => flags[name])
    .join(" ");

const isShown = (value) => value !== null && value !== undefined && value !== false;

const toNodes = (children) =>
  children
    .flat(Infinity)
    .filter((child) => isShown(child) && child !== "")
    .map((child) => (child instanceof Node ? child : new Text(child)));

function fill(element, attributes, children) {
  for (const child of toNodes(children)) element.append(child);
  for (const [name, value] of Object.entries(attributes)) {
    if (LIVE.includes(name) && element.localName !== "option") element[name] = (element.live ??= {})[name] = value;
    else if (typeof value === "function") element[name] = value;
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  return element;
}

/** What tells a node from its siblings. A control never turns into another under the focus. */
function identity(node) {
  if (node instanceof Text) return "";
  const own =
    node.dataset.key ?? node.getAttribute("id") ?? node.getAttribute("name") ?? node.getAttribute("aria-label");
  const isControl = node.localName === "button" || node.localName === "a";
  return `${node.localName} ${own ?? (isControl ? node.textContent : node.classList[0])}`;
}

/** Make `parent` hold these children, changing only what differs: focus, scroll and typing stay. */
export function show(parent, ...children) {
  const present = Map.groupBy(parent.childNodes, identity);
  const pairs = toNodes(children).map((wanted) => [present.get(identity(wanted))?.shift(), wanted]);
  for (const unwanted of present.values()) unwanted.forEach((node) => node.remove());
  const focused = pairs.find(([node]) => node?.contains(document.activeElement))?.[0];
  let next = parent.firstChild;
  for (const [node, wanted] of pairs) {
    if (node) update(node, wanted);
    // Moving an element would take the focus from it, so the others move round it.
    if (node && (node === next || node === focused)) next = node.nextSibling;
    else parent.insertBefore(node ?? wanted, next);
  }
}

function update(node, wanted) {
  if (node instanceof Text) {
    if (node.data !== wanted.data) node.data = wanted.data;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value && name !== "open") node.setAttribute(name, value);
  }
  for (const type of HANDLED) node[`on${type}`] = wanted[`on${type}`];
  show(node, [...wanted.childNodes]);
  for (const [name, value] of Object.entries(wanted.live ?? {})) {
    if (node[name] !== value) node[name] = value;
  }
}

/** If `draw` removes what has the focus, the focus goes to the nearest region that is left. */
export function keepingFocus(draw) {
  const regions = [];
  for (let at = document.activeElement; at; at = at.parentElement) {
    if (at === document.activeElement || at.getAttribute("tabindex") === "-1") regions.push(at);
  }
  draw();
  const isThere = (element) => element.isConnected && element.checkVisibility();
  if (regions.length && !isThere(regions[0])) regions.find(isThere)?.focus({ preventScroll: true });
}

/** A double click, or a key that is held, counts once: the second would hit what the first put there. */
export function ignoreRepeats() {
  const ignore = (event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  const isControl = (target) =>
    target.closest("a, button, summary, tr, [role=button], [role=option], .check") && !target.closest("[data-repeats]");
  addEventListener("click", (event) => event.detail > 1 && isControl(event.target) && ignore(event), true);
  addEventListener(
    "keydown",
    (event) => event.repeat && event.key === "Enter" && !event.target.matches("textarea") && ignore(event),
    true,
  );
}
