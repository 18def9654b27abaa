/** Builds elements. Strings only ever become text nodes, so no name can turn into markup. */

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(tag, className, ...children) {
  return fill(document.createElement(tag), className ? { class: className } : {}, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** `share` is from 0 to 1. */
export function bar(share, tone) {
  const filled = html("span", tone);
  filled.style.width = `${Math.min(1, share) * 100}%`;
  return html("span", "bar", filled);
}

/** Changes only what differs, so that selected text and tooltips outlast a refresh. */
export function show(id, ...children) {
  const shown = document.getElementById(id);
  patch(shown, fill(shown.cloneNode(), {}, children));
}

function patch(shown, wanted) {
  if (shown.isEqualNode(wanted)) return;
  if (!shown.cloneNode().isEqualNode(wanted.cloneNode())) return shown.replaceWith(wanted);
  const children = [...wanted.childNodes];
  if (children.length !== shown.childNodes.length) return shown.replaceChildren(...children);
  children.forEach((child, at) => patch(shown.childNodes[at], child));
}
