// Lanes, incidents and model updates on one zoomable time axis. docs/report.md has the interface.
// Needs uPlot, clock.js and lane.js.
"use strict";

class Timeline {
  static SHORTEST = 0.005; // Seconds in view.

  #lanes = [];
  #ticks = [];
  #zoomed = null;
  #all = false;
  #pointed = null;
  #stop = new AbortController();

  constructor(root, data) {
    this.root = root;
    root.classList.add("timeline");
    const top = addElement(root, "div", "tl-top");
    this.#addTools(addElement(top, "div", "tl-tools"));
    const strip = (title, name) => {
      const row = addElement(top, "div", "tl-row");
      addElement(row, "span", "", title);
      return addElement(row, "div", `tl-strip ${name}`);
    };
    this.axis = strip("Time", "tl-ticks");
    this.spans = strip("Events", "tl-spans");
    this.updates = strip("Models", "tl-updates");
    this.area = addElement(root, "div", "tl-lanes");
    this.body = addElement(this.area, "div");
    this.#listen();
    this.update(data);
  }

  /** Replaces the data. A zoomed view stays where it is; a whole view follows the data. */
  update(data) {
    this.data = data;
    this.clock = new Clock(data.countsSeconds, data.zone);
    this.width = this.root.clientWidth;
    const height = this.body.offsetHeight;
    this.body.style.minHeight = `${height}px`; // Or the page would scroll while it is empty.
    this.#lanes.forEach((lane) => lane.destroy());
    this.#lanes = [];
    this.body.replaceChildren();
    const computed = getComputedStyle(this.root);
    const known = {};
    this.style = (name) => (known[name] ??= computed.getPropertyValue(name).trim());
    for (const group of new Set(data.lanes.map((lane) => lane.group))) {
      const lanes = data.lanes.filter((lane) => lane.group === group);
      this.#addHeading(group, lanes);
      for (const lane of lanes.filter(({ minor }) => this.#all || !minor)) {
        this.#lanes.push(new Lane(this.body, lane, this.style, (plot) => this.#paint(plot)));
      }
    }
    this.body.style.minHeight = "";
    this.updates.parentElement.hidden = !data.updates.length;
    this.#draw();
    if (this.#pointed !== null) this.#read(this.#timeAt(this.#pointed));
  }

  /** Whether the user is pressing on it, which new data would interrupt. */
  get held() {
    return this.root.matches(":active");
  }

  /** The times in view. */
  get range() {
    const { start, end } = this.data;
    return this.#zoomed ?? [start, Math.max(end, start + Timeline.SHORTEST)];
  }

  /** Shows `from` to `to`, moved to lie within the data. With no times, shows all. */
  zoom(from = -Infinity, to = Infinity) {
    const { start, end } = this.data;
    const span = Math.max(to - from, Timeline.SHORTEST);
    const first = Math.max(start, Math.min((from + to - span) / 2, end - span));
    this.#zoomed = span < end - start ? [first, first + span] : null;
    this.#draw();
  }

  /** Zooms to the onset of an incident. */
  focus(id) {
    const incident = this.data.incidents.find((other) => other.id === id);
    const [started, detected] = [incident.started, incident.detected ?? incident.started];
    const margin = Math.max(detected - started, this.data.margin);
    this.zoom(started - margin, detected + margin);
  }

  destroy() {
    this.#stop.abort();
    this.sizes.disconnect();
    this.#lanes.forEach((lane) => lane.destroy());
    this.root.replaceChildren();
  }

  #addTools(tools) {
    this.caption = addElement(tools, "span", "tl-range");
    const tool = (text, name, onclick) =>
      Object.assign(addElement(tools, "button", "button", text), { ariaLabel: name, title: name, onclick });
    const pan = (share) => {
      const [from, to] = this.range;
      this.zoom(from + share * (to - from), to + share * (to - from));
    };
    tool("+", "Zoom in", () => this.#scale(0.5, 0.5));
    this.whenZoomed = [
      tool("−", "Zoom out", () => this.#scale(2, 0.5)),
      tool("←", "Earlier", () => pan(-0.5)),
      tool("→", "Later", () => pan(0.5)),
      tool("Show all", "Show all", () => this.zoom()),
    ];
  }

  #addHeading(group, lanes) {
    const heading = addElement(this.body, "div", "tl-group");
    addElement(heading, "h3", "", group);
    if (lanes.some((lane) => lane.limit)) {
      addElement(heading, "span", "soft", "Peaks as multiples of their limits. A brief excess, or one in changing weather, may open no incident.");
    }
    const hidden = lanes.filter((lane) => lane.minor).length;
    if (!hidden) return;
    const text = this.#all ? "Show fewer" : `Show ${hidden} more`;
    addElement(heading, "button", "", text).onclick = () => {
      this.#all = !this.#all;
      this.update(this.data);
      this.body.querySelector(".tl-group button").focus({ preventScroll: true });
    };
  }

  #listen() {
    const { signal } = this.#stop;
    const [cursor, selection] = ["tl-cursor", "tl-selection"].map((name) =>
      Object.assign(addElement(this.area, "div", name), { hidden: true }),
    );
    const on = (type, handler) => this.area.addEventListener(type, handler, { signal });
    const shareOf = (event) => {
      const { left, width } = this.axis.getBoundingClientRect();
      return Math.max(0, Math.min(1, (event.clientX - left) / width));
    };
    const place = (element, first, last) => {
      const { offsetWidth: width } = this.axis;
      element.style.left = `${this.area.offsetWidth - width * (1 - first)}px`;
      element.style.width = `${width * (last - first)}px`;
      element.hidden = false;
    };
    let grip = null;
    const dragged = (event) => [grip, shareOf(event)].sort((a, b) => a - b);
    const point = (event) => {
      if (grip !== null) place(selection, ...dragged(event));
      else if (!event.target.closest(".tl-plot")) return leave();
      place(cursor, shareOf(event), shareOf(event));
      this.#pointed = shareOf(event);
      this.#read(this.#timeAt(this.#pointed));
    };
    const leave = () => {
      grip = this.#pointed = null;
      cursor.hidden = selection.hidden = true;
      this.#read(null);
    };
    on("pointerdown", (event) => {
      if (event.button || !event.target.closest(".tl-plot")) return;
      grip = shareOf(event);
      this.area.setPointerCapture(event.pointerId);
      point(event);
    });
    on("pointermove", point);
    on("pointerup", (event) => {
      if (grip === null) return;
      const [first, last] = dragged(event);
      grip = null;
      selection.hidden = true;
      if ((last - first) * this.axis.offsetWidth < 6) return;
      leave();
      this.zoom(this.#timeAt(first), this.#timeAt(last));
    });
    on("pointercancel", leave);
    on("pointerleave", (event) => event.pointerType === "touch" || leave());
    on("dblclick", () => this.zoom());
    on("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // A trackpad's pinch comes with ctrlKey too.
      event.preventDefault();
      this.#scale(Math.exp(Math.max(-50, Math.min(50, event.deltaY)) / 100), shareOf(event));
    });
    const rebuild = () => this.update(this.data);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", rebuild, { signal });
    this.sizes = new ResizeObserver(() => {
      if (this.root.clientWidth !== this.width) requestAnimationFrame(() => signal.aborted || rebuild());
    });
    this.sizes.observe(this.root);
  }

  #timeAt(share) {
    const [from, to] = this.range;
    return from + share * (to - from);
  }

  #scale(factor, share) {
    const pivot = this.#timeAt(share);
    this.zoom(...this.range.map((time) => pivot + factor * (time - pivot)));
  }

  #read(time) {
    const [from, to] = this.range;
    this.caption.textContent =
      time === null ? this.clock.range(from, to) : `At ${this.clock.text(time, (to - from) / 1000)}`;
    this.#lanes.forEach((lane) => lane.read(time, from, to));
  }

  #draw() {
    const [from, to] = this.range;
    const { baseline, incidents, updates, end } = this.data;
    const percent = (time) => Math.max(0, Math.min(100, (100 * (time - from)) / (to - from)));
    const put = (strip, tag, className, text, first, last = first) => {
      if (last < from || first > to) return {};
      const element = addElement(strip, tag, className, text);
      element.style.left = `${percent(first)}%`;
      if (last > first) element.style.width = `${percent(last) - percent(first)}%`;
      return element;
    };
    [this.axis, this.spans, this.updates].forEach((strip) => strip.replaceChildren());
    const stripWidth = this.axis.offsetWidth;
    this.#ticks = this.clock.ticks(from, to, Math.max(2, stripWidth / (this.clock.countsSeconds ? 64 : 76)));
    for (const [time, text] of this.#ticks) {
      const crowded = ((100 - percent(time)) / 100) * stripWidth < 7 * text.length;
      if (!crowded) put(this.axis, "span", "", text, time);
    }
    if (baseline) put(this.spans, "span", "tl-span neutral", "Baseline", ...baseline);
    for (const { id, title, started, ended } of incidents) {
      const span = put(this.spans, "button", "tl-span critical", "", started, ended ?? end);
      if (!span.classList) continue;
      Object.assign(span, { title, onclick: () => this.focus(id) });
      const next = Math.min(to, ...incidents.map((other) => other.started).filter((time) => time > started));
      const room = ((percent(next) - percent(started)) / 100) * stripWidth;
      span.classList.toggle("roomy", room > 8 * title.length);
      addElement(span, "span", "", title).style.maxWidth = `${room}px`; // Or it runs under the next.
    }
    for (const { at, version, mode, reason } of updates) {
      const title = `Model ${version} (${mode.toUpperCase()}, ${reason}) at ${this.clock.text(at, 0.1)}`;
      put(this.updates, "span", "tl-update", "", at).title = title;
    }
    this.updates.classList.toggle("dense", this.updates.children.length > 40);
    this.whenZoomed.forEach((button) => (button.disabled = !this.#zoomed));
    this.#lanes.forEach((lane) => lane.show(from, to));
    this.caption.textContent = this.clock.range(from, to);
  }

  #paint(plot) {
    const { ctx, bbox } = plot;
    const { baseline, incidents, end } = this.data;
    const fill = (colour, opacity, first, last = first) => {
      const [left, right] = [first, last].map((time) => Math.round(plot.valToPos(time, "x", true)));
      if (right < bbox.left) return;
      const x = Math.max(left, bbox.left);
      const width = Math.min(Math.max(right - x, uPlot.pxRatio), bbox.width);
      Object.assign(ctx, { fillStyle: this.style(colour), globalAlpha: opacity });
      ctx.fillRect(x, 0, width, ctx.canvas.height);
    };
    ctx.save();
    this.#ticks.forEach(([time]) => fill("--grid", 1, time));
    if (baseline) fill("--soft", 0.08, ...baseline);
    for (const { started, detected, ended } of incidents) {
      fill("--critical", 0.06, started, ended ?? end);
      if (detected !== null) fill("--critical", 0.8, detected);
    }
    ctx.restore();
  }
}
