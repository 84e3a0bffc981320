// World maps of values on the IGS grid: 71 rows from 87.5 N, 73 columns from 180 W.
const ROWS = 71, COLUMNS = 73, NODES = ROWS * COLUMNS;

// Viridis and magma (van der Walt and Smith, CC0); the other two have even steps of Oklab lightness.
const RAMPS = {
  viridis: "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
  magma: "fcfdbf fec287 fb8761 e55064 b5367a 812581 4f127b",
  diverging: "00407a 216bb3 5e99da a6c8ee f5f5f5 ebb5aa d27968 a84533 702013",
  teal: "f3f6f3 b2dbc8 69bdaf 2d9a9d 157385 004f6a",
};

// The colours of values below and above a scale. They are not on the ramp, so overflow shows on the map.
const BEYOND = {
  viridis: [[0, 0, 0], [255, 252, 225]],
  magma: [[255, 255, 255], [10, 5, 25]],
  diverging: [[0, 15, 40], [45, 5, 0]],
  teal: [[255, 255, 255], [0, 25, 40]],
};

function palette(name) {
  const stops = RAMPS[name].split(" ").map((hex) => [0, 2, 4].map((at) => parseInt(hex.substr(at, 2), 16)));
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 255) * (stops.length - 1), i = Math.min(Math.floor(place), stops.length - 2);
    return stops[i].map((channel, c) => channel + (stops[i + 1][c] - channel) * (place - i));
  });
}

function bilinear(values, lat, lon) {
  const row = Math.min(Math.max((87.5 - lat) / 2.5, 0), ROWS - 1.001);
  const column = Math.min(Math.max((lon + 180) / 5, 0), COLUMNS - 1.001);
  const p = column % 1, q = row % 1, i = Math.floor(row) * COLUMNS + Math.floor(column);
  const above = values[i] * (1 - p) + values[i + 1] * p;
  return above * (1 - q) + (values[i + COLUMNS] * (1 - p) + values[i + COLUMNS + 1] * p) * q;
}

// The size that all but the largest few values stay under, so that one spike does not flatten a map.
function usualPeak(values) {
  const sizes = values.filter(Number.isFinite).map(Math.abs).sort();
  return sizes[Math.floor(sizes.length * 0.998)] || 1;
}

const degrees = (value, negative, positive) => `${Math.abs(value)}°${value < 0 ? negative : value ? positive : ""}`;

class WorldMap {
  // `shown` turns a value into the number that is printed for it.
  constructor(host, { ramp, label, stations = [], shown = (value) => Number(value.toFixed(Math.abs(value) < 1 ? 2 : 1)) }) {
    Object.assign(this, { colours: palette(ramp), beyond: BEYOND[ramp], signed: ramp === "diverging", label, shown });
    const frame = add(host, "div", { class: ramp === "viridis" ? "frame dark" : "frame" });
    this.canvas = add(frame, "canvas", { width: 432, height: 216, role: "img", "aria-label": label });
    const svg = add(frame, "svg", { viewBox: "0 0 1440 720" });
    add(svg, "use", { href: "#coast" });
    const dot = (stations.length > 100 ? 4.5 : 6.5) * (host.clientWidth < 400 ? 0.75 : 1);
    for (const { name, lat, lon } of stations) {
      const d = `M${(lon + 180) * 4} ${(90 - lat) * 4}h0`;
      add(add(svg, "path", { d, class: "station", "stroke-width": dot }), "title", {}, name);
      add(svg, "path", { d, class: "core", "stroke-width": dot * 0.55 });
    }
    for (const lat of [60, 30, 0, -30, -60]) {
      add(frame, "span", { class: "lat", style: `top:${(90 - lat) / 1.8}%` }, degrees(lat, "S", "N"));
    }
    for (const lon of [-120, -60, 0, 60, 120]) {
      add(frame, "span", { class: "lon", style: `left:${(lon + 180) / 3.6}%` }, degrees(lon, "W", "E"));
    }
    const key = add(host, "div", { class: "key" });
    const gradient = RAMPS[ramp].split(" ").map((hex) => `#${hex}`);
    this.ramp = add(key, "div", { class: "ramp", style: `background:linear-gradient(90deg,${gradient})` });
    this.readout = add(key, "span", {}, label);
    frame.onpointermove = (event) => this.point(event, frame.getBoundingClientRect());
    frame.onpointerleave = () => (this.readout.textContent = label);
  }

  // Each end of the colour bar that the day's values pass gets an arrow, with the furthest value beside it.
  scaleTo(values, peak = usualPeak(values)) {
    const high = ticks(0, peak, 8).at(-1), upper = ticks(0, high, 6).filter((mark) => mark <= high);
    [this.low, this.high] = [this.signed ? -high : 0, high];
    this.ramp.replaceChildren();
    for (const mark of this.signed ? [-high, -high / 2, 0, high / 2, high] : upper) {
      const left = (100 * (mark - this.low)) / (high - this.low);
      add(this.ramp, "span", { style: `left:${left}%` }, this.shown(mark));
    }
    const [least, most] = extent(values);
    for (const [side, name, value, passed] of [[0, "under", least, least < this.low], [1, "over", most, most > high]]) {
      if (!passed) continue;
      const title = `Values beyond the scale have this colour. The furthest of the day is ${this.shown(value)}.`;
      add(add(this.ramp, "i", { class: name, title, style: `--beyond:rgb(${this.beyond[side]})` }), "b", {}, this.shown(value));
    }
    return this;
  }

  draw(values) {
    this.values = values;
    const { width, height } = this.canvas, image = new ImageData(width, height), pixels = image.data;
    for (let row = 0, at = 0; row < height; row++) {
      for (let column = 0; column < width; column++, at += 4) {
        const value = bilinear(values, 90 - ((row + 0.5) * 180) / height, ((column + 0.5) * 360) / width - 180);
        if (Number.isNaN(value)) continue;
        const level = Math.round((255 * (value - this.low)) / (this.high - this.low));
        const rgb = this.colours[level] ?? this.beyond[level < 0 ? 0 : 1];
        for (let c = 0; c < 3; c++) pixels[at + c] = rgb[c];
        pixels[at + 3] = 255;
      }
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
  }

  point(event, box) {
    const lat = Math.round((90 - (180 * (event.clientY - box.top)) / box.height) / 2.5) * 2.5;
    const lon = Math.round(((360 * (event.clientX - box.left)) / box.width - 180) / 5) * 5;
    if (Math.abs(lat) > 90 || Math.abs(lon) > 180) return;
    const value = bilinear(this.values, lat, lon), place = `${degrees(lat, "S", "N")} ${degrees(lon, "W", "E")}`;
    this.readout.textContent = `${place}: ${Number.isNaN(value) ? "missing" : this.shown(value)}`;
  }
}
