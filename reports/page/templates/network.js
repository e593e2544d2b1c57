"use strict";
// The network in one interval: nodes coloured by a value, and lines that matter marked.
const COLOURS = ["#17508f", "#4a8cc7", "#a9cbe6", "#e9e9e4", "#f6c08a", "#e07b35", "#a3301b"];
const MARKS = {
  missed: { label: "Missed: published as binding, or priced as if it were", colour: "#c2188f" },
  mispriced: { label: "Binds in the replay, at another price than is implied", colour: "#7a3fd1" },
  asIfOut: { label: "Priced as if it were out", colour: "#0c8a4d", dashed: true },
  binding: { label: "Binds in the replay", colour: INK },
  out: { label: "Out of service in the inputs", colour: "#7d8794", dashed: true, plain: true },
};
const MOST_LABELS = 6;
const FEW_BUSES = 30; // so few that each is named, and is large enough to lie over a marked line

/** Six bounds between seven colours, about zero or the median. They grow by steps, so that small ones show. */
function classes(values, aboutZero) {
  const known = sorted(...values), median = aboutZero ? 0 : known[known.length >> 1] ?? 0;
  const distances = known.map((value) => Math.abs(value - median)).sort();
  const top = Math.max(distances[Math.ceil(0.98 * (known.length - 1))] ?? 0, 0.4) / 1.5;
  const most = [5, 2, 1].map((digit) => digit * 10 ** Math.floor(Math.log10(top))).find((each) => each <= top);
  const steps = [most / 20, most / 5, most].map((step) => Math.max(Number(step.toPrecision(1)), 0.01));
  const digits = steps[0] >= 1 ? 0 : 2, centre = Number(median.toFixed(digits));
  return { bounds: [...steps.map((step) => centre - step).reverse(), ...steps.map((step) => centre + step)], digits };
}

class NetworkMap extends Canvas {
  constructor(box, network, { describe, choose }) {
    super(box, network.buses.length < 12 ? 300 : Math.min(500, 1.1 * box.clientWidth), { x_axis_location: null, y_axis_location: null, min_border: 0, background_fill_color: "#fafbfc" });
    const { figure } = this, { x, y, lines, ends, places, buses } = this.network = network;
    this.lineAt = new Map(lines.map((name, place) => [name, place]).reverse());
    this.flowgates = new Map(network.flowgates);
    this.size = Math.min(22, 1.5 + 120 / Math.sqrt(buses.length));
    const end = (axis, side) => ends.subarray(side * lines.length, (side + 1) * lines.length).map((bus) => axis[bus]);
    this.segments = { x0: end(x, 0), y0: end(y, 0), x1: end(x, 1), y1: end(y, 1) };
    figure.grid.visible = false;
    const dense = buses.length > 5000, dots = () => ({ x: [], y: [] }), strokes = () => ({ x0: [], y0: [], x1: [], y1: [] });
    const lettering = { text_font: FONT, text_font_size: "12px", text_align: "center", text_baseline: "middle" };
    // One path with gaps is drawn far faster than a stroke for each line.
    const path = (from, to) => new Float64Array(3 * lines.length).map((_, at) => (at % 3 === 2 ? NaN : (at % 3 ? to : from)[Math.floor(at / 3)]));
    const { x0, y0, x1, y1 } = this.segments;
    this.add("Line", { x: path(x0, x1), y: path(y0, y1) }, { line_color: "#b9c0c9", line_width: dense ? 0.5 : 1 });
    this.dots = COLOURS.map(() => this.add("Scatter", dots(), { size: this.size, marker: dense ? "square" : "circle", line_color: dense ? null : "#00000055", line_width: 0.6 }));
    this.marks = Object.fromEntries(Object.entries(MARKS).reverse().map(([kind, { colour, dashed, plain }]) => [
      kind, this.add("Segment", strokes(), { line_color: colour, line_width: plain ? 2 : 4, line_dash: dashed ? [5, 3] : [] }),
    ]));
    if (buses.length <= FEW_BUSES) figure.renderers = [...figure.renderers.filter((each) => !this.dots.includes(each)), ...this.dots];
    this.ring = this.add("Scatter", dots(), { size: this.size + 10, fill_color: null, line_color: INK, line_width: 1.5 });
    this.leaders = this.add("Segment", { ...strokes(), line_color: [] });
    this.labels = this.add("Text", { ...dots(), text: [], text_color: [] }, {
      ...lettering, text_font_style: "bold", background_fill_color: "white", background_fill_alpha: 0.9, padding: 2,
    });
    if (buses.length <= FEW_BUSES) this.add("Text", { x, y, text: buses }, { ...lettering, y_offset: this.size / 2 + 15, text_color: SOFT });
    const wheel = new Bokeh.WheelZoomTool({ modifiers: { ctrl: true } });
    figure.add_tools(wheel, ...(BY_TOUCH ? [] : [new Bokeh.PanTool()]));
    figure.toolbar.active_scroll = wheel;
    this.drawn = [...places.keys()].filter((node) => Number.isFinite(x[places[node]]));
    this.labelled = [];
    this.marked = [];
    this.shown = [];
    this.on("mousemove", (event) => {
      const node = this.nodeAt(event), line = node === undefined ? this.lineNear(event) : undefined;
      if (node !== undefined) this.point(event, ...describe(node));
      else if (line !== undefined) this.point(event, lines[line], [["From", buses[ends[line]]], ["To", buses[ends[lines.length + line]]]]);
      else this.tip.hidden = true;
    });
    this.on("tap", (event) => { const node = this.nodeAt(event); if (node !== undefined) choose(node); });
    this.on("doubletap", () => this.showAll());
    figure.y_range.change.connect(() => this.label());
    let width = box.clientWidth;
    new ResizeObserver(() => { if (box.clientWidth && box.clientWidth !== width) { width = box.clientWidth; this.showAll(); } }).observe(box);
    this.showAll();
  }

  get perPixel() { return (this.figure.y_range.end - this.figure.y_range.start) / this.figure.height; }

  /** Of nodes at one place, the one drawn on top. */
  nodeAt({ x, y }) {
    let best, least = (this.size / 2 + 3) * this.perPixel;
    for (const node of this.shown) {
      const bus = this.network.places[node], distance = Math.hypot(this.network.x[bus] - x, this.network.y[bus] - y);
      if (distance <= least) [best, least] = [node, distance];
    }
    return best;
  }

  lineNear({ x, y }) {
    const { x0, y0, x1, y1 } = this.segments, reach = 4 * this.perPixel;
    const line = x0.findIndex((_, at) => {
      const [dx, dy] = [x1[at] - x0[at], y1[at] - y0[at]];
      const along = Math.max(0, Math.min(1, ((x - x0[at]) * dx + (y - y0[at]) * dy) / (dx * dx + dy * dy)));
      return Math.hypot(x0[at] + along * dx - x, y0[at] + along * dy - y) <= reach;
    });
    return line < 0 ? undefined : line;
  }

  /** Show these buses, with a step across as long as a step up. */
  showBuses(buses, least = 0.01) {
    const bounds = (axis) => buses.reduce(([low, high], bus) => (Number.isFinite(axis[bus]) ? [Math.min(low, axis[bus]), Math.max(high, axis[bus])] : [low, high]), [Infinity, -Infinity]);
    const [[left, right], [bottom, top]] = [this.network.x, this.network.y].map(bounds), margin = 3 * this.size + 24;
    const perPixel = Math.max((right - left) / (this.box.clientWidth - margin), Math.max(top - bottom, least) / (this.figure.height - margin));
    if (left <= right) this.centre((left + right) / 2, (bottom + top) / 2, perPixel);
  }

  centre(x, y, perPixel) {
    const [across, up] = [this.box.clientWidth, this.figure.height].map((pixels) => pixels * perPixel / 2);
    this.figure.x_range.setv({ start: x - across, end: x + across });
    this.figure.y_range.setv({ start: y - up, end: y + up });
  }

  showAll() { this.showBuses([...this.network.buses.keys()]); }

  showMarks() {
    const { ends, lines, buses } = this.network;
    this.showBuses(this.marked.flatMap((line) => [ends[line], ends[lines.length + line]]), Math.min(1, 5 / Math.sqrt(buses.length)));
  }

  scale(factor) {
    const { x_range: across, y_range: up } = this.figure;
    this.centre((across.start + across.end) / 2, (up.start + up.end) / 2, this.perPixel * factor);
  }

  /** Colour the nodes, and return the legend's entries. `scale` holds the arrays that set the colours. */
  colour(values, scale, aboutZero) {
    const { x, y, places } = this.network, { bounds, digits } = classes(scale, aboutZero);
    const groups = COLOURS.map(() => []), order = [3, 2, 4, 1, 5, 0, 6]; // the extremes on top
    for (const node of this.drawn) {
      if (Number.isFinite(values[node])) groups[bounds.filter((bound, at) => (at < 3 ? values[node] >= bound - 1e-6 : values[node] > bound + 1e-6)).length].push(node);
    }
    order.forEach((group, layer) => {
      const buses = groups[group].map((node) => places[node]);
      this.dots[layer].glyph.fill_color = COLOURS[group];
      this.dots[layer].data_source.data = { x: buses.map((bus) => x[bus]), y: buses.map((bus) => y[bus]) };
    });
    this.shown = order.flatMap((group) => groups[group]);
    const texts = bounds.map((bound) => number(bound, digits, { signed: aboutZero }));
    const range = (group) => (group === 0 ? `under ${texts[0]}` : group === 6 ? `over ${texts[5]}` : `${texts[group - 1]} to ${texts[group]}`);
    return COLOURS.flatMap((colour, group) => (groups[group].length ? [swatch(colour, range(group), "dot")] : []));
  }

  linesOf(name) {
    return (this.flowgates.get(name) ?? [name]).map((each) => this.lineAt.get(each)).filter((line) => line !== undefined);
  }

  /** `marks` are each a kind, a name and any remark, the weightiest first. Returns the legend's entries. */
  mark(marks) {
    const found = marks.map(([kind, name, remark]) => ({ kind, name, remark, lines: this.linesOf(name) })).filter(({ lines }) => lines.length);
    const named = found.filter(({ kind, name }, at) => !MARKS[kind].plain && found.findIndex((each) => each.name === name) === at);
    this.marked = named.flatMap(({ lines }) => lines);
    this.labelled = named.slice(0, MOST_LABELS);
    this.label();
    return Object.entries(MARKS).flatMap(([kind, { label, colour, dashed }]) => {
      const lines = [...named, ...found.filter((each) => MARKS[each.kind].plain)].filter((each) => each.kind === kind).flatMap((each) => each.lines);
      this.marks[kind].data_source.data = Object.fromEntries(Object.entries(this.segments).map(([key, values]) => [key, lines.map((line) => values[line])]));
      return lines.length ? [swatch(colour, label, dashed ? "dashed" : "solid")] : [];
    });
  }

  /** Each label stands off its line, at the first place around it that is in sight and covers no other. */
  label() {
    const { x0, y0, x1, y1 } = this.segments, { perPixel } = this, { x_range: across, y_range: up } = this.figure;
    const middles = this.labelled.map(({ lines: [line] }) => ({ x: (x0[line] + x1[line]) / 2, y: (y0[line] + y1[line]) / 2, half: 14 * perPixel }));
    const taken = [...middles], placed = this.labelled.map(({ kind, name, remark }, at) => {
      const text = (name.length > 30 ? `${name.slice(0, 29)}\u2026` : name) + (remark ? ` ${remark}` : "");
      const half = (4.2 * text.length + 4) * perPixel, middle = middles[at];
      const spots = [34, 62, 90].flatMap((pixels) => [[1, 1], [-1, 1], [1, -1], [-1, -1]].map(([right, above]) => (
        { x: middle.x + right * (half + 14 * perPixel), y: middle.y + above * pixels * perPixel, half })));
      const inSight = ({ x, y }) => x - half > across.start && x + half < across.end && y - 10 * perPixel > up.start && y + 10 * perPixel < up.end;
      const clear = ({ x, y }) => taken.every((other) => Math.abs(other.x - x) > half + other.half || Math.abs(other.y - y) > 22 * perPixel);
      taken.push(spots.find((spot) => inSight(spot) && clear(spot)) ?? spots.find(inSight) ?? spots[0]);
      return { ...taken.at(-1), text, colour: MARKS[kind].colour };
    });
    const [x, y, text, colours] = ["x", "y", "text", "colour"].map((key) => placed.map((each) => each[key]));
    this.labels.data_source.data = { x, y, text, text_color: colours };
    this.leaders.data_source.data = { x0: middles.map((each) => each.x), y0: middles.map((each) => each.y), x1: x, y1: y, line_color: colours };
  }

  select(node) {
    const bus = this.network.places[node], drawn = bus >= 0 ? [bus] : [];
    this.ring.data_source.data = { x: drawn.map((each) => this.network.x[each]), y: drawn.map((each) => this.network.y[each]) };
  }
}
