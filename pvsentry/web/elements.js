// The dashboard's small parts.
"use strict";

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
const siteLink = (site) => `#/?${query({ site })}`;

/** An ISO time on a site's clock, or with no `zone` on this device's. */
function localTime(time, zone = Intl.DateTimeFormat().resolvedOptions().timeZone) {
  const clock = new Clock(false, zone);
  return `${clock.text(Date.parse(time) / 1000, 1)} ${clock.name}`;
}

/** The server's latest /api/status. Ages go by its clock, not by this device's. */
let server = null;

function length(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"]];
  const [size, unit] = units.find(([size]) => seconds >= 1.5 * size) ?? [1, "s"];
  return `${Math.round(Math.max(0, seconds) / size)}\u00a0${unit}`;
}

const age = (time) => (Date.parse(server.now) - Date.parse(time)) / 1000;
const ago = (time, zone) => h("time", { title: localTime(time, zone) }, `${length(age(time))} ago`);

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
  const { power_lost, daily_energy_lost, daily_cost, currency } = alarm;
  const daily = daily_cost ? money(daily_cost, currency) : daily_energy_lost >= 1 && amount(daily_energy_lost, "Wh");
  // A fault in data that came late began long before its alarm was raised.
  const early = !alarm.counts_seconds && age(alarm.started_at) - age(alarm.raised_at) > 3600;
  const began = early && `Began ${new Clock(false, alarm.timezone).text(Date.parse(alarm.started_at) / 1000, 60)}`;
  const loss = daily ? `${daily} a day` : power_lost >= 1 && `${watts(power_lost)} lost`;
  return h(
    `li.alarm.${alarm.severity}${waiting ? ".waiting" : ""}`,
    { "data-id": alarm.id },
    h("a", { href: alarmLink(alarm.id) }, alarm.title),
    h("span.when", ago(alarm.raised_at, alarm.timezone)),
    h("p.where", where(alarm)),
    h("p.summary", alarm.summary),
    h(
      "footer",
      alarmBadges(alarm),
      loss && h("span.loss", loss),
      began && h("span.loss", began),
      waiting && acknowledgeButton(alarm),
    ),
  );
}

function actionLog(actions, zone) {
  const words = ({ action, until, kind }) =>
    ({
      acknowledge: "acknowledged",
      shelve: `shelved until ${until && localTime(until, zone)}`,
      unshelve: "ended the shelving",
      label: `gave the diagnosis “${server.kinds[kind]}”`,
      rebaseline: "started a new baseline",
    })[action];
  const item = (done) =>
    h("li", h("b", done.by), ` ${words(done)}`, done.note && h("q", done.note), h("small", localTime(done.at, zone)));
  return panel("Actions", actions.length ? h("ol.log", actions.map(item)) : h("p.soft", "None yet."));
}
