"use strict";
// Charts through time, drawn by BokehJS. Names reach the page only as text nodes.
const SIMULATED = "#14579b", PUBLISHED = "#f7b267", SOFT = "#5b6675", RULE = "#e6e9ed", INK = "#1b2430";
const HOUR = 3600, DAY = 24 * HOUR;
const FONT = getComputedStyle(document.body).fontFamily;
const { unit: UNIT, money: MONEY } = document.body.dataset;
const BY_TOUCH = matchMedia("(pointer: coarse)").matches;
Bokeh.logger.set_level("warn");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function swatch(colour, label, className = "") {
  const box = element("i", className);
  box.style.setProperty("--colour", colour);
  return element("span", "", box, label);
}

function number(value, digits = 2, { prefix = "", signed = false } = {}) {
  if (!Number.isFinite(value)) return "\u2013";
  const rounded = Number(value.toFixed(digits));
  const shown = Math.abs(rounded).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${rounded < 0 ? "\u2212" : signed && rounded ? "+" : ""}${prefix}${shown}`;
}
const signed = (value) => number(value, 2, { signed: true });
const money = (value) => number(value, 2, { prefix: MONEY });

function bytesOf(text) {
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/** Replace each array that packing.py packed, at any depth, by its numbers or names. */
async function unpack(value) {
  if (value === null || typeof value !== "object" || typeof value[0] === "string") return value;
  if (typeof value.packed !== "string") {
    await Promise.all(Object.keys(value).filter((key) => typeof value[key] === "object")
      .map(async (key) => { value[key] = await unpack(value[key]); }));
    return value;
  }
  const deflated = Uint8Array.fromBase64?.(value.packed) ?? bytesOf(atob(value.packed));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 4, numbers = new Float64Array(count), scale = 10 ** value.digits;
  for (let at = 0, sum = 0; at < count; at++) {
    const step = bytes[at] | bytes[count + at] << 8 | bytes[2 * count + at] << 16 | bytes[3 * count + at] << 24;
    sum = (sum + (step >>> 1 ^ -(step & 1))) | 0;
    numbers[at] = sum === -0x80000000 ? NaN : sum / scale;
  }
  return value.names ? new Array(count).fill().map((_, at) => value.names[numbers[at]]) : numbers;
}

/** Times are seconds since 1970, and are shown on the market's clock whatever the reader's is. */
class Clock {
  constructor({ first, after, offsets }) {
    this.times = after.map((seconds) => first + seconds);
    this.offsets = offsets;
  }

  offset(time) { return (this.offsets.findLast(([since]) => since <= time) ?? this.offsets[0])[1]; }

  wall(time) { return new Date(1000 * (time + this.offset(time))).toISOString(); }

  stamp(time) { return this.wall(time).slice(0, 16).replace("T", " "); }

  /** With the offset where the clock changes, so that an hour that comes twice is told apart. */
  iso(time) {
    const offset = this.offset(time), size = new Date(1000 * Math.abs(offset)).toISOString().slice(11, 16);
    return this.wall(time).slice(0, 16) + (this.offsets.length > 1 ? `${offset < 0 ? "-" : "+"}${size}` : "");
  }

  day(time) {
    const wall = this.wall(time), month = 3 * (wall.slice(5, 7) - 1);
    return `${wall.slice(8, 10)} ${"JanFebMarAprMayJunJulAugSepOctNovDec".slice(month, month + 3)}`;
  }

  ticks(start, end, most) {
    const steps = [300, 900, 1800, ...[1, 2, 3, 6, 12].map((n) => n * HOUR), ...[1, 2, 4, 7, 14, 28, 91].map((n) => n * DAY)];
    const least = Math.min(this.times[1] - this.times[0] || 0, DAY);
    const step = steps.find((each) => each >= 0.9 * least && (end - start) / each <= most) ?? 364 * DAY, ticks = new Map();
    const first = start + this.offset(start), unit = Math.min(step, DAY);
    for (let wall = Math.ceil(first / unit) * unit; wall <= end + this.offset(end); wall += step) {
      const time = wall - this.offset(wall - this.offset(start)), hour = this.wall(time).slice(11, 16);
      ticks.set(time, wall % DAY === 0 ? this.day(time) : ticks.size ? hour : `${this.day(time)} ${hour}`);
    }
    return ticks;
  }

  /** The place of the last time that is not after this one, or of the first. */
  place(time) {
    let low = 0;
    for (let high = this.times.length - 1; low < high;) {
      const middle = (low + high + 1) >> 1;
      if (this.times[middle] <= time) low = middle; else high = middle - 1;
    }
    return low;
  }
}

/** A Bokeh figure in a box, with a line of notes above it and a tip that follows the pointer. */
class Canvas {
  constructor(box, height, options) {
    this.box = box;
    this.tip = element("div", "tip");
    this.tip.hidden = true;
    this.area = element("div", "area");
    this.area.style.height = `${height}px`;
    this.unit = element("span");
    this.remark = element("span", "remark");
    const synthetic = element("span", "made-up", box.closest("figure").dataset.mark ?? "");
    box.append(element("div", "above", this.unit, this.remark, synthetic), this.area, this.tip);
    this.figure = Bokeh.Plotting.figure({
      height, sizing_mode: "stretch_width", tools: [], toolbar_location: null, outline_line_color: null,
      x_range: new Bokeh.Range1d(), y_range: new Bokeh.Range1d(), context_menu: null, ...options,
    });
    this.on("mouseleave", () => { this.tip.hidden = true; });
    // Printing gives Bokeh no time to draw at the paper's width, so a copy is scaled to it.
    addEventListener("beforeprint", () => {
      box.querySelector(".printed")?.remove();
      if (!this.view || !this.area.clientWidth) return;
      const copy = this.view.export("png").canvas;
      copy.className = "printed";
      copy.removeAttribute("style");
      box.append(copy);
    });
  }

  on(name, react) {
    const before = this.figure.js_event_callbacks;
    this.figure.setv({ js_event_callbacks: { ...before, [name]: [...(before[name] ?? []), { execute: react }] } }, { silent: true });
  }

  /** A glyph whose properties are the columns of `data`, and otherwise the constants of `style`. */
  add(kind, data, style = {}) {
    const fields = Object.keys(data).map((field) => [field, { field }]);
    const constants = Object.entries(style).map(([key, value]) => [key, key === "text_font" ? { value } : value]);
    return this.figure.add_glyph(new Bokeh[kind](Object.fromEntries([...fields, ...constants])), new Bokeh.ColumnDataSource({ data }));
  }

  async show() {
    this.view = await Bokeh.Plotting.show(this.figure, this.area);
    this.box.dataset.drawn = "";
  }

  point({ sx, sy }, title, rows) {
    this.tip.replaceChildren(element("b", "", title), ...rows.map(([label, value]) => element("div", "", label, element("span", "", value))));
    this.tip.hidden = false;
    const width = this.tip.offsetWidth;
    this.tip.style.left = `${Math.max(0, sx + 14 + width > this.box.clientWidth ? sx - 14 - width : sx + 14)}px`;
    this.tip.style.top = `${sy + 4}px`;
  }
}

/** The known values of some arrays, in order. */
function sorted(...arrays) {
  const all = new Float64Array(arrays.reduce((count, values) => count + values.length, 0));
  let count = 0;
  for (const values of arrays) for (let at = 0; at < values.length; at++) if (Number.isFinite(values[at])) all[count++] = values[at];
  return all.subarray(0, count).sort();
}

/** The places worth drawing: the least and greatest of each few, and any gap. A finer stroke only takes longer. */
function outline(values, first, last) {
  const kept = [], step = Math.ceil((last - first + 1) / 600);
  for (let from = first; from <= last; from += step) {
    let [low, high, gap] = [from, from, from];
    for (let at = from; at <= Math.min(from + step - 1, last); at++) {
      if (Number.isNaN(values[at])) gap = at;
      if (values[at] < values[low] || Number.isNaN(values[low])) low = at;
      if (values[at] > values[high] || Number.isNaN(values[high])) high = at;
    }
    kept.push(...new Set([low, high, ...(Number.isNaN(values[gap]) ? [gap] : [])].sort((a, b) => a - b)));
  }
  return kept;
}

/** Lines have values, a colour and a label. `kind` is "lines", "stacked", or "paired": the first is a band. */
class TimePlot extends Canvas {
  constructor(box, clock, lines, { unit, kind = "lines", height = 190, span = null, snaps = false }) {
    super(box, height, { min_border_left: 52, min_border_right: 16, min_border_top: 10 });
    Object.assign(this, { clock, kind, snaps, renderers: [], strokes: [] });
    const { figure } = this, { times } = clock, margin = times.length > 1 ? (times.at(-1) - times[0]) / 100 : HOUR;
    this.whole = span ?? [times[0] - margin, times.at(-1) + margin];
    this.unit.textContent = unit;
    this.zoom(...this.whole);
    figure.x_range.min_interval = 900;
    for (const [axis, colour] of [[figure.xaxis, "#9aa4b1"], [figure.yaxis, null]]) {
      axis.major_label_text_font = FONT;
      axis.major_label_text_font_size = "12px";
      axis.major_label_text_color = SOFT;
      axis.minor_tick_line_color = null;
      axis.major_tick_in = 0;
      axis.axis_line_color = axis.major_tick_line_color = colour;
    }
    figure.xgrid.visible = false;
    figure.ygrid.grid_line_color = RULE;
    figure.xaxis.ticker = this.ticker = new Bokeh.FixedTicker({ ticks: [] });
    figure.yaxis.ticker = new Bokeh.BasicTicker({ desired_num_ticks: 4 });
    figure.yaxis.formatter = new Bokeh.NumeralTickFormatter({ format: "0,0.[000]" });
    figure.ygrid.ticker = figure.yaxes[0].ticker;
    if (!BY_TOUCH) figure.add_tools(new Bokeh.BoxZoomTool({ dimensions: "width" }));
    this.cursor = new Bokeh.Span({ dimension: "height", line_color: INK, line_dash: [4, 3], location: null });
    figure.add_layout(this.cursor);
    figure.x_range.change.connect(() => this.fit());
    this.on("rangesupdate", () => this.fit());  // a drag ends by putting the vertical axis back as it was
    this.on("doubletap", () => this.zoom(...this.whole));
    this.on("mousemove", (event) => {
      const at = this.placeAt(event.x), digits = kind === "stacked" ? 0 : 2;
      const rows = this.lines.map(({ values, colour, label }) => [swatch(colour, label), number(values[at], digits)]);
      if (Number.isFinite(event.x)) this.point(event, clock.stamp(times[at]), rows);
    });
    this.draw(lines);
  }

  zoom(start, end) { this.figure.x_range.setv({ start, end }); }

  /** Keep two plots on the same times. Setting a range to what it is changes nothing, so this ends. */
  follow(other) {
    for (const [from, to] of [[this, other], [other, this]]) {
      const range = from.figure.x_range;
      range.change.connect(() => to.zoom(range.start, range.end));
    }
  }

  get zoomed() { return this.figure.x_range.start > this.whole[0] || this.figure.x_range.end < this.whole[1]; }

  /** The time nearest the pointer. If the plot snaps, the highest within a few pixels, as a spike is thin. */
  placeAt(x) {
    const { times } = this.clock, { start, end } = this.figure.x_range, reach = 5 * (end - start) / this.area.clientWidth;
    let best = this.clock.place(x);
    if (times[best + 1] - x < x - times[best]) best += 1;
    const values = this.lines[0]?.values;
    for (let at = this.clock.place(x - reach) + 1; this.snaps && times[at] <= x + reach; at++) {
      if (values[at] > values[best] || Number.isNaN(values[best])) best = at;
    }
    return best;
  }

  draw(lines) {
    const { figure, clock: { times } } = this, others = figure.renderers.filter((each) => !this.renderers.includes(each));
    this.lines = lines;
    this.outlines = lines.map((line) => line.values);
    figure.renderers = [];
    this.strokes = [];
    if (this.kind === "stacked") {
      this.outlines = [Math.max, Math.min].map((side) => lines.reduce((below, { values, colour }) => {
        const above = below.map((base, at) => base + side(values[at] || 0, 0));
        if (above.some((top, at) => top !== below[at])) this.add("VArea", { x: times, y1: below, y2: above }, { fill_color: colour });
        return above;
      }, new Float64Array(times.length)));
    } else {
      lines.forEach(({ values, colour }, place) => {
        const band = this.kind === "paired" && place === 0 && lines.length > 1;
        this.strokes.push(this.add("Line", { x: [], y: [] }, { line_color: colour, line_width: band ? 3.2 : 1.3, line_join: "bevel" }));
        const dotted = (at) => times.length <= 24 || !(Number.isFinite(values[at - 1]) || Number.isFinite(values[at + 1]));
        const dots = [...values.keys()].filter((at) => Number.isFinite(values[at]) && dotted(at));
        if (dots.length) this.add("Scatter", { x: dots.map((at) => times[at]), y: dots.map((at) => values[at]) }, { fill_color: colour, line_color: null, size: band ? 9 : 4 });
      });
    }
    this.renderers = figure.renderers;
    figure.renderers = [...this.renderers, ...others];
    this.fit();
  }

  /** Fit the axes to what is in sight. Until the reader zooms, rare spikes may not flatten all the rest. */
  fit() {
    const { figure, clock } = this, { start, end } = figure.x_range;
    const ticks = clock.ticks(start, end, Math.max(3, this.box.clientWidth / 95));
    this.ticker.ticks = [...ticks.keys()];
    figure.xaxis.major_label_overrides = ticks;
    const [first, last] = [clock.place(start), clock.place(end) + 1];
    this.strokes.forEach((stroke, line) => {
      const { values } = this.lines[line], kept = outline(values, first, Math.min(last, values.length - 1));
      stroke.data_source.data = { x: kept.map((at) => clock.times[at]), y: kept.map((at) => values[at]) };
    });
    const seen = sorted(...this.outlines.map((values) => values.subarray(first, last)));
    let [low, high] = seen.length ? [seen[0], seen.at(-1)] : [0, 0];
    const [under, over] = [0.01, 0.99].map((share) => seen[Math.floor(share * seen.length)]), reach = Math.max(over - under, 10);
    const cut = this.kind !== "stacked" && !this.zoomed && seen.length >= 100 && high - low >= 3 * reach;
    this.remark.textContent = cut ? `The axis is cut: values run from ${number(low)} to ${number(high)}. Zoom in to see them.` : "";
    if (cut) [low, high] = [Math.max(low, under - reach / 2), Math.min(high, over + reach / 2)];
    const pad = high - low < 1 ? 1 : (high - low) / (this.snaps ? 9 : 14);
    figure.y_range.setv({ start: low >= 0 && this.kind === "stacked" ? 0 : low - (low >= 0 && high - low < 1 ? Math.min(pad, low + 0.1) : pad), end: high + pad });
    this.onFit?.(high);
  }
}

/** One at a time, so that the top of the page answers while those below are drawn. */
async function drawPlots() {
  for (const box of document.querySelectorAll(".plot[data-plot]")) {
    const plot = await unpack(JSON.parse(box.dataset.plot));
    const labels = [...box.closest("figure").querySelectorAll(".legend > span")].map((each) => each.textContent);
    const lines = plot.lines.map((line, place) => ({ ...line, label: labels[place] ?? plot.unit }));
    await new TimePlot(box, new Clock(plot.clock), lines, plot).show();
  }
}
