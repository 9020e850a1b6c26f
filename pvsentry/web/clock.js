// Times as text, and the ticks of a time axis. A time is seconds since 1970, shown in UTC.
"use strict";

class Clock {
  static DAY = 86400;
  static STEPS = [
    ...[1e-3, 1e-2, 0.1].flatMap((size) => [size, 2 * size, 5 * size]),
    ...[1, 60].flatMap((size) => [1, 2, 5, 10, 15, 30].map((count) => count * size)),
    ...[1, 2, 3, 6, 12, 24, 48, 168, 336].map((hours) => hours * 3600),
  ];

  /** With `countsSeconds`, times are shown as plain seconds. */
  constructor(countsSeconds) {
    this.countsSeconds = countsSeconds;
  }

  /** `time` in full, to about `precision` seconds. */
  text(time, precision) {
    if (this.countsSeconds) {
      const decimals = Math.min(4, Math.max(0, Math.ceil(-Math.log10(precision) - 1e-9)));
      return `${time.toFixed(decimals)} s`;
    }
    const length = precision < 1 ? 23 : precision < 60 ? 19 : 16;
    return new Date(Math.round(time * 1000)).toISOString().slice(0, length).replace("T", " ");
  }

  range(from, to) {
    const precision = (to - from) / (this.countsSeconds ? 300 : 5);
    const [first, last] = [from, to].map((time) => this.text(time, precision));
    if (this.countsSeconds) return `${first} to ${last}`;
    return `${first} to ${last.replace(first.slice(0, 11), "")} UTC`;
  }

  /** At most about `most` round times, each with its label. */
  ticks(from, to, most) {
    const least = (to - from) / most;
    const decade = 10 ** Math.floor(Math.log10(least));
    const steps = this.countsSeconds ? [1, 2, 5, 10].map((n) => n * decade) : Clock.STEPS;
    const step = steps.find((size) => size >= least);
    if (!step) return this.#months(from, to, least / (30 * Clock.DAY));
    const ticks = [];
    for (let count = Math.ceil(from / step); count * step <= to; count++) {
      const time = count * step;
      const text = this.text(time, step);
      if (this.countsSeconds) ticks.push([time, text]);
      else ticks.push([time, time % Clock.DAY ? text.slice(11) : text.slice(0, 10)]);
    }
    return ticks;
  }

  #months(from, to, least) {
    const step = [1, 2, 3, 6].find((size) => size >= least) ?? 12 * Math.ceil(least / 12);
    const year = new Date(from * 1000).getUTCFullYear();
    const ticks = [];
    for (let month = 0, time; (time = Date.UTC(year, month) / 1000) <= to; month += step) {
      if (time >= from) ticks.push([time, this.text(time, Clock.DAY).slice(0, 7)]);
    }
    return ticks;
  }
}
