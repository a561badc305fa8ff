// Building and updating elements. Strings only ever become text, so names cannot become markup.

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const classes = (flags) => Object.keys(flags).filter((name) => flags[name]).join(" ");

const isShown = (value) => value !== null && value !== undefined && value !== false;

const toNodes = (children) =>
  children.flat(Infinity).filter((child) => isShown(child) && child !== "")
    .map((child) => (child instanceof Node ? child : new Text(child)));

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  for (const child of toNodes(children)) element.append(child);
  return element;
}

/** Make `parent` hold these children, changing only what differs: focus, scroll and typing stay. */
export function show(parent, ...children) {
  const wanted = toNodes(children);
  const present = [...parent.childNodes];
  wanted.forEach((node, i) => (present[i] ? update(present[i], node) : parent.append(node)));
  present.slice(wanted.length).forEach((node) => node.remove());
}

function update(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  // An element with another `data-key` is another thing, and must not inherit what was typed.
  const alike = node.nodeName === wanted.nodeName && node.dataset?.key === wanted.dataset?.key;
  if (!alike || node instanceof Text) return node.replaceWith(wanted);
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name) && name !== "open") node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  show(node, ...wanted.childNodes);
}

/** Run `handler` with the dataset of any element marked `data-action="name"` that is clicked. */
export function onAction(name, handler) {
  document.addEventListener("click", (event) => {
    const element = event.target.closest(`[data-action="${name}"]`);
    if (element) handler({ ...element.dataset });
  });
}
