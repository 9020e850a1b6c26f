// One unit: its live signals and detectors, its alarms, its models and what was done to it.
"use strict";

class UnitView {
  constructor(root, { site = "", unit = "" }) {
    this.place = { site, unit };
    this.title = `${unit} · ${site}`;
    this.head = h("div.top");
    this.summary = h("div.stack");
    this.side = h("div.stack");
    this.models = new Models();
    this.plot = new Plot("This unit has sent nothing lately.");
    this.days = new DaysPlot();
    root.append(this.head, h("div.detail", this.summary, h("div.stack.plots", this.days.element, this.plot.element), this.side));
  }

  async refresh() {
    const unit = await api(`unit?${query(this.place)}`);
    const { pulse, alarms } = unit;
    this.models.refresh(this.place, pulse?.model_version);
    this.plot.refresh(async () => ({
      ...(await api(`unit/plot?${query(this.place)}`)),
      updates: this.models.list,
    }));
    this.days.show(this.place);
    const [name, tone] = STATES[unit.state];
    const badges = [
      badge(tone, name),
      unit.silent && unit.state !== "silent" && badge("quiet", "Silent"),
      unit.shelved && badge("neutral", `Shelved by ${unit.shelved.by} for ${length(-age(unit.shelved.until))}`),
    ];
    const act = (text, action) => actionButton(text, { action, ...this.place }, `${unit.site} · ${unit.unit}`);
    fill(
      this.head,
      h("div.headline", h("p.crumbs", h("a", { href: "#/" }, "Fleet"), h("a", { href: siteLink(unit.site) }, unit.site)), h("h1", unit.unit), h("p.badges", badges)),
      h(
        "div.actions",
        unit.shelved ? act("Unshelve the unit", "unshelve") : act("Shelve the unit", "shelve"),
        act("New baseline", "rebaseline"),
      ),
    );
    const current = alarms.filter((alarm) => alarm.needs_attention || !alarm.closed_at);
    const past = alarms.filter((alarm) => !current.includes(alarm));
    fill(this.summary, current.length > 0 && h("ul.card", current.map(alarmItem)), pulse && this.#stream(unit));
    fill(
      this.side,
      pulse && this.#models(pulse, unit.timezone),
      actionLog(unit.actions, unit.timezone),
      past.length > 0 && h("section", h("h2.heading", "Earlier alarms"), h("ul.card", past.map(alarmItem))),
    );
  }

  #stream({ pulse, power, power_expected, heard_at, timezone }) {
    const { step, skipped, failure, note, seen_at } = pulse;
    const behind = age(seen_at) - age(heard_at);
    const dropped = Object.entries(skipped).map(([reason, count]) => `${reason} (${count})`);
    return panel(
      "Stream",
      facts([
        power !== null && ["Power", watts(power)],
        power_expected !== null && ["Expected", watts(power_expected)],
        ["Last data", ago(heard_at, timezone)],
        step && ["Sampled", step < 0.9 ? `${+(1 / step).toPrecision(3)} Hz` : `every ${length(step)}`],
        pulse.model_version !== null && ["Model", pulse.model_version],
      ]),
      failure && h("p.warning.critical", `Monitoring failed: ${failure}`),
      note && h("p.warning.minor", `${capital(note)}.`),
      behind > 30 && h("p.warning.minor", `The latest data was judged ${length(behind)} after it was published.`),
      dropped.length > 0 && h("p.soft", `Skipped or repaired: ${dropped.join(", ")}.`),
    );
  }

  #models({ counts_seconds }, zone) {
    const clock = new Clock(counts_seconds, zone);
    const item = ({ version, mode, reason, at }) =>
      h(
        "li",
        h("b", `Model ${version}`),
        ` · ${Models.REASONS[reason]}`,
        h("small", `${clock.text(at, 1)}${counts_seconds ? "" : ` ${clock.name}`} · ${mode.toUpperCase()}`),
      );
    const latest = this.models.list.slice(-5).reverse();
    return latest.length > 0 && panel("Model updates", h("ol.log", latest.map(item)));
  }
}
