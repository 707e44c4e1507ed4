// The user's own plan, solved after every change and shown beside the best.

import { $, api, element, figure, fixed, row, showError } from "./common.js";

export class Editor {
  constructor(diagram, colouring, devices) {
    Object.assign(this, { diagram, colouring, devices, job: null });
    $("#reset").addEventListener("click", () => this.take(this.best));
    $("#save").addEventListener("click", () => this.save());
    $("#size").addEventListener("input", ({ target }) => this.resize(Number(Number(target.value).toPrecision(3))));
  }

  close() {
    this.job = null;
    $("#editor").hidden = true;
    this.diagram.mark([]);
  }

  async open(job, result, loadKw) {
    const bestFlow = result.after ?? (await api("POST", `jobs/${job}/flow`, { units: result.units }));
    Object.assign(this, { job, loadKw, bestFlow, before: result.before, best: result.units });
    $("#editor").hidden = false;
    this.take(result.units);
  }

  take(units) {
    Object.assign(this, { units: structuredClone(units), chosen: 0 });
    this.changed(units === this.best && this.bestFlow);
  }

  choose(position) {
    if (!this.job) return;
    const bus = this.diagram.layout.buses[position];
    const [there, unit] = [this.units.findIndex((one) => one.bus === bus), this.units[this.chosen]];
    if ($("[name=click]:checked").value === "add" || !unit) {
      const like = this.best.find((one) => one.kind === "generator");
      const p_kw = Number((this.loadKw / 10).toPrecision(2));
      this.chosen = this.units.push({ kind: "generator", bus, p_kw, q_kvar: 0, resource: like?.resource, spectrum: like?.spectrum }) - 1;
    } else if (there >= 0) {
      this.chosen = there;
      return this.list();
    } else {
      const feeding = this.diagram.layout.lines.find((line) => line[1] === position);
      if (unit.ratio && feeding) Object.assign(unit, { from_bus: this.diagram.layout.buses[feeding[0]], circuit: 1 });
      unit.bus = bus;
    }
    this.changed();
  }

  resize(size) {
    const unit = this.units[this.chosen];
    if (unit.kind !== "generator") this.set(unit, "q_kvar", unit.q_kvar < 0 ? -size : size);
    else Object.assign(unit, { q_kvar: unit.p_kw ? (unit.q_kvar * size) / unit.p_kw : unit.q_kvar, p_kw: size });
    this.changed();
  }

  set(unit, key, value) {
    unit[key] = value;
    if (key === "q_kvar") Object.assign(unit, { q_kvar_by_scenario: undefined, rating_kvar: undefined });
  }

  changed(knownFlow) {
    this.list();
    this.version = {};
    return knownFlow ? this.compare(knownFlow) : this.solve();
  }

  // One request at a time; changes made meanwhile are solved together after it.
  async solve() {
    this.isWanted = true;
    $("#comparison").classList.add("stale");
    if (this.isSolving) return;
    this.isSolving = true;
    while (this.isWanted && this.job) {
      const { job, version, units } = this;
      this.isWanted = false;
      const answer = await api("POST", `jobs/${job}/flow`, { units }).catch((error) => error);
      if (job === this.job && version === this.version) this.compare(answer);
    }
    this.isSolving = false;
  }

  compare(answer) {
    const own = answer instanceof Error ? null : answer;
    const flows = [this.before, this.bestFlow, own];
    const line = (name, key, show) => this.before[key] !== null && row("td", [name, ...flows.map((flow) => (flow ? show(flow[key]) : "none"))]);
    const rows = [
      line("Loss, kW", "loss_kw", (kw) => figure(kw, this.before.loss_kw, 1)),
      line("Lost, MWh", "loss_kwh", (kwh) => figure(kwh / 1e3, this.before.loss_kwh / 1e3, 1)),
      line("Lowest, p.u.", "v_min_pu", (v) => fixed(v, 3)),
      line("Highest, p.u.", "v_max_pu", (v) => fixed(v, 3)),
      line("THD, %", "thd_max_pct", (v) => fixed(v, 2)),
      line("Limits broken", "broken", fixed),
    ];
    $("#comparison").replaceChildren(row("th", ["", "no plan", "best", "yours"]), ...rows.filter(Boolean));
    $("#comparison").classList.remove("stale");
    showError($("#plan-error"), own ? null : answer);
    if (own) this.colouring.showFlow(own, this.before, this.bestFlow);
    else this.colouring.clear();
  }

  list() {
    const focused = document.activeElement?.id;
    const rows = this.units.map((unit, at) => this.unitRow(unit, at));
    $("#units").replaceChildren(row("th", ["unit", "bus", "kW", "kvar", ""]), ...rows);
    if (focused) document.getElementById(focused)?.focus();
    this.showChosen();
  }

  showChosen() {
    const unit = this.units[this.chosen];
    const size = unit && (unit.p_kw || Math.abs(unit.q_kvar));
    $("#sizing").hidden = !unit || Boolean(unit.ratio);
    Object.assign($("#size"), { max: Math.max(this.loadKw, size || 0), value: size });
    this.diagram.mark(this.units.map(({ bus }, at) => ({ bus, isChosen: at === this.chosen })));
  }

  unitRow(unit, at) {
    const field = (key, name, value, type = "number") => {
      const input = element("input", { id: `${key}-${at}`, type, step: "any", value, ariaLabel: `${name} of unit ${at + 1}` });
      input.addEventListener("change", () => {
        const phased = type === "text" && !this.diagram.positions.has(input.value) && input.value.match(/^(.+)\.([123])$/);
        if (type === "text") Object.assign(unit, { bus: phased ? phased[1] : input.value.trim(), phase: phased ? Number(phased[2]) : undefined });
        else this.set(unit, key, Number(input.value));
        this.version = {};
        this.showChosen();
        this.solve();
      });
      return input;
    };
    const rounded = (power) => Number(power.toFixed(Math.abs(power) < 100 ? 1 : 0));
    const radio = element("input", { id: `chosen-${at}`, type: "radio", name: "chosen", checked: at === this.chosen });
    radio.addEventListener("change", () => {
      this.chosen = at;
      this.showChosen();
    });
    const remove = element("button", { type: "button", ariaLabel: `Remove unit ${at + 1}` }, "×");
    remove.addEventListener("click", () => {
      this.units.splice(at, 1);
      this.chosen = 0;
      this.changed();
      $("#reset").focus();
    });
    return row("td", [
      element("label", {}, radio, ` ${at + 1} ${unit.resource ?? this.devices[unit.kind].noun}`),
      field("bus", "Bus", unit.phase ? `${unit.bus}.${unit.phase}` : unit.bus, "text"),
      unit.ratio ? "ratio" : unit.kind === "generator" ? field("p_kw", "kW", rounded(unit.p_kw)) : "",
      unit.ratio ? field("ratio", "Ratio", unit.ratio.toFixed(4)) : field("q_kvar", "kvar", rounded(unit.q_kvar)),
      remove,
    ]);
  }

  save() {
    const file = new Blob([JSON.stringify({ format: 1, units: this.units }, null, 2)]);
    const link = element("a", { href: URL.createObjectURL(file), download: "my-plan.json" });
    link.click();
    URL.revokeObjectURL(link.href);
  }
}
