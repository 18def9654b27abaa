/** Builds elements. Strings only ever become text nodes, so no name can turn into markup. */

export type Content = Element | string;
type Attributes = Record<string, string | number>;

/** A class that sets the colour of whatever carries it. */
export type Tone = "good" | "busy" | "warn" | "bad" | "quiet";

function fill(element: Element, attributes: Attributes, children: Content[]): Element {
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, `${value}`);
  }
  element.append(...children);
  return element;
}

/** A string in place of the attributes is the class. */
export function html(tag: string, given: Attributes | string, ...children: Content[]): Element {
  const attributes = typeof given !== "string" ? given : given ? { class: given } : undefined;
  return fill(document.createElement(tag), attributes ?? {}, children);
}

export function svg(tag: string, attributes: Attributes, ...children: Content[]): Element {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function dot(tone: Tone, ...children: Content[]): Element {
  return html("span", `dot ${tone}`, ...children);
}

/** A bar that is filled to `share`, from 0 to 1, with a text that says the same. */
export function gauge(share: number, tone: Tone, text: string): Element {
  const filled = svg("rect", { width: `${Math.round(100 * Math.min(1, share))}%`, height: "100%" });
  const bar = svg("svg", { class: `bar ${tone}`, "aria-hidden": "true" }, filled);
  return html("span", "gauge", bar, html("span", "", text));
}

export function byId(id: string): HTMLElement {
  return document.getElementById(id)!;
}

/** Changes only what differs, so that the focus, selected text and tooltips outlast a refresh. */
export function show(id: string, ...children: Content[]): void {
  patchChildren(byId(id), html("div", "", ...children));
}

function patchChildren(shown: Element, wanted: Element): void {
  const children = [...wanted.childNodes];
  while (shown.childNodes.length > children.length) shown.lastChild!.remove();
  children.forEach((child, at) => {
    if (at < shown.childNodes.length) patch(shown.childNodes[at], child);
    else shown.append(child);
  });
}

function patch(shown: ChildNode, wanted: ChildNode): void {
  if (shown.isEqualNode(wanted)) return;
  const isAlike = shown.nodeName === wanted.nodeName;
  if (!(isAlike && shown instanceof Element && wanted instanceof Element)) {
    return shown.replaceWith(wanted);
  }
  for (const name of shown.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) shown.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (shown.getAttribute(name) !== value) shown.setAttribute(name, value);
  }
  patchChildren(shown, wanted);
}
