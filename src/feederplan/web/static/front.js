// A Pareto front whose points can be picked, by pointer or by arrow keys.

import { figure } from "./common.js";

const [WIDTH, HEIGHT, LEFT, BELOW, EDGE] = [350, 230, 76, 38, 12];
const AXES = { loss: "loss (kW)", voltage: "worst deviation (p.u.)", npv: "net present value", thd: "THD (%)", unbalance: "unbalance (%)" };

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function axis(values, from, to) {
  const room = (Math.max(...values) - Math.min(...values) || Math.abs(values[0]) / 10 || 1) * 0.06;
  const [low, high] = [Math.min(...values) - room, Math.max(...values) + room];
  const decade = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = [1, 2, 5, 10].map((times) => times * decade).find((size) => (high - low) / size <= 4.5);
  const ticks = [];
  for (let at = Math.ceil(low / step); at * step <= high; at++) ticks.push(at * step);
  return { ticks, place: (value) => from + ((value - low) / (high - low)) * (to - from) };
}

export function drawFront(front, choice, onPick) {
  const names = Object.keys(front[0].values);
  const [xs, ys] = names.map((name) => front.map((point) => point.values[name]));
  const [x, y] = [axis(xs, LEFT, WIDTH - EDGE), axis(ys, HEIGHT - BELOW, EDGE)];
  const tick = (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 6 });
  const pick = (at) => {
    dots.forEach((dot, other) => {
      dot.setAttribute("aria-checked", other === at);
      dot.setAttribute("tabindex", other === at ? 0 : -1);
    });
  };
  const dots = front.map((_, at) => {
    const label = `${AXES[names[0]]} ${figure(xs[at])}, ${AXES[names[1]]} ${figure(ys[at])}`;
    const dot = shape("circle", { cx: x.place(xs[at]), cy: y.place(ys[at]), r: 4, role: "radio", "aria-label": label }, shape("title", {}, label));
    const go = (to) => {
      pick(to);
      dots[to].focus();
      onPick(front[to]);
    };
    dot.addEventListener("click", () => go(at));
    dot.addEventListener("keydown", (event) => {
      const to = at + { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
      if (!dots[to]) return;
      event.preventDefault();
      go(to);
    });
    return dot;
  });
  pick(choice);
  return shape(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "radiogroup", "aria-label": "The front" },
    ...x.ticks.flatMap((value) => [
      shape("path", { class: "grid", d: `M${x.place(value)} ${EDGE}V${HEIGHT - BELOW}` }),
      shape("text", { x: x.place(value), y: HEIGHT - BELOW + 14, "text-anchor": "middle" }, tick(value)),
    ]),
    ...y.ticks.flatMap((value) => [
      shape("path", { class: "grid", d: `M${LEFT} ${y.place(value)}H${WIDTH - EDGE}` }),
      shape("text", { x: LEFT - 4, y: y.place(value) + 4, "text-anchor": "end" }, tick(value)),
    ]),
    shape("text", { x: (LEFT + WIDTH) / 2, y: HEIGHT - 5, "text-anchor": "middle" }, AXES[names[0]]),
    shape("text", { transform: `translate(10 ${(HEIGHT - BELOW) / 2}) rotate(-90)`, "text-anchor": "middle" }, AXES[names[1]]),
    ...dots,
  );
}
