// What the diagram is coloured by, its scale, and the words for the bus pointed at.

import { $, figure, fillChoices, fixed } from "./common.js";

export class Colouring {
  constructor(diagram) {
    Object.assign(this, { diagram, quantities: {} });
    $("#colour").addEventListener("change", () => this.apply());
  }

  clear() {
    this.offer({});
  }

  // The scale also covers `others`, so that a colour means the same before and after a change.
  showFlow(flow, ...others) {
    const quantities = {};
    const offer = (name, unit, show, of) => {
      if (of(flow)) quantities[name] = { unit, show, values: of(flow), range: [flow, ...others].flatMap((one) => of(one) ?? []) };
    };
    offer("voltage", "p.u.", (v) => fixed(v, 3), (one) => one.v_pu.map((v) => v || null));
    offer("loading", "%", fixed, (one) => one.loading_pct && this.byFedBus(one.loading_pct));
    offer("THD", "%", (v) => fixed(v, 2), (one) => one.thd_pct);
    this.offer(quantities);
  }

  showCapacities(capacities) {
    const [values, reasons] = [[], []];
    for (const { bus, capacity_kw, limit, place, when } of capacities) {
      const at = this.diagram.positions.get(bus);
      if (values[at] > capacity_kw) continue;
      values[at] = capacity_kw;
      reasons[at] = [`stopped by ${limitName(limit)}`, place && `at ${place}`, when && `(${when})`].filter(Boolean).join(" ");
    }
    const show = (kw) => figure(kw, kw * 10);
    this.offer({ "hosting capacity": { unit: "kW", show, values, range: values, reasons, isLogarithmic: true } });
  }

  byFedBus(loadings) {
    const { layout, positions } = this.diagram;
    const parents = new Map(layout.lines.map(([one, other]) => [other, one]));
    const values = [];
    for (const [from, to, loading] of loadings) {
      const [one, other] = [positions.get(from), positions.get(to)];
      const fed = parents.get(other) === one ? other : parents.get(one) === other ? one : null;
      if (fed !== null) values[fed] = Math.max(values[fed] ?? 0, loading);
    }
    return values;
  }

  offer(quantities) {
    this.quantities = quantities;
    fillChoices($("#colour"), Object.keys(quantities));
    this.apply();
  }

  apply() {
    const quantity = this.quantities[$("#colour").value];
    $("#scale").hidden = $("#colour").parentElement.hidden = !quantity;
    this.describe(this.diagram.pointed);
    if (!quantity) return this.diagram.colour(null);
    const known = quantity.range.filter((value) => value != null);
    const high = known.reduce((a, b) => Math.max(a, b));
    const low = Math.max(known.reduce((a, b) => Math.min(a, b)), quantity.isLogarithmic ? high / 1e4 : 0);
    const along = quantity.isLogarithmic ? Math.log : (value) => value;
    const share = (value) => (along(Math.max(value, low)) - along(low)) / (along(high) - along(low)) || 0;
    this.diagram.colour(quantity.values.map((value) => (value == null ? null : share(value))));
    $("#low").textContent = quantity.show(low);
    $("#high").textContent = `${quantity.show(high)} ${quantity.unit}`;
  }

  describe(bus) {
    const said = Object.entries(this.quantities)
      .filter(([, { values }]) => values[bus] != null)
      .map(([name, { values, show, unit, reasons }]) => `${name} ${show(values[bus])} ${unit}${reasons ? `, ${reasons[bus]}` : ""}`);
    const help = "Drag to pan, and scroll to zoom. From the keyboard: arrows, Enter, plus and minus.";
    $("#pointed").textContent = bus === null ? help : [`Bus ${this.diagram.layout.buses[bus]}`, ...said].join("; ");
  }
}

export function limitName(limit) {
  const names = { v_max: "overvoltage", v_min: "undervoltage", max_kw: "the largest size tried", no_solution: "collapse", hunting: "hunting controls", thd: "THD" };
  return names[limit] ?? limit.replace("_", " ");
}
