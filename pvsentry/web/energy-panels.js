// The fleet's last 30 days: what to fix first, the heat map and the waterfall.
"use strict";

/** They are fetched beside the rest of the view, and stay hidden while no unit is compared. */
class EnergyPanels {
  static EVERY = 5000;

  #busy = false;
  #due = 0;
  #asked;
  #shown;

  constructor() {
    const card = (title, ...content) => h("section.card", h("div.title", h("h2", title), h("span.soft.dates")), content);
    const [map, fall] = [h("div"), h("div")];
    this.list = h("div");
    this.jobs = h("div.overview", { hidden: "" }, card("What to fix first", this.list));
    this.days = h("div.overview", { hidden: "" }, card("Each unit against its reference", map));
    this.balance = h("div.overview", { hidden: "" }, card("Where the energy went", fall));
    const pick = ({ row, incident }) => (location.hash = incident ? alarmLink(incident.id) : unitLink(row));
    this.views = [new HeatMap(map, pick, 24), new Waterfall(fall, pick)];
  }

  async refresh(fields) {
    const asked = query(fields);
    if (this.#busy || (asked === this.#asked && performance.now() < this.#due)) return;
    [this.#busy, this.#asked] = [true, asked];
    try {
      this.#show(await api(`energy?${asked}`));
      this.#due = performance.now() + EnergyPanels.EVERY;
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof NoAnswer)) throw error;
    } finally {
      this.#busy = false;
    }
  }

  #show({ jobs, account: data }) {
    const item = ({ id, tone, where, title, cost, facts }) =>
      h(`li.job.${tone}`, h("a", { href: alarmLink(id) }, h("b", where), ` · ${title}`), h("span.cost", cost), h("p.soft", facts));
    fill(this.list, jobs.length ? h("ol.jobs", jobs.map(item)) : h("p.soft", "No incident is open."));
    // Hiding them while the user types a search would move the field.
    if (data.units.length) for (const part of [this.jobs, this.days, this.balance]) part.hidden = false;
    const text = JSON.stringify(data);
    if (this.days.hidden || text === this.#shown || this.days.matches(":active") || this.balance.matches(":active")) return;
    this.#shown = text;
    const account = new EnergyAccount(data);
    const from = Math.min(account.columns - 7, ...account.units.map(({ start }) => start));
    for (const part of [this.days, this.balance]) part.querySelector(".dates").textContent = account.dates(from, account.columns);
    this.views.forEach((view) => view.show(account, from, account.columns));
  }
}
