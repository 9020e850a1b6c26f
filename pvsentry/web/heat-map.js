// Units by day against their reference, the costliest first.
"use strict";

class HeatMap {
  static NARROWEST = 2; // Pixels. Days are merged to fill a cell of this width.
  static STEPS = [0.04, 0.08, 0.15, 0.3, 0.6, 0.95]; // Shares lost. Each is darker than the last.
  static HINT = "Point at a day for its figures. Click it to see the unit.";

  #most;

  /** `pick({ row, incident, from, to })` is called with what the user chose. It starts with the `most` costliest. */
  constructor(root, pick, most = 40) {
    this.#most = most;
    Object.assign(this, { root, pick });
    this.readout = h("p.hm-readout.soft", HeatMap.HINT);
    this.grid = h("div.hm-grid");
    this.more = h("div.hm-more");
    root.append(HeatMap.#legend(), this.grid, this.readout, this.more);
    const redraw = () => this.account && root.isConnected && this.#draw();
    new ResizeObserver(() => root.clientWidth !== this.width && requestAnimationFrame(redraw)).observe(root);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    addEventListener("beforeprint", redraw);
  }

  show(account, from, to) {
    Object.assign(this, { account, from, to });
    this.#draw();
  }

  static #legend() {
    const key = (name, text) => h("span", h(`i.hm-${name}`), text);
    const ends = [0, ...HeatMap.STEPS].map((share) => 100 * share);
    const steps = ends.map((end, step) => h("span", h(`i.hm-${step}`), step < ends.length - 1 ? String(end) : "all"));
    return h(
      "div.hm-legend",
      h("div.hm-scale", h("span", "% below reference"), steps),
      key("snow", "Snow"), key("absent", "No data"), key("unjudged", "No reference"),
    );
  }

  #draw() {
    const { account, from, to } = this;
    this.width = this.root.clientWidth;
    const worth = ({ row, sums }) => (row.watts ? sums.cost ?? sums.lost : 1e-6 * (sums.lost / sums.expected || 0));
    const entry = (row) => ({ row, sums: account.sums(row, from, to) });
    const units = account.units.filter((row) => row.start < to && row.start + row.state.length > from).map(entry);
    const shown = units.sort((a, b) => worth(b) - worth(a)).slice(0, this.#most);
    if (account.total && units.length > 1) shown.unshift(entry(account.total));
    const axis = h("div.hm-axis");
    const rows = shown.map((unit) => this.#row(unit));
    this.grid.replaceChildren(h("div.hm-row", h("span"), axis, h("small.soft", "Lost")), ...rows);
    const width = axis.clientWidth;
    const style = getComputedStyle(this.root);
    const known = {};
    this.colour = (name) => (known[name] ??= style.getPropertyValue(name).trim());
    this.size = Math.ceil((HeatMap.NARROWEST * (to - from)) / Math.max(width, 1));
    rows.forEach((row, at) => this.#paint(row.querySelector("canvas"), shown[at].row, width));
    const [first, last] = [from, to].map((column) => Date.parse(account.date(column)) / 1000);
    for (const [time, text] of new Clock(false).ticks(first, last, Math.max(2, Math.min(width / 80, (to - from) * account.stride)))) {
      const share = (time - first) / (last - first);
      if ((1 - share) * width > 6.5 * text.length) axis.appendChild(h("span", text)).style.left = `${100 * share}%`;
    }
    const listed = Math.min(units.length, this.#most);
    const all = units.length + (account.unlisted ?? 0);
    const button = listed < units.length && h("button.button", "Show more");
    if (button) button.onclick = () => ((this.#most *= 3), this.#draw());
    this.more.replaceChildren(h("div", listed < all && h("span.soft", `The ${listed} costliest of ${plural(all, "unit")}. `), button));
  }

  #row({ row, sums }) {
    const { account, from, to } = this;
    const whole = row === account.total;
    const label = h(whole ? "b" : "button", { title: row.label }, h("bdi", row.label));
    const canvas = h("canvas", { role: "img", "aria-label": `${row.label}: ${percent(sums.lost / sums.expected || 0)} lost` });
    const cell = ({ offsetX }) => {
      const column = Math.max(0, Math.min(Math.floor((offsetX / canvas.clientWidth) * (to - from)), to - from - 1));
      const first = from + column - (column % this.size);
      return [first, Math.min(first + this.size, to)];
    };
    canvas.onpointermove = (event) => (this.readout.textContent = this.#words(row, ...cell(event)));
    canvas.onpointerleave = () => (this.readout.textContent = HeatMap.HINT);
    if (!whole) {
      label.onclick = () => this.pick({ row });
      canvas.onclick = (event) => {
        const [first, last] = cell(event);
        this.pick({ row, from: first, to: last, incident: account.incident(row, first, last) });
      };
    }
    return h(`div.hm-row${whole ? ".hm-total" : ""}`, label, canvas, h("small", sums.lost > 0 ? account.loss(row, sums) : "–"));
  }

  #words(row, from, to) {
    const { account } = this;
    const { energy, expected, losses } = account.sums(row, from, to);
    const states = row.state.slice(Math.max(from - row.start, 0), Math.max(to - row.start, 0));
    let told = `${percent(energy / expected, 0)} of ${row.watts ? `the ${amount(expected, "Wh")}` : "what was"} expected`;
    if (!states.includes("c")) told = states.includes("u") ? "nothing to compare with" : "no data";
    const causes = Object.keys(losses).filter((name) => name !== "unexplained" && losses[name] > 0.005 * expected);
    const incident = account.incident(row, from, to);
    const why = incident ? [incident.title] : causes.map((name) => account.titles[name]);
    return [`${row.label}, ${account.dates(from, to)}: ${told}`, ...why].join(" · ");
  }

  /** The colour's name for some columns. A day with a known cause is not averaged away. */
  #shade(row, from, to, usual) {
    const { account } = this;
    const days = [];
    for (let column = from; column < to; column++) days.push([row.state[column - row.start], account.sums(row, column, column + 1)]);
    const compared = days.filter(([state, day]) => state === "c" && day.expected > 0).map(([, day]) => day);
    const worst = compared.filter((day) => day.lost > HeatMap.STEPS[0] * day.expected).sort((a, b) => b.lost - a.lost)[0];
    const has = (wanted) => days.some(([state]) => state === wanted);
    if (!worst && has("n")) return "absent";
    if (!compared.length) return has("u") ? "unjudged" : null;
    if (worst?.losses.snow > worst?.lost / 2) return "snow";
    const sum = (name) => (worst ? worst[name] : compared.reduce((total, day) => total + day[name], 0) / compared.length);
    // On a dark day a small difference is a large share, and means little.
    const share = (sum("expected") - sum("energy")) / Math.max(sum("expected"), worst ? 0 : usual);
    return HeatMap.STEPS.filter((step) => share >= step).length;
  }

  #paint(canvas, row, width) {
    const { from, to, size } = this;
    const [scale, height] = [Math.max(devicePixelRatio, 2), canvas.clientHeight];
    Object.assign(canvas, { width: Math.max(width, 1) * scale, height: Math.max(height, 1) * scale });
    const pen = canvas.getContext("2d");
    const x = (column) => Math.round(((Math.min(Math.max(column, from), to) - from) / (to - from)) * canvas.width);
    const gap = (width * size) / (to - from) >= 8 ? scale : 0;
    const usual = [...row.energy].sort((a, b) => a - b)[row.energy.length >> 1] * 0.7;
    for (let column = from; column < to; column += size) {
      const shade = this.#shade(row, column, Math.min(column + size, to), usual);
      if (shade === null) continue;
      // What is not known is drawn thin, so that it differs in shape as well as in colour.
      const thickness = { absent: 0.35, unjudged: 0.12 }[shade] ?? 1;
      pen.fillStyle = this.colour(`--heat-${shade}`);
      pen.fillRect(x(column), (canvas.height * (1 - thickness)) / 2, x(column + size) - x(column) - gap, canvas.height * thickness);
    }
    pen.font = `500 ${10 * scale}px ${this.colour("font-family")}`;
    pen.textBaseline = "middle";
    let free = 0;
    for (const { title, from: first, to: last } of [...row.incidents].sort((a, b) => a.from - b.from)) {
      const [left, room] = [Math.max(x(first) + 4 * scale, free), pen.measureText(title).width + 8 * scale];
      if (left + 1.15 * room > x(last) || room > canvas.width / 3) continue;
      pen.fillStyle = this.colour("--card");
      pen.beginPath();
      pen.roundRect(left, canvas.height / 2 - 6.5 * scale, room, 13 * scale, 4 * scale);
      pen.fill();
      pen.fillStyle = this.colour("--ink");
      pen.fillText(title, left + 4 * scale, canvas.height / 2 + scale / 2);
      free = left + room + 4 * scale;
    }
  }
}
