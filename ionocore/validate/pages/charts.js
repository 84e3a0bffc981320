// Line and bar charts as SVG, drawn at the width they get. Text is only ever set as text.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const SVG = new DOMParser().parseFromString("<svg></svg>", "text/html").body.firstChild.namespaceURI;
const SVG_TAGS = new Set(["svg", "line", "path", "rect", "text", "title", "use"]);
const MARGIN = { left: 48, right: 14, top: 10 };

function add(parent, tag, attributes = {}, text = "") {
  const node = SVG_TAGS.has(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

// What the reader chose is kept in the browser's history, so that Back and Reload show the page as it was.
const recalled = (name) => history.state?.[name];
function remember(choices) {
  try {
    history.replaceState({ ...history.state, ...choices }, "");
  } catch {
    // Safari refuses when a held key asks too often. The page works on without it.
  }
}

// The selector needs autocomplete="off", or the browser restores it too, after the charts are drawn.
function remembered(select, onChange) {
  if ([...select.options].some((option) => option.value === recalled(select.id))) select.value = recalled(select.id);
  select.onchange = () => {
    remember({ [select.id]: select.value });
    onChange();
  };
}

// The inverse of page.packed..packed.
async function unpack({ step, data }) {
  const deflated = Uint8Array.from(atob(data), (character) => character.charCodeAt(0));
  const stream = new Response(deflated).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float32Array(bytes.length / 2);
  for (let i = 0, count = 0; i < values.length; i++) {
    count = ((count + bytes[i] + (bytes[values.length + i] << 8)) << 16) >> 16;
    values[i] = count === -32768 ? NaN : count * step;
  }
  return values;
}

// Round values that enclose low to high in about `count` steps.
function ticks(low, high, count) {
  if (!(high > low)) [low, high] = Number.isFinite(low) ? [low && low - 0.5, low + 0.5] : [0, 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor * count >= (high - low) * 0.999);
  const first = Math.floor(low / step + 1e-9), last = Math.ceil(high / step - 1e-9);
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

function extent(values) {
  const known = values.filter(Number.isFinite);
  return [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
}

// Draws now, again whenever the width changes, and whenever the function returned is called.
function responsive(host, draw) {
  let width;
  const redraw = () => {
    width = host.clientWidth;
    host.replaceChildren();
    draw(host, width);
  };
  addEventListener("resize", () => host.clientWidth !== width && redraw());
  redraw();
  return redraw;
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const printed = (value, unit) => (Number.isFinite(value) ? `${value.toFixed(2)} ${unit}` : "missing");
const colour = (series, index) => series.colour ?? `var(--s${index})`;

function legend(host, series) {
  const row = add(host, "div", { class: "legend" });
  series.forEach((one, index) => {
    const item = add(row, "span");
    add(item, "i", { style: `background:${colour(one, index)}` });
    item.append(one.name);
  });
}

// An SVG with its vertical axis; returns it with the function from a value to its height.
function plot(host, width, height, bottom, values, label) {
  const svg = add(host, "svg", { class: "chart", width, height, role: "img", "aria-label": label });
  const marks = ticks(...extent(values), 6);
  const y = (value) => bottom - ((value - marks[0]) / (marks.at(-1) - marks[0])) * (bottom - MARGIN.top);
  for (const mark of marks) {
    const across = { x1: MARGIN.left, x2: width - MARGIN.right, y1: y(mark), y2: y(mark) };
    add(svg, "line", { ...across, class: mark ? "" : "zero" });
    add(svg, "text", { x: MARGIN.left - 5, y: y(mark) + 4, "text-anchor": "end" }, mark);
  }
  const upright = `translate(10 ${(bottom + MARGIN.top) / 2}) rotate(-90)`;
  add(svg, "text", { transform: upright, "text-anchor": "middle" }, label);
  return [svg, y];
}

// Lets a pointer, a finger or the arrow keys choose one of a chart's `places`, which are pixels from its left edge.
// `describe` writes the chosen one into a line under the chart. A link there is followed on a mouse click or Enter.
function readable(host, { svg, bottom }, places, describe) {
  const line = add(host, "p", { class: "reading", "aria-live": "polite" });
  add(line, "small", {}, "Tap the chart for its values, or use the arrow keys.");
  const cursor = add(svg, "line", { class: "cursor", y1: MARGIN.top, y2: bottom, visibility: "hidden" });
  let chosen = -1, pointer;
  const choose = (i) => {
    chosen = clamp(i, 0, places.length - 1);
    for (const name of ["x1", "x2"]) cursor.setAttribute(name, places[chosen]);
    cursor.removeAttribute("visibility");
    line.replaceChildren();
    describe(chosen, line);
  };
  const follow = () => line.querySelector("a")?.click();
  svg.setAttribute("tabindex", 0);
  svg.onpointermove = svg.onpointerdown = (event) => {
    const distances = places.map((place) => Math.abs(event.clientX - svg.getBoundingClientRect().left - place));
    choose(distances.indexOf(extent(distances)[0]));
    pointer = event.pointerType;
  };
  svg.onclick = () => pointer === "mouse" && follow();
  svg.onkeydown = (event) => {
    const next = { ArrowLeft: chosen - 1, ArrowRight: chosen + 1, Home: 0, End: Infinity }[event.key];
    if (event.key === "Enter") follow();
    if (next === undefined || event.altKey || event.metaKey) return;
    event.preventDefault();
    choose(next);
    svg.parentNode.scrollLeft = places[chosen] - host.clientWidth / 2;
  };
}

// series: {name, x, y, colour, dashed}. A line breaks at a missing value and at a step longer than `gap`.
function lineChart(host, width, { series, range, xTicks, xLabel, yLabel, gap = Infinity, fromZero = true, height = 240 }) {
  if (series.length > 1) legend(host, series);
  const bottom = height - 36;
  const [svg, y] = plot(host, width, height, bottom, series.flatMap((one) => one.y).concat(fromZero ? 0 : []), yLabel);
  const scale = (width - MARGIN.left - MARGIN.right) / (range[1] - range[0]);
  const x = (value) => MARGIN.left + (value - range[0]) * scale;
  for (const [value, label] of xTicks) {
    add(svg, "line", { x1: x(value), x2: x(value), y1: bottom, y2: bottom + 4, class: "zero" });
    const anchor = x(value) + 3.2 * String(label).length > width ? "end" : "middle";
    add(svg, "text", { x: x(value), y: bottom + 16, "text-anchor": anchor }, label);
  }
  add(svg, "text", { x: x((range[0] + range[1]) / 2), y: height - 3, "text-anchor": "middle" }, xLabel);
  series.forEach((one, index) => {
    const stroke = colour(one, index);
    let line = "", dots = "";
    one.y.forEach((value, i) => {
      if (!Number.isFinite(value)) return;
      const point = `${x(one.x[i]).toFixed(1)} ${y(value).toFixed(1)}`;
      const joined = Number.isFinite(one.y[i - 1]) && (one.dashed || one.x[i] - one.x[i - 1] <= gap);
      line += joined ? `L${point}` : `M${point}h0`;
      dots += `M${point}h0`;
    });
    const dense = one.y.length > width / 8;
    const dashes = one.dashed ? "5 5" : "none";
    add(svg, "path", { d: line, stroke, "stroke-width": dense && !one.dashed ? 1 : 1.7, "stroke-dasharray": dashes });
    if (!dense && !one.dashed) add(svg, "path", { d: dots, stroke, "stroke-width": 5 });
  });
  return { svg, x, bottom };
}

// series: {name, values: {label: value}}. Bars too many for the width scroll sideways.
function barChart(host, width, { series, yLabel, bySize = false }) {
  if (series.length > 1) legend(host, series);
  const labels = [...new Set(series.flatMap((one) => Object.keys(one.values)))];
  const size = (label) => Math.max(...series.map((one) => Math.abs(one.values[label] ?? 0)));
  if (bySize) labels.sort((a, b) => size(b) - size(a));
  const slot = Math.max(11, (width - MARGIN.left - MARGIN.right) / labels.length);
  const full = Math.floor(MARGIN.left + MARGIN.right + slot * labels.length), bottom = 170;
  const values = series.flatMap((one) => Object.values(one.values)).concat(0);
  const [svg, y] = plot(add(host, "div", { class: "scroll" }), full, bottom + 42, bottom, values, yLabel);
  const thickness = Math.min(26, slot * 0.72) / series.length;
  const centres = labels.map((_, i) => MARGIN.left + slot * (i + 0.5));
  labels.forEach((label, i) => {
    const centre = centres[i];
    const upright = `translate(${centre + 3.5} ${bottom + 5}) rotate(-90)`;
    add(svg, "text", { transform: upright, "text-anchor": "end", style: "font-size:10px" }, label);
    series.forEach((one, index) => {
      const value = one.values[label];
      if (!Number.isFinite(value)) return;
      add(svg, "rect", {
        x: centre + thickness * (index - series.length / 2), width: thickness,
        y: Math.min(y(0), y(value)), height: Math.abs(y(value) - y(0)), fill: colour(one, index),
      });
    });
  });
  if (full > width) add(host, "div", { class: "legend" }, `Scroll sideways for all ${labels.length}.`);
  readable(host, { svg, bottom }, centres, (i, line) => {
    const unit = yLabel.split(", ").at(-1);
    line.append(`${labels[i]}: ${series.map((one) => `${one.name ?? ""} ${printed(one.values[labels[i]], unit)}`).join("; ")}`);
  });
}
