// One alarm: the diagnosis, the advice, the evidence, and the signals around the onset.
"use strict";

class AlarmView {
  title = "Alarm";

  constructor(root, { id = "" }) {
    this.path = encodeURIComponent(id);
    this.head = h("div.top");
    this.summary = h("div.stack");
    this.side = h("div.stack");
    this.models = new Models();
    this.plot = new Plot("Kafka no longer holds the samples of this time.");
    this.plot.element.hidden = true;
    this.days = new DaysPlot();
    root.append(this.head, h("div.detail", this.summary, h("div.stack.plots", this.plot.element, this.days.element), this.side));
  }

  async refresh() {
    const { alarm, incident, account, lapse, open_members, actions } = await api(`alarms/${this.path}`);
    const member = incident ?? lapse;
    const place = { site: member.site, unit: member.unit };
    this.title = `${alarm.title} · ${where(alarm)}`;
    const crumbs = h(
      "p.crumbs",
      h("a", { href: "#/" }, "Fleet"),
      member.site && [h("a", { href: siteLink(member.site) }, member.site), h("a", { href: unitLink(place) }, member.unit)],
    );
    fill(
      this.head,
      h("div.headline", crumbs, h("h1", alarm.title), h("p.badges", alarmBadges(alarm), !alarm.closed_at && badge("neutral", "Open"))),
      h("div.actions", this.#buttons(alarm, incident)),
    );
    fill(
      this.summary,
      h(
        `section.card.panel.lead.${alarm.severity}`,
        h("p.finding", account?.finding || lapse?.detail),
        h("p.advice", h("b", "Check first"), alarm.advice, account?.set_points && h("span", account.set_points)),
        facts(account?.facts ?? AlarmView.#lapseFacts(lapse, alarm.timezone)),
      ),
      alarm.members.length > 1 && AlarmView.#members(alarm, member, open_members),
    );
    fill(this.side, incident && [this.#diagnosis(incident), AlarmView.#evidence(account)], actionLog(actions, alarm.timezone));
    if (!incident) return;
    this.plot.element.hidden = false;
    this.models.refresh(place, incident.model_version);
    this.days.show(place);
    const load = async () => ({ ...(await api(`incidents/${this.path}/plot`)), updates: this.models.list });
    this.plot.refresh(load, `${incident.kind} ${incident.ended_at} ${this.models.list.length}`);
  }

  #buttons(alarm, incident) {
    const about = `${alarm.title}, ${where(alarm)}`;
    const ids = [incident?.id ?? alarm.id];
    const group = alarm.members.length > 1 ? alarm.members : null;
    const { shelved } = alarm;
    const unshelve = shelved?.id ? { ids } : { site: shelved?.site, unit: shelved?.unit };
    return [
      !alarm.acknowledged && acknowledgeButton(alarm, true),
      !alarm.closed_at && !shelved && actionButton("Shelve", { action: "shelve", ids }, about),
      !alarm.closed_at && shelved &&
        actionButton(shelved.id ? "Unshelve" : "Unshelve the unit", { action: "unshelve", ...unshelve }, about),
      incident && actionButton("Confirm or correct", { action: "label", ids, kind: incident.kind }, about, { group }),
      incident && !incident.ended_at &&
        actionButton("New baseline", { action: "rebaseline", site: incident.site, unit: incident.unit }, `${incident.site} · ${incident.unit}`),
    ];
  }

  #diagnosis(incident) {
    const { kind, component, labelled_by, labelled_at, model_version, classifier_version } = incident;
    const model = this.models.list.findLast(({ version }) => version === model_version);
    return panel(
      "Diagnosis",
      facts([
        ["Part", capital(component ?? "not known")],
        model_version !== null && ["Model", model_version],
        classifier_version !== null && ["Classifier", classifier_version],
      ]),
      labelled_at && h("p", `${labelled_by} gave the diagnosis “${server.kinds[kind]}” `, ago(labelled_at), "."),
      incident.label_pending && h("p.soft", "The stream has not taken it yet. It does so with its next data."),
      model && h("p.soft", `Model ${model_version}: ${Models.REASONS[model.reason].toLowerCase()}, in ${model.mode.toUpperCase()}.`),
      h("p.soft", `Incident ${incident.id}`),
    );
  }

  static #evidence({ changes, evidence }) {
    return panel("Evidence", [changes, evidence].map((found) => found[1].length > 0 && table(found)));
  }

  static #lapseFacts({ started_at, ended_at }, zone) {
    return [
      ["Started", localTime(started_at, zone)],
      [ended_at ? "Lasted" : "So far", length(age(started_at) - (ended_at ? age(ended_at) : 0))],
    ];
  }

  static #members({ members, units }, shown, open) {
    const member = (id, index) =>
      h(`a.button.dot.${open.includes(id) ? "critical" : "neutral"}`, {
        href: alarmLink(id),
        title: open.includes(id) ? "Still open" : "Ended",
        "aria-current": id === shown.id && "true",
      }, units[index]);
    return panel(`On ${units.length} units at once`, h("nav.members", members.map(member)));
  }
}
