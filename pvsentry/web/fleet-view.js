// The fleet: what to fix first, the alarms, where the energy went, and every unit, the worst first.
"use strict";

class FleetView {
  static ALARMS = 12;
  static UNITS = 120;
  static LARGE = 24; // Units. With more in view, those that are well shrink so as not to bury the rest.

  title = "Fleet";
  #state = null;
  #page = 0;
  #turn = 0;

  constructor(root, { site }) {
    this.scope = site === undefined ? {} : { site };
    this.headline = h("div.headline");
    this.counts = h("div.counts", { role: "group", "aria-label": "Show only one state" });
    this.alarms = h("section.alarms");
    this.sites = h("div.sites");
    this.pages = h("nav.actions.more");
    this.choice = h("select", { "aria-label": "Site", hidden: "" });
    this.search = h("input", { type: "search", placeholder: "Find a site or unit", "aria-label": "Find a site or unit" });
    this.energy = new EnergyPanels();
    this.units = h("section", h("header.heading", h("h2", "Units"), this.search), this.sites, this.pages);
    root.append(
      h("div.top", this.headline, this.choice, this.counts),
      h("div.fleet", h("div.stack", this.energy.jobs, this.alarms), h("div.stack", this.energy.days, this.energy.balance, this.units)),
    );
    const narrow = (page) => {
      this.#page = page;
      this.#showUnits().catch(() => {}); // The next refresh says what is wrong.
    };
    this.search.oninput = () => narrow(0);
    this.choice.onchange = () => (location.hash = this.choice.value);
    this.pages.onclick = ({ target }) => target.dataset.page && narrow(+target.dataset.page);
    this.counts.onclick = ({ target }) => {
      const state = target.closest("button")?.dataset.state;
      this.#state = state === this.#state ? null : state;
      narrow(0);
      if (this.#state) this.units.scrollIntoView({ block: "nearest" });
    };
  }

  async refresh() {
    const limit = FleetView.ALARMS;
    const [fleet, alarms] = await Promise.all([this.#showUnits(), api(`alarms?${query({ ...this.scope, limit: limit + 1 })}`)]);
    this.energy.refresh({ ...this.scope, search: this.search.value });
    const { site } = this.scope;
    const size = `${plural(fleet.size, "unit")} at ${site ?? plural(fleet.sites.length, "site")}`;
    fill(this.headline, h("h1", this.#verdict(fleet, alarms)), h("p.soft", size));
    const option = (name) => h("option", { value: `#/?${query({ site: name })}`, selected: name === site && "" }, name);
    fill(this.choice, h("option", { value: "#/" }, "All sites"), fleet.sites.map(option));
    this.choice.hidden = fleet.sites.length < 2 && site === undefined;
    const ids = alarms.slice(0, limit).filter((alarm) => alarm.needs_attention).map(({ id }) => id);
    const request = { action: "acknowledge", ids };
    const acknowledgeAll = actionButton(`Acknowledge these ${ids.length}`, request, "All in the list that need attention");
    const rest = h("a", { href: `#/history?${query({ ...this.scope, status: "current" })}` }, "See the rest");
    fill(
      this.alarms,
      h("header.heading", h("h2", "Alarms"), ids.length > 1 && acknowledgeAll),
      alarms.length
        ? h("ul.card", alarms.slice(0, limit).map(alarmItem))
        : h("p.card.placeholder", "No alarm is open."),
      alarms.length > limit && h("p.more.soft", `These are the ${limit} most pressing. `, rest),
    );
  }

  /** Says that all is well only if all is being watched. */
  #verdict({ waiting, size, all_healthy }, alarms) {
    if (waiting) return `${plural(waiting, "alarm")} ${waiting > 1 ? "need" : "needs"} attention`;
    if (alarms.length) return "No new alarms";
    if (!size) return "No units yet";
    if (server.notices.some(({ severity }) => severity === "critical")) return "Not monitoring";
    return all_healthy ? "All units healthy" : "No alarms";
  }

  async #showUnits() {
    const [limit, turn] = [FleetView.UNITS, ++this.#turn];
    const offset = this.#page * limit;
    const fleet = await api(`fleet?${query({ ...this.scope, search: this.search.value, state: this.#state ?? "", offset, limit })}`);
    if (turn !== this.#turn) return fleet;
    const count = ([state, [name, tone]]) => {
      const number = fleet.counts[state] ?? 0;
      const chosen = state === this.#state;
      if (!number && !chosen && (state === "failed" || state === "idle")) return null;
      const settings = { "data-state": state, "aria-pressed": String(chosen) };
      return h(`button.card.${number ? tone : "none"}`, settings, h("b", number.toLocaleString("en")), h("span.dot", name));
    };
    fill(this.counts, Object.entries(STATES).map(count));
    const sites = new Map();
    for (const unit of fleet.units) sites.set(unit.site, [...(sites.get(unit.site) ?? []), unit]);
    const none = fleet.size ? "No unit matches." : "A unit appears once a worker has judged its first data.";
    const large = fleet.units.length > FleetView.LARGE;
    const card = ([site, units]) => FleetView.#site(site, units, new Map(fleet.tallies).get(site), large);
    fill(this.sites, sites.size ? [...sites].map(card) : h("p.card.placeholder", none));
    const turner = (text, page) => h("button.button", { "data-page": page }, text);
    const last = offset + fleet.units.length;
    fill(
      this.pages,
      offset > 0 && turner("Previous", this.#page - 1),
      last < fleet.matched && turner("Next", this.#page + 1),
      fleet.matched > limit && h("span.soft", `${offset + 1} to ${last} of ${fleet.matched.toLocaleString("en")}, the worst first`),
    );
    return fleet;
  }

  static #site(site, listed, counts, large) {
    const file = listed[0].unit.match(/^[^/]*\//)?.[0];
    const cut = file && listed.length > 1 && listed.every(({ unit }) => unit.startsWith(file)) ? file.length : 0;
    const units = listed.map((unit) => ({ ...unit, label: unit.unit.slice(cut) }));
    const isBrief = ({ state, shelved }) => large && !shelved && (state === "healthy" || state === "idle");
    const chip = (unit) => {
      const [name, tone] = STATES[unit.state];
      return h(`a.tile.dot.${tone}`, { href: unitLink(unit), "data-state": unit.state, title: `${unit.unit}: ${name}` }, unit.label);
    };
    const tally = Object.keys(STATES).filter((state) => counts[state]).map((state) => `${counts[state]} ${state}`);
    return h(
      "section.card.site",
      h("header", h("h3", h("a", { href: siteLink(site) }, site)), h("span.soft", tally.join(", "))),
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
      h("b", unit.label),
      h("span.dot", name),
      h("small", notes.filter(Boolean).join(" · ")),
    );
  }
}
