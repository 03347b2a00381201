// A small SVG plot: axes, lines, areas and dots. Text is only ever set as text.

const MARGIN = { left: 52, right: 10, top: 22, bottom: 34 };

/** Return round numbers between two ends, each with its label. */
function ticks([low, high], count, smallestStep) {
  const rough = Math.max((high - low) / count, smallestStep);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => {
    const value = (first + index) * step;
    return [value, value.toFixed(decimals)];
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
  constructor(svg, { x, y, xLabel, yLabel, wholeX = false }) {
    const { width, height } = svg.getBoundingClientRect();
    const [left, right] = [MARGIN.left, Math.max(width - MARGIN.right, MARGIN.left + 80)];
    [this.svg, this.top, this.bottom] = [svg, MARGIN.top, height - MARGIN.bottom];
    const share = (value, [low, high]) => Math.min(Math.max((value - low) / (high - low), 0), 1);
    this.x = (value) => left + share(value, x) * (right - left);
    this.y = (value) => this.bottom - share(value, y) * (this.bottom - this.top);
    svg.replaceChildren();
    for (const [value, label] of ticks(y, 6, 0)) {
      const at = this.y(value);
      this.add("line", { class: "grid", x1: left, x2: right, y1: at, y2: at });
      this.text(label, Math.max(left - 7, 7 * label.length), at + 4, "end");
    }
    for (const [value, label] of ticks(x, (right - left) / 60, wholeX ? 1 : 0)) {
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
      const wide = run.length > 1 ? run : [[x - 0.3, low, high], [x + 0.3, low, high]];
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
