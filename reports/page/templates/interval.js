"use strict";
// One interval in words and tables, from what reports/explore put in the page.
const MOST_PARTS = 6, ROWS_IN_SIGHT = 9;
const constraintName = ({ name, contingency }) => (contingency === "base" ? name : `${name} [${contingency}]`);
const counted = (amount, noun) => `${number(amount, 0)} ${noun}${amount === 1 ? "" : "s"}`;
const inWords = (names) => (names.length > 3 ? `${names.slice(0, 3).join(", ")} and ${names.length - 3} more` : names.join(", "));

function rowsAt(table, period) {
  const rows = [];
  table.period.forEach((first, at) => {
    if (first <= period && period < first + (table.periods?.[at] ?? 1)) {
      rows.push(Object.fromEntries(Object.entries(table).map(([key, values]) => [key, values[at]])));
    }
  });
  return rows;
}

/** The first `texts` columns are text, and the rest numbers. One that is blank throughout is left out. */
function listing(id, title, header, rows, texts, ...notes) {
  const kept = [...header.keys()].filter((column) => rows.some((row) => row[column] && row[column] !== "\u2013"));
  const line = (tag, cells) => element("tr", "", ...kept.map((column) => element(tag, column < texts ? "text" : "", cells[column] ?? "")));
  const table = element("table", "", element("thead", "", line("th", header)), element("tbody", "", ...rows.map((row) => line("td", row))));
  const box = element("div", "", element("h3", "", title), rows.length ? element("div", "scroll", table) : "");
  if (rows.length > ROWS_IN_SIGHT) notes.unshift(`Scroll for all ${rows.length} rows.`);
  box.append(element("p", "note", ...notes.filter(Boolean).flatMap((note) => [note, " "])));
  box.id = id;
  return box;
}

const unlisted = (rows) => (rows[0]?.total > rows.length ? `${number(rows[0].total - rows.length, 0)} more are not listed.` : "");

class Interval {
  constructor(data, period) {
    Object.assign(this, { data, period });
    this.facts = Object.fromEntries(Object.entries(data.periods).map(([key, values]) => [key, values[period]]));
    this.snapshot = data.snapshots.find((each) => each.period === period);
    this.leads = rowsAt(data.leads, period);
    this.mainLeads = this.leads.filter((lead) => lead.main).slice(0, 3);
    const { constraints, published_constraints: published, marginal_units: units, scarcity } = data.listings;
    [this.bound, this.published, this.units, this.scarcity] = [constraints, published, units, scarcity].map((table) => rowsAt(table, period));
    // A cut list cannot show that a constraint did not bind.
    const ours = new Set(this.bound.map((row) => row.name));
    this.publishedOnly = unlisted(this.bound) ? [] : this.published.filter((row) => !ours.has(row.name));
  }

  /** A node's simulated and published price, from wherever the page holds them. */
  prices(node) {
    const { data, snapshot, facts } = this, place = data.charted.indexOf(node);
    if (snapshot) return [snapshot.prices.lmp[node], snapshot.prices.published_lmp?.[node]];
    if (place >= 0 && data.series_seconds === data.seconds) {
      return ["simulated", "published"].map((side) => data.series[side]?.[place * data.periods.listed.length + this.period]);
    }
    return facts.n && data.nodes[node] === facts.worst_node ? [facts.worst_simulated, facts.worst_published] : null;
  }

  marks() {
    return [
      ...this.mainLeads.map((lead) => [lead.finding === "missed" ? "missed" : "mispriced", lead.name, lead.finding]),
      ...this.mainLeads.filter((lead) => lead.as_if_out).flatMap((lead) => [lead.as_if_out, ...lead.as_if_out.split(", ")]).map((name) => ["asIfOut", name, "out?"]),
      ...this.publishedOnly.map((row) => ["missed", row.name, "missed"]),
      ...this.bound.map((row) => ["binding", row.name]),
      ...(this.snapshot?.out ?? []).map((name) => ["out", name]),
    ];
  }

  /** What happened, then its likely causes. */
  why() {
    const { facts } = this, said = (...parts) => element("p", "", ...parts), strong = (text) => element("strong", "", text);
    if (!facts.n && !Number.isFinite(facts.energy_price)) return [said("The run has no prices for this interval.")];
    const energy = `The energy price is ${money(facts.energy_price)}/MWh, at a load of ${number(facts.load_mw, 0)} MW.`;
    if (!facts.n) return [said(energy, this.data.scored ? " No published price is matched, so it is not scored." : "")];
    if (facts.exact) return [said(`${energy} The replay matches every published price to the cent.`)];
    const lean = Math.abs(facts.bias) >= 0.8 * facts.error ? `, mostly too ${facts.bias > 0 ? "high" : "low"}` : "";
    const off = facts.error ? `${money(facts.error)}/MWh off${lean}` : "less than a cent off";
    const lines = [said(
      `On average over ${counted(facts.n, "node")}, the replay is ${off}. It is worst at `, strong(facts.worst_node),
      `: ${money(facts.worst_simulated)} against a published ${money(facts.worst_published)}.`,
    )];
    const parts = ["energy", "congestion", "loss"].map((name) => facts[`${name}_error`]), total = parts.reduce((sum, part) => sum + part);
    const cause = (...words) => lines.push(element("p", "cause", ...words));
    // The diagnosis fits whole hours, so its leads say nothing of an interval whose errors are alike everywhere.
    for (const lead of parts[1] < 0.05 * total ? [] : this.mainLeads) {
      const out = lead.as_if_out ? [" They look as if ", strong(`${lead.as_if_out} were out of service`), ": an outage, or a contingency, that the inputs may lack."] : [];
      cause(
        "The replay probably ", strong(`${lead.finding} the constraint ${constraintName(lead)}`),
        `. Over this hour the published prices imply a shadow price of ${money(lead.implied)}, and the replay has ${money(lead.simulated)}.`, ...out,
      );
    }
    if (this.publishedOnly.length) {
      cause("The published constraints include ", strong(inWords([...new Set(this.publishedOnly.map((row) => row.name))])), ". Nothing binds under that name in the replay.");
    }
    if (parts[0] > 0.8 * total) {
      cause("The error is ", strong("mostly in the energy price"), ", which all nodes share. Look to the load, and to the offers and availability of units near the margin.");
    } else if (lines.length === 1 && parts[2] > 0.5 * total) {
      cause("The error is ", strong("mostly in the loss component"), ". Look to market.losses and the loss factors.");
    } else if (lines.length === 1 && parts[1] > 0) {
      cause("The error ", strong("differs from node to node"), ", as congestion does, but the diagnosis names no constraint for this hour.");
    }
    return lines;
  }

  /** Each constraint's part in a node's price, where the page holds it. */
  parts(node) {
    const { snapshot } = this, place = snapshot?.explained.indexOf(node) ?? -1;
    if (place < 0) return [];
    return snapshot.constraints.map(([name, contingency], row) => (
      { name: constraintName({ name, contingency }), price: snapshot.parts[row * snapshot.explained.length + place] }
    )).filter(({ price }) => Math.abs(price) >= 0.005).sort((a, b) => Math.abs(b.price) - Math.abs(a.price));
  }

  priceTable(node, time) {
    const name = this.data.nodes[node], prices = this.prices(node), rows = [];
    let parts = [];
    const row = (label, ours, theirs) => rows.push([label, number(ours), number(theirs), signed(ours - theirs)]);
    if (this.snapshot) {
      const at = Object.fromEntries(Object.entries(this.snapshot.prices).map(([key, values]) => [key, values[node]]));
      const congestion = at.lmp - at.energy - at.loss;
      row("Energy", at.energy, at.published_lmp - at.published_congestion - (at.published_loss || 0));
      row("Congestion", congestion, at.published_congestion);
      parts = this.parts(node).slice(0, MOST_PARTS);
      const rest = parts.reduce((left, { price }) => left - price, congestion);
      if (parts.length && Math.abs(rest) >= 0.025) parts.push({ name: "All else: other constraints, DC links or the cap", price: rest });
      if (at.loss || at.published_loss) row("Loss", at.loss, at.published_loss);
    }
    if (prices) row(element("strong", "", "Price"), ...prices);
    const quoted = /^[\w.@:+][\w.@:+-]*$/.test(name) ? name : `'${name.replaceAll("'", "'\\''")}'`;
    const box = listing(
      "price", `Price at ${name}, ${UNIT}`, ["Part", "Simulated", "Published", "Error"], rows, 1,
      prices ? "" : "This page does not hold that node's price for this interval.",
      this.data.loss_removed && prices && !this.snapshot?.prices.published_loss ? "Where the replay has no losses, the published price is less its loss component." : "",
      this.data.intervals > 1 ? `Simulated prices and shadow prices are means over ${this.data.intervals} dispatch intervals.` : "",
      "For more:", element("code", "", `replay explain DIR --node ${quoted} `, element("span", "", `--time ${time}`)),
    );
    const shares = parts.map((part) => [part.name, signed(part.price)]);
    if (parts.length) box.append(listing("parts", "Its simulated congestion, by constraint", ["Constraint", UNIT], shares, 1));
    return box;
  }

  constraintTable() {
    const rows = new Map(), at = (row) => rows.get(constraintName(row)) ?? rows.set(constraintName(row), { name: row.name }).get(constraintName(row));
    for (const lead of this.leads) at(lead).implied = lead.implied;
    for (const row of this.bound) Object.assign(at(row), row);
    for (const row of this.published) at(row).published = row.shadow_price;
    const cells = [...rows].map(([name, row]) => [
      name, number(row.shadow_price ?? (unlisted(this.bound) ? NaN : 0)), number(row.published), number(row.implied), number(row.limit_mw, 1), row.overload_mw ? number(row.overload_mw, 1) : "",
    ]);
    return listing(
      "binding", `Constraints and their shadow prices, ${UNIT}`, ["Constraint", "Simulated", "Published", "Implied, over the hour", "Limit MW", "Over by"], cells, 1,
      this.bound.length ? "" : "No flow constraint binds in the replay.", unlisted(this.bound) || unlisted(this.published),
      this.leads.length ? "Implied is what the published prices suggest, as a mean over the hour." : "",
      [...rows.keys()].some((name) => name.endsWith("]")) ? "A name in square brackets is a contingency." : "",
    );
  }

  tables() {
    const { intervals } = this.data, tables = [];
    if (!this.facts.n && !Number.isFinite(this.facts.energy_price)) return [];
    if (!this.facts.listed) {
      return [listing("binding", "Constraints and marginal units", [], [], 0, "This page does not hold them for this interval.")];
    }
    const units = this.units.map((row) => [row.unit, row.bus, row.fuel, number(row.mw, 1), number(row.price), intervals > 1 ? `${row.intervals} of ${intervals}` : ""]);
    tables.push(this.constraintTable(), listing(
      "marginal", "Marginal units in the replay", ["Unit", "Bus", "Fuel", "MW", "Offer", "Intervals"], units, 3,
      units.length ? "Their offers set the prices." : "No unit is marginal: a penalty, a shortage or the end of an offer block sets the price.", unlisted(this.units),
    ));
    if (this.scarcity.length) {
      const rows = this.scarcity.map((row) => [row.kind, row.name, number(row.mw, 1)]);
      tables.push(listing("scarcity", "Shortages, and rules that gave way", ["What", "Where", "Most MW"], rows, 2, unlisted(this.scarcity)));
    }
    return tables;
  }
}
