// Times as text, and the ticks of a time axis. A time is seconds since 1970.
"use strict";

class Clock {
  static DAY = 86400;
  static STEPS = [
    ...[1e-3, 1e-2, 0.1].flatMap((size) => [size, 2 * size, 5 * size]),
    ...[1, 60].flatMap((size) => [1, 2, 5, 10, 15, 30].map((count) => count * size)),
    ...[1, 2, 3, 6, 12, 24, 48, 168, 336].map((hours) => hours * 3600),
  ];

  static #formats = {};

  /** With `countsSeconds`, times are shown as plain seconds. A zone is a name, or `UTC+01:00`. */
  constructor(countsSeconds, zone) {
    this.countsSeconds = countsSeconds;
    this.zone = zone ?? "UTC";
    if (this.zone.startsWith("UTC")) return;
    try {
      this.format = Clock.#formats[zone] ??= new Intl.DateTimeFormat("en", { timeZone: zone, timeZoneName: "longOffset" });
    } catch {
      this.zone = "UTC"; // This browser does not know the zone.
    }
  }

  /** The seconds by which the zone's clocks are ahead of UTC. */
  offset(time) {
    const said = this.format?.format(time * 1000) ?? this.zone;
    const [, sign = "+", hours = 0, minutes = 0] = said.match(/([-+−])(\d\d):(\d\d)/) ?? [];
    return (sign === "+" ? 1 : -1) * (3600 * hours + 60 * minutes);
  }

  /** The time at which the zone's clocks show `local`. */
  fromLocal(local) {
    return local - this.offset(local - this.offset(local));
  }

  /** The zone as people are told it. */
  get name() {
    return this.zone.startsWith("UTC") ? this.zone : `${this.zone.split("/").at(-1).replaceAll("_", " ")} time`;
  }

  /** `time` in full, to about `precision` seconds. */
  text(time, precision) {
    if (this.countsSeconds) {
      const decimals = Math.min(4, Math.max(0, Math.ceil(-Math.log10(precision) - 1e-9)));
      return `${time.toFixed(decimals)} s`;
    }
    const length = precision < 1 ? 23 : precision < 60 ? 19 : 16;
    return new Date(Math.round((time + this.offset(time)) * 1000)).toISOString().slice(0, length).replace("T", " ");
  }

  range(from, to) {
    const precision = (to - from) / (this.countsSeconds ? 300 : 5);
    const [first, last] = [from, to].map((time) => this.text(time, precision));
    if (this.countsSeconds) return `${first} to ${last}`;
    return `${first} to ${last.replace(first.slice(0, 11), "")} ${this.name}`;
  }

  /** At most about `most` round times, each with its label. */
  ticks(from, to, most) {
    const least = (to - from) / most;
    const decade = 10 ** Math.floor(Math.log10(least));
    const steps = this.countsSeconds ? [1, 2, 5, 10].map((n) => n * decade) : Clock.STEPS;
    const step = steps.find((size) => size >= least);
    if (!step) return this.#months(from, to, least / (30 * Clock.DAY));
    const ticks = [];
    const shift = this.countsSeconds ? 0 : this.offset(from);
    for (let count = Math.ceil((from + shift) / step); count * step - shift <= to; count++) {
      const time = step > 3600 && !this.countsSeconds ? this.fromLocal(count * step) : count * step - shift;
      const text = this.text(time, step);
      if (this.countsSeconds) ticks.push([time, text]);
      else ticks.push([time, (time + this.offset(time)) % Clock.DAY ? text.slice(11) : text.slice(0, 10)]);
    }
    return ticks;
  }

  #months(from, to, least) {
    const step = [1, 2, 3, 6].find((size) => size >= least) ?? 12 * Math.ceil(least / 12);
    const year = new Date(from * 1000).getUTCFullYear();
    const ticks = [];
    for (let month = 0, time; (time = this.fromLocal(Date.UTC(year, month) / 1000)) <= to; month += step) {
      if (time >= from) ticks.push([time, this.text(time, Clock.DAY).slice(0, 7)]);
    }
    return ticks;
  }
}
