// What the report and the dashboard build their pages with. A string always becomes text.
"use strict";

/** h("a.row", { href }, "text", [children]). What is false or null is left out. */
function h(name, ...content) {
  const [tag, ...classes] = name.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  for (const part of content.flat(Infinity)) {
    if (part?.constructor === Object) {
      for (const [key, value] of Object.entries(part)) {
        if (value !== null && value !== false) element.setAttribute(key, value);
      }
    } else if (part || part === 0) element.append(part);
  }
  return element;
}

/** Gives `parent` this content by changing only what differs, which keeps focus and selection. */
function fill(parent, ...content) {
  const morph = (old, wanted) => {
    const nodes = [...wanted.childNodes];
    nodes.forEach((node, index) => {
      const present = old.childNodes[index];
      if (!present) old.append(node);
      else if (present.isEqualNode(node)) return;
      else if (node.tagName && present.cloneNode().isEqualNode(node.cloneNode())) morph(present, node);
      else present.replaceWith(node);
    });
    while (old.childNodes.length > nodes.length) old.lastChild.remove();
  };
  morph(parent, h("div", content));
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** A power or an energy, with its prefix. */
function amount(value, unit, digits = 3) {
  const sizes = [[1e9, "G"], [1e6, "M"], [1e3, "k"]];
  const [size, prefix] = sizes.find(([size]) => Math.abs(value.toPrecision(digits)) >= size) ?? [1, ""];
  return `${Lane.number(Math.round(value) / size, digits)}\u00a0${prefix}${unit}`;
}

const watts = (power) => amount(power, "W");
const percent = (share, places = 1) => `${(+(100 * share).toFixed(places) || 0).toFixed(places)}\u00a0%`.replace("-", "−");

function money(value, currency) {
  const places = Math.abs(value) < 100 ? 2 : 0;
  const text = value.toLocaleString("en", { minimumFractionDigits: places, maximumFractionDigits: places });
  return `${text.replace("-", "−")}\u00a0${currency}`.trim();
}
