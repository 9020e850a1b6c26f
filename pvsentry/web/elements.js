// The dashboard's small parts. A string always becomes text, never markup.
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

/** The server has said no. */
class ApiError extends Error {}
/** The server has said nothing that makes sense. */
class NoAnswer extends Error {}

/** GETs, or with a `body` POSTs. */
async function api(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" } };
  let response, content;
  try {
    response = await fetch(`api/${path}`, {
      ...(body && { ...post, body: JSON.stringify(body) }),
      signal: AbortSignal.timeout(body || /plot|models/.test(path) ? 90000 : 10000),
    });
    content = await response.json();
  } catch {
    throw new NoAnswer("The dashboard's server does not answer.");
  }
  if (response.status === 401) location.reload();
  if (!response.ok) throw new ApiError(content.error);
  return content;
}

const query = (fields) => new URLSearchParams(fields).toString();
const unitLink = ({ site, unit }) => `#/unit?${query({ site, unit })}`;
const alarmLink = (id) => `#/alarm?${query({ id })}`;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const plural = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const utc = (time) => `${time.slice(0, 19).replace("T", " ")} UTC`;

function watts(power) {
  const [size, unit] = [[1e6, "MW"], [1e3, "kW"]].find(([size]) => Math.abs(power) >= size) ?? [1, "W"];
  return `${Lane.number(Math.round(power) / size, 3)}\u00a0${unit}`;
}

/** The server's latest /api/status. Ages go by its clock, not by this device's. */
let server = null;

function length(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 1.5 * size) ?? [1, "s"];
  return `${Math.round(Math.max(0, seconds) / size)}\u00a0${unit}`;
}

const age = (time) => (Date.parse(server.now) - Date.parse(time)) / 1000;
const ago = (time) => h("time", { title: utc(time) }, `${length(age(time))} ago`);

const STATES = {
  faulted: ["Faulted", "critical"],
  failed: ["Failed", "major"],
  silent: ["Silent", "quiet"],
  learning: ["Learning", "busy"],
  idle: ["Idle", "neutral"],
  healthy: ["Healthy", "good"],
};

const badge = (tone, text) => h(`span.badge.${tone}`, text);
const facts = (pairs) =>
  h("dl.facts", pairs.filter(Boolean).map(([name, text]) => h("div", h("dt", name), h("dd", text))));
const panel = (title, ...content) => h("section.card.panel", h("h2", title), content);

function table([headings, rows]) {
  const head = h("thead", h("tr", headings.map((text) => h("th", text))));
  const body = h("tbody", rows.map((row) => h("tr", row.map((cell) => h("td", cell)))));
  return h("div.scrolls", h("table", head, body));
}

function where({ site, units }) {
  if (units.length > 1) return `${site} · ${units.length} units`;
  return site ? `${site} · ${units[0]}` : "All sites";
}

function alarmBadges({ severity, closed_at, acknowledged, shelved }) {
  const left = shelved && !closed_at ? ` for ${length(-age(shelved.until))}` : "";
  return [
    badge(severity, capital(severity)),
    closed_at && badge("neutral", "Ended"),
    acknowledged && badge("neutral", `Acknowledged by ${acknowledged.by}`),
    shelved && badge("neutral", `Shelved${left}`),
  ];
}

function alarmItem(alarm) {
  const waiting = alarm.needs_attention;
  return h(
    `li.alarm.${alarm.severity}${waiting ? ".waiting" : ""}`,
    { "data-id": alarm.id },
    h("a", { href: alarmLink(alarm.id) }, alarm.title),
    h("span.when", ago(alarm.raised_at)),
    h("p.where", where(alarm)),
    h("p.summary", alarm.summary),
    h(
      "footer",
      alarmBadges(alarm),
      alarm.power_lost >= 1 && h("span.loss", `${watts(alarm.power_lost)} lost`),
      waiting && acknowledgeButton(alarm),
    ),
  );
}

function actionLog(actions) {
  const words = ({ action, until, kind }) =>
    ({
      acknowledge: "acknowledged",
      shelve: `shelved until ${until && utc(until)}`,
      unshelve: "ended the shelving",
      label: `gave the diagnosis “${server.kinds[kind]}”`,
      rebaseline: "started a new baseline",
    })[action];
  const item = (done) =>
    h("li", h("b", done.by), ` ${words(done)}`, done.note && h("q", done.note), h("small", utc(done.at)));
  return panel("Actions", actions.length ? h("ol.log", actions.map(item)) : h("p.soft", "None yet."));
}
