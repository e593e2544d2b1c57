"use strict";
// Ties the explorer's charts, network and tables to one chosen interval and node.
const MEASURES = {
  error: { title: "Mean absolute error over all nodes", label: "Error", top: "worst", colour: "#bd4a26" },
  shadow_price: { title: "Congestion: the sum of the shadow prices", label: "Shadow prices", top: "most congested", colour: "#8a64b5" },
  energy_price: { title: "Energy price", label: "Energy price", top: "dearest", colour: "#3f9b7a" },
};
const MOST_SUGGESTIONS = 300;
const byId = (id) => document.getElementById(id);

function button(label, react) {
  const made = element("button", "control", label);
  made.type = "button";
  made.addEventListener("click", react);
  return made;
}

class Explorer {
  constructor(data) {
    Object.assign(this, { data, clock: new Clock(data.clock), measure: MEASURES[data.measure], values: data.periods[data.measure] });
    this.nodeAt = new Map(data.nodes.map((name, place) => [name, place]));
    this.colouring = data.measure === "error" && this.values.some((error) => error > 0) ? "Error" : "Simulated price";
    this.node = data.charted[0];
    this.makeCharts();
    this.makeControls();
    if (data.network) this.makeMap(); else byId("network").remove();
    this.open(data.snapshots[0].period, { atWorst: true });
  }

  makeCharts() {
    const { data, clock, measure, values } = this, line = { values, colour: measure.colour, label: measure.label };
    byId("overview-title").textContent = measure.title;
    this.overview = new TimePlot(byId("overview"), clock, [line], { unit: UNIT, height: 150, snaps: true });
    const shared = { unit: UNIT, kind: "paired", span: this.overview.whole };
    this.chart = new TimePlot(byId("node-plot"), new Clock(data.series_clock), [], shared);
    this.chart.follow(this.overview);
    const periods = data.snapshots.map((each) => each.period), x = periods.map((period) => clock.times[period]);
    const rings = this.overview.add("Scatter", { x, y: x }, { size: 16, fill_color: "white", line_color: INK });
    const numbers = this.overview.add("Text", { x, y: x, text: periods.map((_, place) => String(place + 1)) }, {
      text_font: FONT, text_font_size: "10px", text_color: INK, text_align: "center", text_baseline: "middle",
    });
    const source = rings.data_source = numbers.data_source;
    this.overview.onFit = (highest) => {
      source.data = { ...source.data, y: periods.map((period) => Math.min(values[period], highest)) };
      byId("whole-period").hidden = !this.overview.zoomed;
    };
    this.overview.fit();
    this.overview.on("tap", ({ x: time, sy }) => {
      const { x_scale: across, y_scale: up } = this.overview.view.frame;
      const hit = x.findIndex((each, place) => Math.hypot(across.compute(each) - across.compute(time), up.compute(source.data.y[place]) - sy) <= 8);
      this.open(hit < 0 ? this.overview.placeAt(time) : periods[hit], { atWorst: true });
    });
    this.chart.on("tap", ({ x: time }) => this.open(clock.place(this.chart.clock.times[this.chart.placeAt(time)])));
  }

  makeControls() {
    const { data, clock } = this, input = byId("node"), click = (id, react) => byId(id).addEventListener("click", react);
    this.choices = data.snapshots.map(({ period }, place) => button(
      `${place + 1} \u00b7 ${clock.day(clock.times[period])} ${clock.stamp(clock.times[period]).slice(11)}`, () => this.open(period, { atWorst: true }),
    ));
    const apart = this.values.length >= 4 * data.snapshots.length ? ", some way apart" : "";
    byId("choices").append(element("span", "note", `The ${this.measure.top} intervals${apart}:`), ...this.choices);
    click("earlier", () => this.open(this.interval.period - 1));
    click("later", () => this.open(this.interval.period + 1));
    click("whole-period", () => this.overview.zoom(...this.overview.whole));
    click("around", () => {
      const time = clock.times[this.interval.period], reach = Math.max(3 * HOUR, 12 * data.seconds), [first, last] = this.overview.whole;
      this.overview.zoom(Math.max(first, time - reach), Math.min(last, time + reach));
    });
    const suggest = () => {
      const typed = input.value.toLowerCase(), all = new Set([...Array.from(data.charted, (node) => data.nodes[node]), ...(typed ? data.nodes : [])]);
      const names = [...all].filter((name) => name.toLowerCase().includes(typed)).slice(0, MOST_SUGGESTIONS);
      byId("node-names").replaceChildren(...names.map((name) => new Option("", name)));
    };
    // Emptied on entry, because a browser suggests only what matches the text.
    input.addEventListener("focus", () => { input.value = ""; suggest(); });
    input.addEventListener("blur", () => { input.value = data.nodes[this.node]; });
    input.addEventListener("input", () => (this.nodeAt.has(input.value) ? this.choose(this.nodeAt.get(input.value)) : suggest()));
    input.addEventListener("change", () => {
      const typed = input.value.trim().toLowerCase(), holding = data.nodes.filter((name) => typed && name.toLowerCase().includes(typed));
      const meant = holding.length === 1 ? holding[0] : holding.find((name) => name.toLowerCase() === typed);
      const node = this.nodeAt.get(input.value) ?? this.nodeAt.get(meant) ?? -1;
      if (node >= 0) this.choose(node); else if (input.value) byId("node-note").textContent = `No node is named ${input.value}.`;
    });
    for (const row of document.querySelectorAll("tr[data-period]")) {
      const open = () => { this.open(Number(row.dataset.period), { atWorst: true }); byId("interval").scrollIntoView(); };
      row.tabIndex = 0;
      row.addEventListener("click", open);
      row.addEventListener("keydown", ({ key }) => key === "Enter" && open());
    }
  }

  makeMap() {
    const describe = (node) => {
      const [ours, theirs] = this.interval.prices(node) ?? [];
      const rows = [["Simulated", number(ours)], ["Published", number(theirs)], ["Error", signed(ours - theirs)]];
      return [this.data.nodes[node], this.data.scored ? rows : rows.slice(0, 1)];
    };
    const map = this.map = new NetworkMap(byId("map"), this.data.network, { describe, choose: (node) => this.choose(node) });
    const names = this.data.scored ? ["Error", "Simulated price", "Published price"] : ["Simulated price"];
    this.colourings = names.map((name) => button(name, () => { this.colouring = name; this.paint(); }));
    if (this.data.scored) byId("colouring").append(element("span", "note", "Colour by"), ...this.colourings);
    const moves = { closer: () => map.scale(1 / 2), farther: () => map.scale(2), "to-marks": () => map.showMarks(), "to-all": () => map.showAll() };
    for (const [id, move] of Object.entries(moves)) byId(id).addEventListener("click", move);
  }

  /** With `atWorst`, the node changes too, unless the reader has chosen one. */
  open(period, { atWorst = false } = {}) {
    const { data, clock, values } = this, time = clock.times[period];
    const interval = this.interval = new Interval(data, period);
    const rank = 1 + values.filter((value) => value > values[period]).length, known = values.filter(Number.isFinite).length;
    const place = `${rank === 1 ? "the" : `number ${number(rank, 0)} among the`} ${this.measure.top} of ${counted(known, "interval")}`;
    const span = `${clock.stamp(time)} to ${clock.stamp(time + data.seconds).slice(11)}`;
    byId("interval-title").textContent = Number.isFinite(values[period]) ? `${span}: ${place}` : span;
    byId("why").replaceChildren(...interval.why());
    byId("details").replaceChildren(...interval.tables());
    byId("earlier").disabled = period === 0;
    byId("later").disabled = period === values.length - 1;
    this.choices.forEach((choice, at) => choice.setAttribute("aria-pressed", data.snapshots[at].period === period));
    this.overview.cursor.location = this.chart.cursor.location = time;
    const { start, end } = this.overview.figure.x_range;
    if (time < start || time > end) this.overview.zoom(time - (end - start) / 2, time + (end - start) / 2);
    if (this.map) this.paint();
    this.showNode(atWorst && !this.chosen ? this.worstNode() : this.node);
  }

  /** The one with the largest error or, of those followed through time, the farthest from the energy price. */
  worstNode() {
    const { data, interval } = this, { facts } = interval;
    if (data.measure === "error") return facts.n ? this.nodeAt.get(facts.worst_node) : this.node;
    const distance = (node) => Math.abs(interval.prices(node)?.[0] - facts.energy_price) || 0;
    return data.charted.reduce((worst, node) => (distance(node) > distance(worst) ? node : worst), this.node);
  }

  choose(node) {
    this.chosen = true;
    this.showNode(node);
  }

  showNode(node) {
    const { data, interval } = this, place = data.charted.indexOf(node), count = this.chart.clock.times.length;
    const lines = [["published", "Published", PUBLISHED], ["simulated", "Simulated", SIMULATED]]
      .filter(([side]) => place >= 0 && data.series[side])
      .map(([side, label, colour]) => ({ label, colour, values: data.series[side].subarray(place * count, (place + 1) * count) }));
    if (node !== this.node || !this.chart.lines.length) this.chart.draw(lines);
    this.node = node;
    byId("node").value = byId("node").placeholder = data.nodes[node];
    byId("node-note").textContent = place < 0 ? "This page does not follow that node through time. Name it in report.hubs." : "";
    byId("node-legend").replaceChildren(...lines.map(({ colour, label }) => swatch(colour, label)));
    byId("price").replaceWith(interval.priceTable(node, this.clock.iso(this.clock.times[interval.period])));
    this.map?.select(node);
  }

  /** Outside the numbered intervals, only the nodes that are followed through time have a colour. */
  paint() {
    const { data, interval, map, colouring } = this, [ours, theirs] = [0, 1].map(() => new Float64Array(data.nodes.length).fill(NaN));
    if (interval.snapshot) {
      ours.set(interval.snapshot.prices.lmp);
      theirs.set(interval.snapshot.prices.published_lmp ?? []);
    } else {
      for (const node of data.charted) [ours[node], theirs[node]] = interval.prices(node) ?? [];
    }
    const errors = ours.map((price, node) => price - theirs[node]), both = [ours, theirs];
    const [values, scale] = { Error: [errors, [errors]], "Simulated price": [ours, both], "Published price": [theirs, both] }[colouring];
    byId("map-colours").replaceChildren(...map.colour(values, scale, colouring === "Error"));
    byId("map-marks").replaceChildren(...map.mark(interval.marks()));
    byId("to-marks").disabled = !map.marked.length;
    map.unit.textContent = colouring === "Error" ? `Simulated less published, ${UNIT}` : `${colouring}, ${UNIT}`;
    const partly = !interval.snapshot && (data.charted.length < data.nodes.length || data.series_seconds !== data.seconds);
    map.remark.textContent = partly ? "Only the numbered intervals colour every node." : "";
    byId("map-note").textContent = `Click a node to take its price apart. Drag to move, and scroll with Ctrl held to zoom. ${data.network.note}`;
    this.colourings.forEach((each) => each.setAttribute("aria-pressed", each.textContent === colouring));
  }

  async show() {
    for (const each of [this.overview, this.chart, this.map]) await each?.show();
  }
}

let explorer;
(async () => {
  const held = byId("explorer-data");
  if (held) {
    explorer = new Explorer(await unpack(JSON.parse(held.textContent)));
    await explorer.show();
    byId("explorer").dataset.drawn = "";
  }
  await drawPlots();
  document.body.dataset.drawn = "";
})();
