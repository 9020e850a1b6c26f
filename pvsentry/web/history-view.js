// Every alarm, the newest first, searched and filtered, a page at a time.
"use strict";

class HistoryView {
  static PAGE = 50;
  static STATUSES = { "": "Any state", current: "Open or unseen", open: "Open", waiting: "Needs attention", ended: "Ended" };
  static SEVERITIES = { "": "Any severity", critical: "Critical", major: "Major", minor: "Minor" };

  title = "History";
  #turn = 0;

  constructor(root, { page, site, search = "", severity = "", status = "" }) {
    this.page = Math.max(1, parseInt(page) || 1);
    this.scope = site === undefined ? {} : { site };
    this.list = h("div.history");
    const choice = (name, options, chosen) =>
      h("select", { name, "aria-label": capital(name) }, Object.entries(options).map(([value, text]) => h("option", { value, selected: value === chosen && "" }, text)));
    this.form = h(
      "form.filters",
      h("input", { type: "search", name: "search", value: search, placeholder: "Find a site, unit or fault", "aria-label": "Find a site, unit or fault" }),
      choice("severity", HistoryView.SEVERITIES, severity),
      choice("status", HistoryView.STATUSES, status),
    );
    this.form.onsubmit = (event) => event.preventDefault();
    this.form.oninput = () => {
      this.page = 1;
      history.replaceState(null, "", this.#link(1));
      this.refresh().catch(() => {}); // The next refresh says what is wrong.
    };
    this.order = h("p.soft");
    const save = h("a.button", { href: `api/incidents.csv?${query(this.scope)}`, download: "" }, "Export incidents as CSV");
    root.append(h("div.top", h("div.headline", h("h1", "History"), this.order), h("div.actions", save)), this.form, this.list);
  }

  get #fields() {
    return { ...this.scope, ...Object.fromEntries([...new FormData(this.form)].filter(([, value]) => value)) };
  }

  #link(page) {
    return `#/history?${query({ ...this.#fields, page })}`;
  }

  async refresh() {
    const [size, turn] = [HistoryView.PAGE, ++this.#turn];
    const { status = "", ...fields } = this.#fields;
    const current = status === "current";
    const wanted = { ...fields, all: !current, status: current ? "" : status, offset: (this.page - 1) * size, limit: size + 1 };
    const alarms = await api(`alarms?${query(wanted)}`);
    if (turn !== this.#turn) return;
    const turner = (text, step) => h("a.button", { href: this.#link(this.page + step) }, text);
    fill(this.order, `Alarms${fields.site ? ` at ${fields.site}` : ""}, the ${current ? "most pressing" : "newest"} first`);
    fill(
      this.list,
      alarms.length ? h("ul.card", alarms.slice(0, size).map(alarmItem)) : h("p.card.placeholder", "No alarms."),
      h("nav.actions.more", this.page > 1 && turner("Previous", -1), alarms.length > size && turner("Next", 1)),
    );
  }
}
