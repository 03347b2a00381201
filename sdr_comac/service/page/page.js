// Polls the fusion center and draws what it says. Users' names are only ever set as text.

import { Plot, extent, timeTicks } from "./plot.js";

const POLL_MS = 1000;
const GAUGE_DB = 8;
const GAP_STEPS = 4; // The line breaks where results are missing for so many usual steps.
const HEALTH_TONES = { ok: "ok", starting: "degraded", stalled: "failed", failing: "failed" };
const NODE_TONES = { sent: "ok", silent: "failed", unknown: "" };
const WINDOW_NAMES = { roster: "presence", call: "answers" };
// For each way in which nodes share the air: its name, what the data windows hold, and the idea.
const ACCESS = {
  random: ["random sequences", "the sum", `All nodes transmit at once, each with a power that stands
    for its reading. The air adds the powers, and the fusion center measures one energy. No reading
    is decoded.`],
  tones: ["tones", "a tone for each node", `All nodes transmit at once, each on a tone of its own,
    with a power that stands for its reading. The fusion center adds the tones' powers. This is
    frequency division: it could read each node.`],
  subcarriers: ["subcarriers", "the sums", `All nodes transmit at once, with each component of
    their vectors on subcarriers of its own. The air adds the powers, and no node's vector is
    decoded.`],
  tdma: ["time slots", "a packet from each node", `Nodes take turns. Each sends its reading as a
    digital packet, and the fusion center decodes them all and computes the function.`],
  own: ["", "as the scheme sends it", "This scheme is the operator's own."],
};

const chosen = { function: "", component: 0, range: "latest" };
let state = null;
let answeredMs = 0; // When `state` came, by this browser's steady clock.

const byId = (id) => document.getElementById(id);

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** Word a number with as many decimals as the result's interval makes meaningful. */
function worded(number, result) {
  if (!Number.isFinite(number)) return "–";
  const width = result.high - result.low;
  if (!(width > 0)) return String(Number(number.toPrecision(6)));
  return number.toFixed(Math.min(Math.max(1 - Math.floor(Math.log10(width)), 0), 9));
}

function interval(result) {
  return `${worded(result.low, result)} to ${worded(result.high, result)}`;
}

function duration(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size);
  return `${Math.round(seconds / size)} ${unit}`;
}

const ago = (seconds) => (seconds < 2 ? "just now" : `${duration(seconds)} ago`);

function showHealth(name, tone, detail) {
  Object.assign(byId("health"), { className: `pill ${tone}`, textContent: name });
  Object.assign(byId("alarm"), { hidden: tone === "ok", className: tone, textContent: detail });
  document.body.classList.toggle("stale", name === "stalled" || name === "offline");
}

function showHeader({ network }) {
  document.title = `${network.name} · comac`;
  byId("network").textContent = network.name === "comac" ? "" : network.name;
  const [access, data, idea] = ACCESS[network.access];
  const facts = [`${network.nodes} nodes`, `${network.scheme} scheme`, access, network.air];
  byId("facts").textContent = facts.filter(Boolean).join(" · ");
  byId("data-key").textContent = `data: ${data}`;
  byId("idea").textContent = idea;
}

/** Rebuild the controls only when their choices change, so that they keep the focus. */
function showChoices({ functions, function: current, latest }) {
  const [nav, input] = [byId("functions"), byId("component")];
  if ([...nav.children].map((button) => button.textContent).join() !== functions.join()) {
    nav.replaceChildren(...functions.map((name) => make("button", "", name)));
  }
  for (const button of nav.children) button.ariaPressed = button.textContent === current;
  if (latest?.value === null && !latest.components) return;
  input.max = Math.max((latest?.components ?? 0) - 1, 0);
  if (chosen.component > Number(input.max)) input.value = chosen.component = 0;
  byId("component-key").hidden = !latest?.components;
}

function showLatest({ latest: result, unit, now_s, network }) {
  byId("unit").textContent = result && result.value !== null ? unit : "";
  byId("value").textContent = result ? worded(result.value, result) : "–";
  if (!result) {
    for (const id of ["caption", "interval", "figures"]) byId(id).replaceChildren();
    return;
  }
  const component = result.components ? `component ${result.component} of ${result.components}, ` : "";
  byId("caption").textContent = `${component}round ${result.round}, ${ago(now_s - result.time_s)}`;
  byId("interval").replaceChildren(
    result.value === null ? "no value" : `95 % interval: ${interval(result)}`,
    make("span", `pill ${result.status}`, result.status),
  );
  const figures = [
    ...(result.has_truth ? [["truth", worded(result.truth, result)]] : []),
    ["nodes", `${result.nodes} of ${network.nodes}`],
    ["air time", `${(1000 * result.air_time_s).toFixed(1)} ms`],
  ];
  byId("figures").replaceChildren(
    ...figures.map(([name, figure]) => make("div", "", make("dt", "", name), make("dd", "", figure))),
  );
}

const median = (numbers) => numbers.toSorted((a, b) => a - b).at(numbers.length / 2) ?? 0;

function historyNote({ points, step_s, stored, error }) {
  if (error) return error;
  const source = stored ? "From the store" : "Without a store, only recent results are kept";
  if (!points.length) return `${source}: no result in this time.`;
  const thinned = step_s > 1 ? `: one result of each status per ${duration(step_s)}` : "";
  return `${source}${thinned}.`;
}

function drawHistory({ history, function: name, unit, now_s }) {
  const { points, since_s, step_s } = history;
  byId("history-note").textContent = historyNote(history);
  byId("truth-key").hidden = points.every((point) => point.truth === null);
  if (!points.length) return byId("history").replaceChildren();
  const valued = points.filter((point) => point.value !== null);
  // The first intervals can be wide. They may run off the plot, but no value does.
  const usual = median(valued.map(({ low, high }) => high - low));
  const y = extent(valued.flatMap(({ value, low, high, truth }) => [
    Math.max(low, value - 2 * usual), Math.min(high, value + 2 * usual), truth,
  ]));
  const steps = points.slice(1).map((point, index) => point.time_s - points[index].time_s);
  const step = Math.max(median(steps), step_s, 0.25);
  const end = since_s ? now_s : points.at(-1).time_s;
  const x = [since_s ?? points[0].time_s - 0.01 * (end - points[0].time_s || 100), end];
  const yLabel = unit ? `${name} (${unit})` : name;
  const plot = new Plot(byId("history"), { x, y, xLabel: "local time", yLabel, xTicks: timeTicks });
  const series = (...keys) => valued.flatMap((point, index) => [
    ...(point.time_s - valued[index - 1]?.time_s > GAP_STEPS * step ? [[NaN]] : []),
    [point.time_s, ...keys.map((key) => point[key] ?? NaN)],
  ]);
  plot.area(series("low", "high"), "band");
  plot.line(series("value"), "estimate");
  plot.line(series("truth"), "truth");
  points.forEach((point, index) => {
    const { time_s, round, value, status, reasons } = point;
    if (status !== "ok") plot.dot(time_s, value ?? y[0], status);
    const when = `${new Date(1000 * time_s).toLocaleString()}, round ${round}`;
    const tooltip = `${when}: ${worded(value, point)} (${interval(point)}), ${[status, ...reasons].join(", ")}`;
    const [before, after] = [steps[index - 1], steps[index]].map((gap) => Math.min(gap ?? step, step) / 2);
    plot.span(time_s - before, time_s + after, "hover", tooltip);
  });
}

function drawEnvelope({ envelope }) {
  if (!envelope) return byId("envelope").replaceChildren();
  const { power_db, step_ms, windows, passes_ms } = envelope;
  const plot = new Plot(byId("envelope"), {
    x: [0, power_db.length * step_ms],
    y: [-8, Math.max(...power_db, 10) + 4],
    xLabel: passes_ms.length > 1 ? `ms, ${passes_ms.length} passes laid end to end` : "ms",
    yLabel: "dB over the noise",
  });
  for (const { label, start_ms, length_ms } of windows) {
    plot.span(start_ms, start_ms + length_ms, `area ${label}`, WINDOW_NAMES[label] ?? label);
  }
  passes_ms.slice(1).forEach((at) => plot.divider(at));
  plot.line(power_db.map((level, index) => [(index + 0.5) * step_ms, level]), "power");
}

function drawSpectrum({ spectrum }) {
  if (!spectrum) return byId("spectrum").replaceChildren();
  const { span_khz, band_khz, quiet_db, uplink_db } = spectrum;
  const plot = new Plot(byId("spectrum"), {
    x: [-span_khz / 2, span_khz / 2],
    y: extent([...quiet_db, ...uplink_db]),
    xLabel: "kHz from the carrier",
    yLabel: "dBFS per bin",
  });
  const points = (levels) => levels.map((db, bin) => [(bin / levels.length - 0.5) * span_khz, db]);
  plot.span(...band_khz, "area band");
  plot.line(points(quiet_db), "quiet");
  plot.line(points(uplink_db), "estimate");
}

function gauge(correction_db) {
  const [bar, share] = [make("i", ""), Math.min(Math.abs(correction_db) / GAUGE_DB, 1) * 50];
  Object.assign(bar.style, { left: `${correction_db < 0 ? 50 - share : 50}%`, width: `${share}%` });
  return make("div", "gauge", bar);
}

function showNodes({ nodes, network, now_s }) {
  const shown = nodes.length < network.nodes ? `the first ${nodes.length} of ${network.nodes}; ` : "";
  byId("roll-note").textContent = `${shown}any in trouble come first`;
  byId("nodes").replaceChildren(...nodes.map((node) => {
    const { correction_db, error_db, last_round, last_time_s } = node;
    const sign = correction_db < 0 ? "−" : "+";
    const correction = node.calibrated
      ? [`${sign}${Math.abs(correction_db).toFixed(2)} ± ${error_db.toFixed(2)} dB`, gauge(correction_db)]
      : [network.calibrated ? "not calibrated" : "not needed", ""];
    const when = last_time_s ? `, ${ago(now_s - last_time_s)}` : "";
    const cells = [
      node.name,
      make("span", `pill ${NODE_TONES[node.state] ?? "degraded"}`, node.state),
      ...correction,
      last_round === null ? "not heard" : `round ${last_round}${when}`,
    ];
    return make("tr", "", ...cells.map((cell) => make("td", "", cell)));
  }));
}

function showMotion({ motion: { summary, advice } }) {
  byId("motion").textContent = `${summary[0].toUpperCase()}${summary.slice(1)}.`;
  byId("motion-advice").textContent = advice;
}

function showReasons({ reasons, latest, counted }) {
  const now = latest?.reasons ?? [];
  const nothing = reasons.length ? "" : "nothing ";
  byId("trouble-note").textContent = `${nothing}in the last ${counted} results`;
  byId("reasons").replaceChildren(...reasons.map(({ reason, count, text }) => make(
    "li",
    "",
    make("span", `pill ${now.includes(reason) ? "failed" : "degraded"}`, reason),
    make("span", "note", `${count} ×${now.includes(reason) ? ", and now" : ""}`),
    make("p", "", text),
  )));
}

function draw() {
  if (!state) return;
  // Ages go on counting while the fusion center is away.
  const aged = { ...state, now_s: state.now_s + (performance.now() - answeredMs) / 1000 };
  const parts = [showHeader, showChoices, showLatest, drawHistory, drawEnvelope, drawSpectrum];
  for (const show of [...parts, showMotion, showNodes, showReasons]) show(aged);
}

async function refresh() {
  // Built from the origin, as a browser refuses to fetch an address with a password in it.
  const url = new URL("live.json", location.origin + location.pathname);
  const wanted = String(new URLSearchParams(chosen));
  url.search = wanted;
  try {
    const response = await fetch(url, { signal: AbortSignal.timeout(10 * POLL_MS) });
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const answer = await response.json();
    if (wanted !== String(new URLSearchParams(chosen))) return;
    [state, answeredMs] = [answer, performance.now()];
  } catch (error) {
    showHealth("offline", "failed", `The fusion center does not answer (${error.message}).`);
    draw();
    return;
  }
  const { state: name, detail, lost, no_data } = state.health;
  const absent = [[lost.length, "lost"], [no_data.length, "without data"]]
    .filter(([count]) => count).map((words) => words.join(" "));
  if (name === "ok" && absent.length) showHealth(absent.join(", "), "degraded", detail);
  else showHealth(name === "ok" ? "running" : name, HEALTH_TONES[name], detail);
  draw();
}

async function poll() {
  try {
    if (!document.hidden || !state) await refresh();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

byId("functions").addEventListener("click", ({ target }) => {
  if (target.tagName !== "BUTTON") return;
  chosen.function = target.textContent;
  refresh();
});
byId("component").addEventListener("input", ({ target }) => {
  if (!target.validity.valid) return;
  chosen.component = Number(target.value);
  refresh();
});
byId("range").addEventListener("change", ({ target }) => {
  chosen.range = target.value;
  refresh();
});
addEventListener("resize", draw);
poll();
