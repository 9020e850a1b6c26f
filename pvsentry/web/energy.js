// The energy account of many units by day, and sums over it. pvsentry/energy/fleet_data.py makes it.
"use strict";

class EnergyAccount {
  constructor(data) {
    Object.assign(this, data);
  }

  /** The date on which a column begins. */
  date(column) {
    return new Date(Date.parse(this.first) + column * this.stride * 864e5).toISOString().slice(0, 10);
  }

  dates(from, to) {
    const last = this.date(to - 1 / this.stride);
    return last === this.date(from) ? last : `${this.date(from)} to ${last}`;
  }

  /** The start of a column in seconds since 1970, by a row's own clock. */
  time(row, column) {
    return new Clock(false, row.zone).fromLocal(Date.parse(this.date(column)) / 1000);
  }

  /** A row's sums over the columns `from` up to `to`. `lost` leaves out the unexplained rest. */
  sums(row, from, to) {
    const sum = (values) => {
      let total = 0;
      for (let at = Math.max(from - row.start, 0); at < Math.min(to - row.start, values.length); at++) total += values[at];
      return total;
    };
    const each = (series) => Object.fromEntries(Object.entries(series ?? {}).map(([name, values]) => [name, sum(values)]));
    const explained = (parts) => Object.entries(parts).reduce((total, [name, part]) => total + (name === "unexplained" ? 0 : part), 0);
    const [energy, losses] = [sum(row.energy), each(row.losses)];
    const priced = row.price && Object.fromEntries(Object.entries(losses).map(([name, lost]) => [name, (lost * row.price) / 1000]));
    const costs = this.currency === null ? null : priced || each(row.costs);
    const lost = explained(losses);
    return { energy, losses, lost, costs, cost: costs && explained(costs), expected: energy + lost + (losses.unexplained ?? 0) };
  }

  /** A loss as money where there is a price, and as a share where only a current is logged. */
  loss(row, sums, name) {
    const lost = name ? sums.losses[name] : sums.lost;
    if (!row.watts) return percent(lost / sums.expected);
    return sums.costs ? money(name ? sums.costs[name] : sums.cost, this.currency) : amount(lost, "Wh");
  }

  /** The row's incident that lasted longest within these columns, among those of one loss if given. */
  incident(row, from, to, loss) {
    const overlap = (found) => Math.min(found.to, to) - Math.max(found.from, from);
    const touching = row.incidents.filter((found) => overlap(found) > 0 && (!loss || found.loss === loss));
    return touching.sort((a, b) => overlap(b) - overlap(a) || a.to - a.from - (b.to - b.from))[0];
  }

  /** A timeline's lanes of a row's days. */
  lanes(row) {
    const columns = [...row.state].map((_, at) => row.start + at);
    const days = columns.map((column) => this.sums(row, column, column + 1));
    const edges = [...columns, row.start + columns.length].map((column) => this.time(row, column));
    const times = columns.flatMap((_, at) => [edges[at], edges[at + 1] - 1]); // A day is a level, not a point.
    const series = (name, states, value) => ({
      name,
      low: days.flatMap((day, at) => Array(2).fill(states.includes(row.state[at]) && day.expected > 0 ? value(day) : null)),
      high: times.map(() => null),
    });
    const lane = { group: "Against its reference", times };
    const share = series("", "c", (day) => (100 * day.energy) / day.expected);
    const energy = [series("delivered", "cu", (day) => day.energy / 1000), series("expected", "c", (day) => day.expected / 1000)];
    return [
      row.state.includes("c") && { ...lane, name: "share", title: "Share of expected, by day", unit: "%", series: [share], include: [90, 100] },
      row.watts && { ...lane, name: "days", title: this.stride > 1 ? `Energy in ${this.stride} days` : "Energy by day", unit: "kWh", series: energy, include: [0] },
    ].filter(Boolean);
  }
}
