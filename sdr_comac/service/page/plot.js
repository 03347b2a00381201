// A small SVG plot: axes, lines, areas and dots. Text is only ever set as text.

const MARGIN = { left: 52, right: 10, top: 22, bottom: 34 };

/** Return round numbers between two ends, each with its label. */
function ticks([low, high], count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return [value, value.toFixed(decimals)];
  });
}

const TIME_STEPS_S = [1, 2, 5, 10, 15, 30].flatMap((n) => [n, 60 * n])
  .concat([1, 2, 3, 6, 12, 24, 48].map((hours) => 3600 * hours)).sort((a, b) => a - b);

/** Return round times of the browser's zone between two Unix times, each with its label. */
export function timeTicks([low, high], count) {
  const rough = (1.3 * (high - low)) / count;
  const step = TIME_STEPS_S.find((each) => each >= rough) ?? 86400 * Math.ceil(rough / 86400);
  const zone = -60 * new Date(1000 * high).getTimezoneOffset();
  const first = Math.ceil((low + zone) / step);
  return Array.from({ length: Math.floor((high + zone) / step) - first + 1 }, (_, index) => {
    const local = (first + index) * step;
    const text = new Date(1000 * local).toISOString();
    const time = text.slice(11, step < 60 ? 19 : 16);
    return [local - zone, local % 86400 ? time : text.slice(0, 10)];
  });
}

/** Return the range of some numbers with a little room, and never an empty one. */
export function extent(values) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = high - low > 1e-9 * Math.abs(high) ? 0.08 * (high - low) : 0.05 * Math.abs(high) || 1;
  return [low - room, high + room];
}

/** Split points into runs, at those that have a missing number. */
function runs(points) {
  const found = [[]];
  for (const point of points) {
    if (point.every(Number.isFinite)) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

export class Plot {
  constructor(svg, { x, y, xLabel, yLabel, xTicks = ticks }) {
    const { width, height } = svg.getBoundingClientRect();
    const [left, right] = [MARGIN.left, Math.max(width - MARGIN.right, MARGIN.left + 80)];
    [this.svg, this.top, this.bottom] = [svg, MARGIN.top, height - MARGIN.bottom];
    const share = (value, [low, high]) => Math.min(Math.max((value - low) / (high - low), 0), 1);
    this.pixel = (x[1] - x[0]) / (right - left);
    this.x = (value) => left + share(value, x) * (right - left);
    this.y = (value) => this.bottom - share(value, y) * (this.bottom - this.top);
    svg.replaceChildren();
    for (const [value, label] of ticks(y, 6)) {
      const at = this.y(value);
      this.add("line", { class: "grid", x1: left, x2: right, y1: at, y2: at });
      this.text(label, Math.max(left - 7, 7 * label.length), at + 4, "end");
    }
    for (const [value, label] of xTicks(x, (right - left) / 60)) {
      const at = Math.min(this.x(value), width - 4 * label.length);
      this.text(label, at, this.bottom + 15, "middle");
    }
    this.text(xLabel, (left + right) / 2, height - 3, "middle");
    this.text(yLabel, 0, 11, "start");
  }

  add(tag, attributes, tooltip) {
    const element = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    if (tooltip) {
      const title = document.createElementNS(this.svg.namespaceURI, "title");
      element.appendChild(title).textContent = tooltip;
    }
    return this.svg.appendChild(element);
  }

  text(words, x, y, anchor) {
    this.add("text", { x, y, "text-anchor": anchor }).textContent = words;
  }

  path(points) {
    return "M" + points.map(([x, y]) => `${this.x(x).toFixed(1)},${this.y(y).toFixed(1)}`).join("L");
  }

  /** Draw [x, y] points. The closing `h0` makes a lone point visible. */
  line(points, kind) {
    const d = runs(points).map((run) => this.path(run) + "h0").join("");
    this.add("path", { class: `line ${kind}`, d });
  }

  /** Fill between the ends of [x, low, high] points. */
  area(points, kind) {
    const outlines = runs(points).map((run) => {
      const [x, low, high] = run[0];
      const wide = run.length > 1 ? run : [-2, 2].map((side) => [x + side * this.pixel, low, high]);
      return this.path([...wide, ...wide.map(([x, , high]) => [x, high]).reverse()]) + "Z";
    });
    this.add("path", { class: `area ${kind}`, d: outlines.join("") });
  }

  /** Mark the whole height between two values of x. */
  span(from, to, kind, tooltip) {
    const [x, width] = [this.x(from), Math.max(this.x(to) - this.x(from), 1)];
    this.add("rect", { class: kind, x, width, y: this.top, height: this.bottom - this.top }, tooltip);
  }

  divider(at) {
    const x = this.x(at);
    this.add("line", { class: "divider", x1: x, x2: x, y1: this.top, y2: this.bottom });
  }

  dot(x, y, kind) {
    this.add("circle", { class: kind, cx: this.x(x), cy: this.y(y), r: 3 });
  }
}
