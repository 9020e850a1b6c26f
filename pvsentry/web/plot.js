// What the views of a unit and of an alarm read from the past, without waiting for it.
"use strict";

/** A timeline that is fetched beside the rest of its view, so that a slow read holds up nothing. */
class Plot {
  #busy = false;
  #due = 0;
  #shown = "";
  #look;

  constructor(empty) {
    this.empty = empty;
    this.note = h("p.placeholder", "Loading the signals…");
    this.box = h("div");
    this.element = h("section.card.plot", this.note, this.box);
  }

  /** `load` gives the data. Once that is `complete` it is seldom asked for, unless `look` changes. */
  async refresh(load, look) {
    if (this.#busy || (look === this.#look && performance.now() < this.#due)) return;
    [this.#busy, this.#look] = [true, look];
    try {
      const data = await load();
      this.#due = performance.now() + (data.complete ? 15000 : 1500);
      const text = JSON.stringify(data);
      if (!this.element.isConnected || text === this.#shown || this.timeline?.held) return;
      this.#shown = text;
      this.note.textContent = this.empty;
      this.note.hidden = data.lanes.some((lane) => lane.group !== "Detectors");
      if (this.timeline) this.timeline.update(data);
      else if (data.lanes.length) this.timeline = new Timeline(this.box, data);
    } catch (error) {
      if (!(error instanceof ApiError || error instanceof NoAnswer)) throw error;
      if (!this.timeline) this.note.textContent = error.message;
    } finally {
      this.#busy = false;
    }
  }
}

/** A unit's last 30 days against its reference. It is hidden for a unit that has none. */
class DaysPlot extends Plot {
  constructor() {
    super("");
    this.element.hidden = true;
  }

  show(place) {
    this.refresh(async () => {
      const account = new EnergyAccount((await api(`energy?${query(place)}`)).account);
      const [row] = account.units;
      this.element.hidden = !(row?.state.length > 1);
      if (this.element.hidden) return { lanes: [], complete: true };
      const time = (column) => account.time(row, Math.max(column, row.start));
      const incidents = row.incidents.filter(({ to }) => to > row.start).map(({ id, title, from, to }) => ({ id, title, started: time(from), ended: time(to), detected: null }));
      const lanes = account.lanes(row).map((lane) => ({ ...lane, group: "Day by day" }));
      return { start: time(0), end: time(account.columns), zone: row.zone, margin: 3 * Clock.DAY, updates: [], incidents, lanes, complete: true };
    });
  }
}

/** A unit's model versions, read again only when it has a new one. */
class Models {
  list = [];
  #version;

  refresh(place, version) {
    if (version === this.#version) return;
    this.#version = version;
    api(`unit/models?${query(place)}`).then(
      (list) => (this.list = list),
      () => (this.#version = undefined),
    );
  }

  static REASONS = {
    baseline: "Learned from the baseline",
    fitted: "From a model file",
    carried_over: "Carried over from an earlier release",
    adapted: "Adapted to a new level",
    relearned: "Learned again",
    mode: "Change of control mode",
  };
}
