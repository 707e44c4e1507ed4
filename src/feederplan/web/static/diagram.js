// The feeder on a canvas, which pans smoothly with thousands of buses.

const RAMP = [[68, 1, 84], [65, 66, 135], [44, 115, 142], [31, 158, 137], [92, 200, 99], [200, 224, 32]];
const SHADES = 24;
const MARGIN = 34;
const REACH = 16; // pixels within which the pointer is on a bus
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function shade(index) {
  if (index === SHADES) return "#b5b5b5";
  const at = (index / (SHADES - 1)) * (RAMP.length - 1);
  const low = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[low].map((part, i) => part + (RAMP[low + 1][i] - part) * (at - low))})`;
}

export class Diagram {
  constructor(canvas, onPoint, onChoose) {
    Object.assign(this, { canvas, onPoint, onChoose, layout: null, marks: [], pointed: null });
    new ResizeObserver(() => this.fit()).observe(canvas);
    this.listen();
  }

  show(layout) {
    Object.assign(this, { layout, marks: [], pointed: null });
    this.positions = new Map(layout?.buses.map((bus, at) => [bus, at]));
    this.colour(null);
    this.fit();
  }

  // `shares` runs from 0 to 1 by bus, with null for no value. A line has its far bus's colour.
  colour(shares) {
    const shadeOf = (bus) => (shares?.[bus] == null ? SHADES : Math.round(shares[bus] * (SHADES - 1)));
    this.groups = Array.from({ length: SHADES + 1 }, () => ({ buses: [], lines: [] }));
    this.layout?.buses.forEach((_, bus) => this.groups[shadeOf(bus)].buses.push(bus));
    this.layout?.lines.forEach((line) => this.groups[shadeOf(line[1])].lines.push(line));
    this.redraw();
  }

  mark(marks) {
    this.marks = marks;
    this.redraw();
  }

  fit() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    if (this.layout) {
      const [wide, high] = [this.layout.x, this.layout.y].map((all) => all.reduce((a, b) => Math.max(a, b)));
      let [across, up] = [(width - 2 * MARGIN) / (wide || 1), (height - 2 * MARGIN) / (high || 1)];
      if (this.layout.kind === "tree") up = Math.min(up, 70);
      else across = up = Math.min(across, up);
      this.view = { across, up, left: (width - wide * across) / 2, bottom: (height + high * up) / 2 };
    }
    this.redraw();
  }

  onScreen(bus) {
    const { across, up, left, bottom } = this.view;
    return [left + this.layout.x[bus] * across, bottom - this.layout.y[bus] * up];
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const pen = this.canvas.getContext("2d");
      pen.reset();
      pen.scale(devicePixelRatio, devicePixelRatio);
      if (this.layout) this.draw(pen);
    });
  }

  draw(pen) {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const points = this.layout.buses.map((_, bus) => this.onScreen(bus));
    const isSeen = ([x, y]) => x > 0 && y > 0 && x < width && y < height;
    const seen = points.filter(isSeen).length;
    const stroke = (lines, colour, bends) => {
      pen.beginPath();
      for (const [one, other] of lines) {
        const [[x0, y0], [x1, y1]] = [points[one], points[other]];
        if (Math.abs(x1 - x0) + Math.abs(y1 - y0) < 0.2) continue;
        pen.moveTo(x0, y0);
        if (bends) pen.lineTo(x0, y1);
        pen.lineTo(x1, y1);
      }
      pen.strokeStyle = colour;
      pen.stroke();
    };
    pen.lineWidth = seen > 600 ? 1.3 : 2.5;
    stroke(this.layout.loops, shade(SHADES), false);
    for (let at = SHADES; at >= 0; at--) stroke(this.groups[at].lines, shade(at), this.layout.kind === "tree");
    for (let at = SHADES; at >= 0 && seen < 1200; at--) {
      pen.fillStyle = shade(at);
      for (const bus of this.groups[at].buses) if (isSeen(points[bus])) this.disc(pen, points[bus], seen > 200 ? 2.5 : 4.5).fill();
    }
    pen.fillStyle = "#222";
    for (const bus of this.layout.sources) pen.fillRect(points[bus][0] - 6, points[bus][1] - 6, 12, 12);
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", font: "11px system-ui" });
    if (seen < 200) this.drawNames(pen, points, isSeen);
    this.drawMarks(pen, points);
  }

  disc(pen, [x, y], radius) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    return pen;
  }

  // Each name that has room, up and to the right of its bus.
  drawNames(pen, points, isSeen) {
    const marked = new Set(this.marks.map((mark) => this.positions.get(mark.bus)));
    const taken = points.flatMap((point, bus) => (isSeen(point) ? [[...point, marked.has(bus) ? 11 : 4, marked.has(bus) ? 11 : 4]] : []));
    Object.assign(pen, { fillStyle: "#555", strokeStyle: "#fff", lineWidth: 3, lineJoin: "round" });
    this.layout.buses.forEach((name, bus) => {
      if (!isSeen(points[bus])) return;
      const half = pen.measureText(name).width / 2;
      const [x, y] = [points[bus][0] + half + 3, points[bus][1] - (marked.has(bus) ? 18 : 11)];
      const isClear = taken.every(([a, b, wide, high]) => Math.abs(a - x) > wide + half + 1 || Math.abs(b - y) > high + 5);
      if (!isClear || x + half > this.canvas.clientWidth) return;
      taken.push([x, y, half, 5]);
      pen.strokeText(name, x, y); // clears any line behind it
      pen.fillText(name, x, y);
    });
  }

  drawMarks(pen, points) {
    Object.assign(pen, { lineWidth: 1.5, strokeStyle: "#222", font: "bold 12px system-ui" });
    this.marks.forEach(({ bus, isChosen }, at) => {
      const point = points[this.positions.get(bus)];
      if (!point) return;
      pen.fillStyle = isChosen ? "#f6c85f" : "#fff";
      this.disc(pen, point, 10).fill();
      pen.stroke();
      pen.fillStyle = "#222";
      pen.fillText(at + 1, point[0], point[1] + 1);
    });
    pen.strokeStyle = "#d55e00";
    if (this.pointed !== null) this.disc(pen, points[this.pointed], 13).stroke();
  }

  // The bus with the least cost, from its offset on the screen.
  best([x, y], cost, limit) {
    let found = null;
    this.layout.buses.forEach((_, bus) => {
      const [a, b] = this.onScreen(bus);
      const own = cost(a - x, b - y);
      if (own < limit) [found, limit] = [bus, own];
    });
    return found;
  }

  point(bus) {
    if (bus === this.pointed) return;
    this.pointed = bus;
    this.onPoint(bus);
    this.redraw();
  }

  pan(right, down) {
    this.view.left += right;
    this.view.bottom += down;
    this.redraw();
  }

  zoom(factor, [x, y]) {
    const { across, up, left, bottom } = this.view;
    this.view = { across: across * factor, up: up * factor, left: x + (left - x) * factor, bottom: y + (bottom - y) * factor };
    this.redraw();
  }

  listen() {
    const on = (name, handle) => this.canvas.addEventListener(name, (event) => this.layout && handle(event), { passive: false });
    const under = (event) => this.best([event.offsetX, event.offsetY], Math.hypot, REACH);
    let drag = null;
    on("pointerdown", (event) => {
      this.canvas.setPointerCapture(event.pointerId);
      drag = { x: event.clientX, y: event.clientY, travelled: 0 };
    });
    on("pointermove", (event) => {
      if (!drag) return this.point(under(event));
      const [right, down] = [event.clientX - drag.x, event.clientY - drag.y];
      drag = { x: event.clientX, y: event.clientY, travelled: drag.travelled + Math.hypot(right, down) };
      this.pan(right, down);
    });
    on("pointerup", (event) => {
      if (drag?.travelled < 5 && under(event) !== null) this.onChoose(under(event));
      drag = null;
    });
    on("wheel", (event) => {
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, [event.offsetX, event.offsetY]);
    });
    on("keydown", (event) => this.press(event) && event.preventDefault());
  }

  press({ key, shiftKey }) {
    const middle = [this.canvas.clientWidth / 2, this.canvas.clientHeight / 2];
    const here = this.pointed === null ? middle : this.onScreen(this.pointed);
    if (key in ARROWS && shiftKey) this.pan(-60 * ARROWS[key][0], -60 * ARROWS[key][1]);
    else if (key in ARROWS) this.step(here, ARROWS[key], middle);
    else if ("+=-".includes(key)) this.zoom(key === "-" ? 1 / 1.4 : 1.4, here);
    else if (key === "Enter" && this.pointed !== null) this.onChoose(this.pointed);
    else return false;
    return true;
  }

  step(here, [right, down], middle) {
    const cost = (x, y) => (x * right + y * down > 0.01 ? x * right + y * down + 3 * Math.abs(x * down - y * right) : Infinity);
    const next = this.pointed === null ? this.layout.sources[0] : this.best(here, cost, Infinity);
    if (next === null) return;
    const [x, y] = this.onScreen(next);
    if (Math.abs(x - middle[0]) > middle[0] || Math.abs(y - middle[1]) > middle[1]) this.pan(middle[0] - x, middle[1] - y);
    this.point(next);
  }
}
