// The fleet: what needs attention, and every unit by site, the worst first.
"use strict";

class FleetView {
  static MOST_ALARMS = 60;
  static LARGE = 24; // Units. With more in view, those that are well shrink so as not to bury the rest.

  title = "Fleet";
  #state = null;
  #units = [];

  constructor(root) {
    this.headline = h("div.headline");
    this.counts = h("div.counts", { role: "group", "aria-label": "Show only one state" });
    this.alarms = h("section.alarms");
    this.sites = h("div.sites");
    this.search = h("input", { type: "search", placeholder: "Find a site or unit", "aria-label": "Find a site or unit" });
    const units = h("section", h("header.heading", h("h2", "Units"), this.search), this.sites);
    root.append(h("div.top", this.headline, this.counts), h("div.fleet", this.alarms, units));
    this.search.oninput = () => this.#showUnits();
    this.counts.onclick = ({ target }) => {
      const state = target.closest("button")?.dataset.state;
      this.#state = state === this.#state ? null : state;
      this.#showUnits();
    };
  }

  async refresh() {
    const limit = FleetView.MOST_ALARMS;
    const [units, alarms] = await Promise.all([api("units"), api(`alarms?limit=${limit + 1}`)]);
    this.#units = units;
    const sites = new Set(units.map(({ site }) => site)).size;
    const size = `${plural(units.length, "unit")} at ${plural(sites, "site")}`;
    fill(this.headline, h("h1", this.#verdict(alarms)), h("p.soft", size));
    const ids = alarms.slice(0, limit).filter((alarm) => alarm.needs_attention).map(({ id }) => id);
    const request = { action: "acknowledge", ids };
    const acknowledgeAll = actionButton(`Acknowledge these ${ids.length}`, request, "All in the list that need attention");
    fill(
      this.alarms,
      h("header.heading", h("h2", "Alarms"), ids.length > 1 && acknowledgeAll),
      alarms.length
        ? h("ul.card", alarms.slice(0, limit).map(alarmItem))
        : h("p.card.placeholder", "No alarm is open."),
      alarms.length > limit && h("p.more.soft", `These are the ${limit} most pressing. The history has all.`),
    );
    this.#showUnits();
  }

  /** Says that all is well only if all is being watched. */
  #verdict(alarms) {
    const waiting = waitingAlarms();
    if (waiting) return `${plural(waiting, "alarm")} ${waiting > 1 ? "need" : "needs"} attention`;
    if (alarms.length) return "No new alarms";
    if (!this.#units.length) return "No units yet";
    if (server.notices.some(({ severity }) => severity === "critical")) return "Not monitoring";
    return this.#units.every(({ state }) => state === "healthy") ? "All units healthy" : "No alarms";
  }

  #showUnits() {
    const count = ([state, [name, tone]]) => {
      const number = this.#units.filter((unit) => unit.state === state).length;
      const chosen = state === this.#state;
      if (!number && !chosen && (state === "failed" || state === "idle")) return null;
      const settings = { "data-state": state, "aria-pressed": String(chosen) };
      return h(`button.card.${number ? tone : "none"}`, settings, h("b", number), h("span.dot", name));
    };
    fill(this.counts, Object.entries(STATES).map(count));
    const wanted = this.search.value.trim().toLowerCase();
    const sites = new Map();
    for (const unit of this.#units) {
      if (this.#state && unit.state !== this.#state) continue;
      if (!`${unit.site} ${unit.unit}`.toLowerCase().includes(wanted)) continue;
      sites.set(unit.site, sites.get(unit.site) ?? []).get(unit.site).push(unit);
    }
    const none = this.#units.length ? "No unit matches." : "A unit appears once a worker has judged its first data.";
    const large = [...sites.values()].flat().length > FleetView.LARGE;
    fill(this.sites, sites.size ? [...sites].map((site) => FleetView.#site(site, large)) : h("p.card.placeholder", none));
  }

  static #site([site, units], large) {
    const isBrief = ({ state, shelved }) => large && !shelved && (state === "healthy" || state === "idle");
    const chip = (unit) => {
      const [name, tone] = STATES[unit.state];
      return h(`a.tile.dot.${tone}`, { href: unitLink(unit), "data-state": unit.state, title: name }, unit.unit);
    };
    const tally = Object.keys(STATES)
      .map((state) => [units.filter((unit) => unit.state === state).length, state])
      .filter(([count]) => count)
      .map((words) => words.join(" "));
    return h(
      "section.card.site",
      h("header", h("h3", site), h("span.soft", tally.join(", "))),
      h("div.tiles", units.filter((unit) => !isBrief(unit)).map(FleetView.#tile)),
      h("div.tiles.brief", units.filter(isBrief).map(chip)),
    );
  }

  static #tile(unit) {
    const [name, tone] = STATES[unit.state];
    const silence = unit.silent && unit.heard_at && `No data for ${length(age(unit.heard_at))}`;
    const notes = [unit.fault, silence || (!unit.fault && unit.power !== null && watts(unit.power)), unit.shelved && "Shelved"];
    return h(
      `a.tile.${tone}`,
      { href: unitLink(unit), "data-state": unit.state },
      h("b", unit.unit),
      h("span.dot", name),
      h("small", notes.filter(Boolean).join(" · ")),
    );
  }
}
