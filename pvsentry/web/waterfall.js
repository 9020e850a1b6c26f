// From the expected energy to the delivered, loss by loss. A loss opens to the units that had it.
"use strict";

class Waterfall {
  static MOST_UNITS = 5;
  static TREND = 30; // Days.

  #opened = null;

  /** `pick({ row, incident })` is called with what the user chose. */
  constructor(root, pick) {
    Object.assign(this, { root, pick });
  }

  show(account, from, to) {
    const sums = account.total && account.sums(account.total, from, to);
    if (!(sums?.expected > 0)) return this.root.replaceChildren(h("p.soft", "No energy was logged in these days."));
    const { expected, energy, losses, costs } = sums;
    const order = costs ?? losses;
    const names = Object.keys(losses).filter((name) => Math.abs(losses[name]) >= 1);
    names.sort((a, b) => (a === "unexplained") - (b === "unexplained") || order[b] - order[a]);
    const levels = names.reduce((found, name) => [...found, found.at(-1) - losses[name]], [expected]);
    const [least, most] = [Math.min(...levels), Math.max(...levels)];
    const floor = most - least < 0.25 * most && most > least ? least - 0.35 * (most - least) : 0;
    const line = (tag, title, value, first, last, tone, note) => {
      const bar = h(`i.wf-${tone}`);
      bar.style.left = `${(100 * (Math.min(first, last) - floor)) / (most - floor)}%`;
      bar.style.width = `${(100 * Math.abs(last - first)) / (most - floor)}%`;
      return h(`${tag}.wf-line`, h("span", title), h("span.wf-track", bar), h("span.wf-value", value), h("span.wf-note.soft", note));
    };
    const whole = (title, value) => line("div.wf-sum", title, amount(value, "Wh", 4), floor, value, floor ? "cut" : "whole", percent(value / expected));
    const loss = (name, at) => {
      const lost = losses[name];
      const value = `${lost > 0 ? "−" : "+"}${amount(Math.abs(lost), "Wh")}`;
      const note = `${lost > 0 ? "−" : "+"}${costs ? money(Math.abs(costs[name]), account.currency) : percent(Math.abs(lost) / expected)}`;
      const tone = name === "unexplained" ? "rest" : name === "snow" ? "snow" : "loss";
      const part = h("details", { "data-loss": name, open: name === this.#opened }, line("summary", account.titles[name], value, levels[at], levels[at + 1], tone, note));
      part.append(this.#units(account, from, to, name));
      part.firstChild.onclick = () => (this.#opened = part.open ? null : name);
      return part;
    };
    const states = account.total.state.slice(Math.max(from - account.total.start, 0), Math.max(to - account.total.start, 0));
    const notes = [
      Waterfall.#trend(account),
      floor > 0 && `The bars start at ${amount(floor, "Wh")}.`,
      states.includes("u") && "Where there is no reference, only stops can show.",
      "Time with no data is in none of these sums.",
    ];
    this.root.replaceChildren(whole("Expected", expected), ...names.map(loss), whole("Delivered", energy), h("p.wf-notes.soft", notes.map((note) => note && [note, " "])));
  }

  /** Whether it is getting better. */
  static #trend(account) {
    const length = Math.min(Math.round(Waterfall.TREND / account.stride), account.columns >> 1);
    if (length * account.stride < 3) return null;
    const [before, latest] = [2, 1].map((back) => account.sums(account.total, account.columns - back * length, account.columns - (back - 1) * length));
    if (!(before.expected > 0 && latest.expected > 0) || !account.total.state.includes("c")) return null;
    const [then, now] = [before, latest].map(({ lost, expected }) => percent(lost / expected));
    return h("b", `Known losses took ${now} in the last ${length * account.stride} days, and ${then} in the ${length * account.stride} before.`);
  }

  #units(account, from, to, name) {
    const worth = ({ row, sums }) => (row.watts ? (sums.costs ?? sums.losses)[name] : 1e-6 * sums.losses[name] / sums.expected);
    const units = account.units.filter((row) => row.losses[name]).map((row) => ({ row, sums: account.sums(row, from, to) }));
    const worst = units.filter((unit) => worth(unit) > 0).sort((a, b) => worth(b) - worth(a)).slice(0, Waterfall.MOST_UNITS);
    const item = ({ row, sums }) => {
      const button = h("button", h("span", row.label), h("span", account.loss(row, sums, name)));
      button.onclick = () => this.pick({ row, incident: account.incident(row, from, to, name) });
      return h("li", button);
    };
    return h("ol.wf-units", worst.map(item));
  }
}
