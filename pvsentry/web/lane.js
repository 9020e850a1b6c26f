// One row of a timeline: a label, a readout, and a plot of each series' extremes. Needs uPlot.
"use strict";

/** A new last child of `parent`. `text` is never read as markup. */
function addElement(parent, tag, className = "", text = "") {
  return parent.appendChild(
    Object.assign(document.createElement(tag), { className, textContent: text }),
  );
}

class Lane {
  static FLOOR = 0.01; // Of the limit. Smaller statistics are drawn here.
  static NARROWEST = 0.01; // Of a signal's level, or a tenth of that in Hz: noise must look small.

  /** `backdrop(plot)` paints what lies behind the series. `style(name)` reads a CSS property. */
  constructor(parent, lane, style, backdrop) {
    Object.assign(this, { lane, style, backdrop });
    this.element = addElement(parent, "div", "tl-lane");
    this.element.dataset.lane = lane.name;
    const label = addElement(this.element, "div", "tl-label");
    addElement(label, "b", "", lane.title).title = lane.note ?? lane.name;
    this.readouts = lane.series.map((_, index) => {
      const readout = addElement(label, "output");
      readout.ariaLive = "off";
      readout.style.setProperty("--colour", this.#colour(index));
      return readout;
    });
    this.box = addElement(this.element, "div", lane.tall ? "tl-plot tall" : "tl-plot");
    Object.assign(this.box, { role: "img", ariaLabel: `${lane.title} over time` });
  }

  show(min, max) {
    const { bucket } = this.lane;
    const merged = Boolean(bucket) && (max - min) / bucket > this.box.clientWidth / 12;
    if (!this.plot || merged !== this.merged) {
      this.merged = merged;
      this.drawn = merged ? this.#envelope() : this.lane;
      this.plot?.destroy();
      this.plot = new uPlot(this.#options(), this.#columns(), this.box);
    }
    this.plot.setScale("x", { min, max });
    this.read(null, min, max);
  }

  /** Shows the values at `time`, or with null the extremes from `from` to `to`. */
  read(time, from, to) {
    const { times, series, unit, limit } = this.drawn;
    let [first, last] = [from, to].map((end) => this.plot.valToIdx(end));
    if (time !== null) first = last = this.plot.valToIdx(time);
    const digits = series.length > 1 ? 3 : 4;
    const slack = (to - from) / 50;
    const covered = (time ?? to) >= times[0] - slack && (time ?? from) <= times.at(-1) + slack;
    series.forEach(({ name, low, high }, index) => {
      let [least, most] = [Infinity, -Infinity];
      for (let column = first; covered && column <= last; column++) {
        if (low[column] === null) continue;
        least = Math.min(least, low[column]);
        most = Math.max(most, high[column] ?? low[column]);
      }
      const grain = 10 ** (Math.floor(Math.log10(Math.max(-least, most) || 1)) + 1 - digits);
      const ends = new Set(
        [least, most].map((value) => Lane.number(Math.round(value / grain) * grain, digits)),
      );
      let text = `${[...ends].join(" to ")} ${unit}`;
      if (limit) text = `${time === null ? "up to " : ""}${Lane.number(most / limit, 3)}×`;
      this.readouts[index].textContent = `${name} ${least > most ? "–" : text}`.trim();
    });
  }

  destroy() {
    this.plot?.destroy();
  }

  static number(value, digits) {
    const notation = Math.abs(value) >= 1e5 ? "compact" : "standard";
    const format = (Lane.#formats[notation + digits] ??= new Intl.NumberFormat("en", {
      notation,
      maximumSignificantDigits: digits,
    }));
    return format.format(Math.abs(value) < 1e-6 ? 0 : value).replace("-", "−");
  }

  static #formats = {};

  #colour(index) {
    return this.style(`--series-${(index % 4) + 1}`);
  }

  /** A waveform's extremes over whole cycles, for a view too wide to show one. */
  #envelope() {
    const { times, series, bucket } = this.lane;
    const slot = (at) => (series.every(({ low }) => low[at] === null) ? NaN : Math.floor(times[at] / bucket));
    const starts = [...times.keys()].filter((at) => !at || slot(at) !== slot(at - 1));
    const extremes = (pick, values) =>
      starts.map((start, index) => {
        const known = values.slice(start, starts[index + 1]).filter((value) => value !== null);
        return known.length ? pick(...known) : null;
      });
    const merge = ({ name, low, high }) => ({
      name,
      low: extremes(Math.min, low),
      high: extremes(Math.max, high.map((value, at) => value ?? low[at])),
    });
    return { ...this.lane, times: starts.map((at) => times[at]), series: series.map(merge) };
  }

  #columns() {
    const { times, series, limit } = this.drawn;
    const place = (value) =>
      limit && value !== null ? Math.log10(Math.max(value / limit, Lane.FLOOR)) : value;
    const extremes = series.flatMap(({ low, high }) => [
      low.map((value, column) => place(high[column] ?? value)),
      low.map(place),
    ]);
    return [times, ...extremes];
  }

  #options() {
    const { series, unit, limit, include = [] } = this.lane;
    const lone = (plot, row) =>
      plot.data[row].flatMap((value, at, all) =>
        value !== null && (all[at - 1] ?? all[at + 1] ?? null) === null ? [at] : [],
      );
    const line = (index) => {
      const stroke = this.#colour(index);
      let dots;
      const filter = (plot, row) => (dots ??= lone(plot, row));
      const points = { show: true, size: 3, fill: stroke, filter };
      // A slope would have a statistic rise before it did.
      const dash = series[index].name === "expected" ? [4 * uPlot.pxRatio, 3 * uPlot.pxRatio] : [];
      return { stroke, dash, width: 1.1, pxAlign: 0, points, ...(limit && { paths: uPlot.paths.stepped({ align: 1 }) }) };
    };
    const axis = {
      size: parseFloat(this.style("--axis")),
      font: `11px ${this.style("font-family")}`,
      stroke: this.style("--soft"),
      space: 15,
      gap: 6,
      ticks: { show: false },
      grid: { stroke: this.style("--grid"), width: 1 },
      values: (_, splits) => splits.map((value) => Lane.number(value, 6)),
    };
    let range = (_, min, max) => {
      if (min === null) return [0, 1];
      [min, max] = [Math.min(min, ...include), Math.max(max, ...include)];
      const least = Math.abs(max) * Lane.NARROWEST * (unit === "Hz" ? 0.1 : 1);
      const slack = Math.max(0, least - (max - min)) / 2;
      return uPlot.rangeNum(min - slack, max + slack, 0.1, true);
    };
    if (limit) {
      range = (_, min, max) => [Math.min(min ?? -1, -1), Math.max(max ?? 1, 1)];
      axis.splits = (_, __, min, max) => {
        const step = Math.ceil((max - min) / 2.9);
        const powers = [-2, -1, 0, 1, 2, 3].map((count) => count * step);
        return powers.filter((power) => power >= min && power <= max);
      };
      axis.values = (_, powers) => powers.map((p) => (p ? `${Lane.number(10 ** p, 3)}×` : "limit"));
    }
    return {
      width: this.box.clientWidth,
      height: this.box.clientHeight,
      padding: [10, 0, 10, 0],
      legend: { show: false },
      cursor: { show: false },
      scales: { x: { time: false }, y: { range } },
      axes: [{ show: false }, axis],
      series: [{}, ...series.flatMap((_, index) => [line(index), line(index)])],
      bands: series.map((_, index) => ({
        series: [2 * index + 1, 2 * index + 2],
        fill: `${this.#colour(index)}38`,
      })),
      hooks: { drawAxes: [this.backdrop], draw: limit ? [(plot) => this.#drawLimit(plot)] : [] },
    };
  }

  #drawLimit(plot) {
    const { ctx, bbox } = plot;
    const y = Math.round(plot.valToPos(0, "y", true));
    ctx.save();
    ctx.fillStyle = this.style("--critical");
    for (let x = 0; x < bbox.width; x += 8 * uPlot.pxRatio) {
      ctx.fillRect(bbox.left + x, y, 5 * uPlot.pxRatio, uPlot.pxRatio);
    }
    ctx.restore();
  }
}
