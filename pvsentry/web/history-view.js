// Every alarm, the newest first, a page at a time.
"use strict";

class HistoryView {
  static PAGE = 50;

  title = "History";

  constructor(root, { page }) {
    this.page = Math.max(1, parseInt(page) || 1);
    this.list = h("div.history");
    const headline = h("div.headline", h("h1", "History"), h("p.soft", "Every alarm, the newest first"));
    const save = h("a.button", { href: "api/incidents.csv", download: "" }, "Export incidents as CSV");
    root.append(h("div.top", headline, h("div.actions", save)), this.list);
  }

  async refresh() {
    const size = HistoryView.PAGE;
    const alarms = await api(`alarms?all=true&offset=${(this.page - 1) * size}&limit=${size + 1}`);
    const turn = (text, step) => h("a.button", { href: `#/history?page=${this.page + step}` }, text);
    fill(
      this.list,
      alarms.length ? h("ul.card", alarms.slice(0, size).map(alarmItem)) : h("p.card.placeholder", "No alarms."),
      h("nav.actions.more", this.page > 1 && turn("Newer", -1), alarms.length > size && turn("Older", 1)),
    );
  }
}
