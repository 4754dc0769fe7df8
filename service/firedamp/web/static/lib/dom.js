// Builds and updates the page. Strings only ever become text nodes or attribute values, never markup.

const handlers = new WeakMap();
const STATE = ["open", "aria-busy"]; // set by use, not by what was drawn

function nodes(children) {
  return children
    .flat(Infinity)
    .filter((child) => child !== null && child !== undefined && child !== false && child !== "")
    .map((child) => (child instanceof Node ? child : document.createTextNode(String(child))));
}

function build(create, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = create(tag);
  const given = children[0]?.constructor === Object ? children.shift() : {};
  const own = {};
  for (const [name, value] of Object.entries(given)) {
    if (value === null || value === undefined || value === false) continue;
    if (name.startsWith("on")) own[name] = value;
    else if (name === "class") classes.push(value);
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.setAttribute("class", classes.join(" "));
  handlers.set(Object.assign(element, own), own);
  for (const child of nodes(children)) element.append(child);
  return element;
}

/** `h("a.button", {href}, "Open")`. The attributes are optional; children may be nested lists, null or false. */
export const h = (selector, ...children) => build((tag) => document.createElement(tag), selector, children);

export const svg = (selector, ...children) =>
  build((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag), selector, children);

const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;

/**
 * Gives `parent` these children by changing the nodes that it has, so that focus and scroll positions survive a live
 * update. Items of a list that can change need a `data-key`. Inputs and charts hold state: keep them outside.
 */
export function patch(parent, ...children) {
  const fresh = nodes(children);
  const spare = new Map();
  for (const node of parent.childNodes) {
    if (!spare.has(identity(node))) spare.set(identity(node), []);
    spare.get(identity(node)).push(node);
  }
  const kept = fresh.map((node) => {
    const old = spare.get(identity(node))?.shift();
    return old ? update(old, node) : node;
  });
  for (const unused of spare.values()) unused.forEach((node) => node.remove());
  let next = parent.firstChild;
  for (const node of kept) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function update(old, fresh) {
  if (old instanceof Text) {
    if (old.data !== fresh.data) old.data = fresh.data;
    return old;
  }
  for (const name of old.getAttributeNames()) {
    if (!fresh.hasAttribute(name) && !STATE.includes(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  for (const name of Object.keys(handlers.get(old) ?? {})) old[name] = null;
  handlers.set(Object.assign(old, handlers.get(fresh)), handlers.get(fresh));
  patch(old, [...fresh.childNodes]);
  return old;
}

let lastId = 0;
export const uniqueId = () => `id-${++lastId}`;
