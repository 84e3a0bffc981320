// Maps of the world, or of a region.

// Evenly spaced nodes from the north-west corner, row by row. A region's east may lie beyond 180.
class Grid {
  constructor({ north, south, west, east, rows, columns }) {
    Object.assign(this, { north, south, west, east, rows, columns, nodes: rows * columns, wraps: east - west === 360 });
    [this.latStep, this.lonStep] = [(north - south) / (rows - 1), (east - west) / (columns - 1)];
  }

  row(lat) { return clamp((this.north - lat) / this.latStep, 0, this.rows - 1); }
  column(lon) { return clamp((this.wraps ? (lon - this.west + 720) % 360 : lon - this.west) / this.lonStep, 0, this.columns - 1); }
  nodeAt(lat, lon) { return Math.round(this.row(lat)) * this.columns + Math.round(this.column(lon)); }
  latOf(node) { return this.north - this.latStep * Math.floor(node / this.columns); }
  lonOf(node) { return this.west + this.lonStep * (node % this.columns); }
  // The map with this number, of several that follow each other.
  map(values, number) { return values.subarray(number * this.nodes, (number + 1) * this.nodes); }

  bilinear(values, lat, lon) {
    const row = Math.min(this.row(lat), this.rows - 1.001), column = Math.min(this.column(lon), this.columns - 1.001);
    const p = column % 1, q = row % 1, i = Math.floor(row) * this.columns + Math.floor(column), below = i + this.columns;
    return (values[i] * (1 - p) + values[i + 1] * p) * (1 - q) + (values[below] * (1 - p) + values[below + 1] * p) * q;
  }
}

// The page's maps are on this grid, and a place is the number of its node.
const grid = new Grid(data.grid), NODES = grid.nodes;
// What a map's frame shows. A world map holds its last row up to the pole.
const VIEW = grid.wraps && grid.north - grid.south > 170 ? { north: 90, south: -90, west: grid.west, east: grid.east } : grid;
const HEIGHT_DEG = VIEW.north - VIEW.south, WIDTH_DEG = VIEW.east - VIEW.west;
const ASPECT = clamp((WIDTH_DEG / HEIGHT_DEG) * Math.cos(((VIEW.north + VIEW.south) * Math.PI) / 360), 0.6, 4);
const fromTop = (lat) => `${(100 * (VIEW.north - lat)) / HEIGHT_DEG}%`;
const fromLeft = (lon) => `${(100 * (lon - VIEW.west)) / WIDTH_DEG}%`;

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

// The value of hourly maps at a node, so many hours after the first. As IONEX prescribes, both neighbouring maps turn
// with the Sun; but not those of a region, which would leave their grid.
function valueAt(hourly, hours, node) {
  const hour = Math.floor(hours), share = hours - hour;
  if (!share) return hourly[hour * NODES + node];
  const column = node % grid.columns, around = grid.columns - 1;
  const turned = (map, by) => {
    if (!grid.wraps) return hourly[map * NODES + node];
    const place = column + around + (15 * by) / grid.lonStep, west = Math.floor(place), start = map * NODES + node - column;
    return hourly[start + (west % around)] * (1 - place + west) + hourly[start + ((west + 1) % around)] * (place - west);
  };
  return turned(hour, share) * (1 - share) + turned(hour + 1, share - 1) * share;
}

const mapAt = (hourly, hours) => new Float32Array(NODES).map((_, node) => valueAt(hourly, hours, node));

// The size that all but the largest few values stay under, so that one spike does not flatten a map.
function usualPeak(values) {
  const sizes = values.filter(Number.isFinite).map(Math.abs).sort();
  return sizes[Math.floor(sizes.length * 0.998)] || 1;
}

const degrees = (value, negative, positive) => `${Number(Math.abs(value).toFixed(3))}°${value < 0 ? negative : value ? positive : ""}`;
const latName = (lat) => degrees(lat, "S", "N"), lonName = (lon) => degrees(lon > 180 ? lon - 360 : lon, "W", "E");
const placeName = (node) => `${latName(grid.latOf(node))} ${lonName(grid.lonOf(node))}`;
const ARROWS = { ArrowUp: [1, 0], ArrowDown: [-1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

// Round parallels or meridians strictly between two, and no more than `most` of them.
function graticule(low, high, most) {
  const step = [0.1, 0.25, 0.5, 1, 2, 5, 10, 20, 30, 60, 90].find((size) => (high - low) / size <= most + 1) ?? 120;
  const first = Math.floor(low / step + 1e-9) + 1;
  return Array.from({ length: Math.ceil(high / step - 1e-9) - first }, (_, i) => (first + i) * step);
}

function nearestStation(node) {
  const radians = Math.PI / 180, lat = grid.latOf(node) * radians;
  const distances = data.stations.map((station) => {
    const across = Math.cos(lat) * Math.cos(station.lat * radians) * Math.cos((station.lon - grid.lonOf(node)) * radians);
    return 6371 * Math.acos(Math.min(1, Math.sin(lat) * Math.sin(station.lat * radians) + across));
  });
  const [least] = extent(distances), nearest = data.stations[distances.indexOf(least)];
  return nearest ? `The nearest station is ${nearest.name}, about ${Math.round(least / 10) * 10} km away.` : "";
}

// The place that all maps read out: the one under the mouse, or else the one that is pinned.
const place = {
  maps: [],
  pinned: recalled("pinned") < NODES ? recalled("pinned") : null,
  hovered: null,
  onPin() {},
  hover(node) {
    this.hovered = node;
    this.maps.forEach((map) => map.read());
  },
  pin(node) {
    this.pinned = node;
    remember({ pinned: node });
    this.hover(null);
    this.onPin();
  },
};

class WorldMap {
  // `shown` turns a value into what is printed for it, and `absent` stands where there is none. Values on a grid of
  // `cells` are drawn as blocks. `classed` turns a value into its class, once it is interpolated.
  constructor(host, { ramp, label, stations = [], cells = null, absent = "missing", classed = (value) => value,
    shown = (value) => Number(value.toFixed(Math.abs(value) < 1 ? 2 : 1)) }) {
    Object.assign(this, { colours: palette(ramp), beyond: BEYOND[ramp], signed: ramp === "diverging", cells, absent, classed, shown });
    host.style.setProperty("--aspect", ASPECT);
    const frame = add(host, "div", {
      class: ramp === "viridis" ? "frame dark" : "frame", tabindex: 0, role: "application",
      "aria-label": `Map of ${label}. The arrow keys pin a place and move it, and Escape lets it go.`,
    });
    const height = Math.round(Math.sqrt(93312 / ASPECT));
    this.canvas = add(frame, "canvas", { width: Math.round(height * ASPECT), height, class: cells ? "blocks" : "" });
    this.drawOutlines(frame, stations, host.clientWidth < 400);
    const key = add(host, "div", { class: "key" });
    const gradient = RAMPS[ramp].split(" ").map((hex) => `#${hex}`);
    this.ramp = add(key, "div", { class: "ramp", style: `background:linear-gradient(90deg,${gradient})` });
    this.marker = add(frame, "i", { class: "pin", hidden: "" });
    add(key, "span", {}, label);
    this.readout = add(host, "p", { class: "reading" });
    place.maps.push(this);
    this.listen(frame);
  }

  // The coastlines count quarter degrees from 180 W, 90 N.
  drawOutlines(frame, stations, narrow) {
    const viewBox = [VIEW.west + 180, 90 - VIEW.north, WIDTH_DEG, HEIGHT_DEG].map((value) => 4 * value).join(" ");
    const svg = add(frame, "svg", { viewBox, preserveAspectRatio: "none" });
    for (const x of VIEW.east > 180 ? [0, 1440] : [0]) add(svg, "use", { href: "#coast", x });
    const dot = (stations.length > 100 ? 4.5 : 6.5) * (narrow ? 0.75 : 1);
    for (const { lat, lon, silent } of stations) {
      const d = `M${(lon + (lon < VIEW.west ? 540 : 180)) * 4} ${(90 - lat) * 4}h0`;
      add(svg, "path", { d, class: "station", "stroke-width": dot });
      if (!silent) add(svg, "path", { d, class: "core", "stroke-width": dot * 0.55 });
    }
    for (const lat of graticule(VIEW.south, VIEW.north, ASPECT > 2.5 ? 3 : 5)) {
      add(frame, "span", { class: "lat", style: `top:${fromTop(lat)}` }, latName(lat));
    }
    for (const lon of graticule(VIEW.west, VIEW.east, 5)) {
      add(frame, "span", { class: "lon", style: `left:${fromLeft(lon)}` }, lonName(lon));
    }
  }

  listen(frame) {
    const under = ({ clientX, clientY }) => {
      const box = frame.getBoundingClientRect();
      const [down, across] = [(clientY - box.top) / box.height, (clientX - box.left) / box.width];
      return grid.nodeAt(VIEW.north - HEIGHT_DEG * down, VIEW.west + WIDTH_DEG * across);
    };
    frame.onpointermove = (event) => event.pointerType === "mouse" && place.hover(under(event));
    frame.onpointerleave = () => place.hover(null);
    frame.onclick = (event) => place.pin(under(event));
    frame.onkeydown = (event) => {
      if (event.key === "Escape") return place.pin(null);
      if (!ARROWS[event.key] || event.altKey || event.metaKey) return;
      event.preventDefault();
      if (place.pinned === null) return place.pin(grid.nodeAt(VIEW.south + HEIGHT_DEG / 2, VIEW.west + WIDTH_DEG / 2));
      const [north, east] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 4 : 1));
      place.pin(grid.nodeAt(grid.latOf(place.pinned) + north * grid.latStep, grid.lonOf(place.pinned) + east * grid.lonStep));
    };
  }

  // Each end of the colour bar that the values pass gets an arrow, with the furthest value beside it.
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
      add(add(this.ramp, "i", { class: name, style: `--beyond:rgb(${this.beyond[side]})` }), "b", {}, this.shown(value));
    }
    return this;
  }

  draw(values) {
    this.values = values;
    const { cells } = this, { width, height } = this.canvas, image = new ImageData(width, height), pixels = image.data;
    for (let row = 0, at = 0; row < height; row++) {
      for (let column = 0; column < width; column++, at += 4) {
        const lat = VIEW.north - ((row + 0.5) * HEIGHT_DEG) / height, lon = VIEW.west + ((column + 0.5) * WIDTH_DEG) / width;
        const value = this.classed(cells ? values[cells.nodeAt(lat, lon)] : grid.bilinear(values, lat, lon));
        if (Number.isNaN(value)) continue;
        const level = Math.round((255 * (value - this.low)) / (this.high - this.low));
        const rgb = this.colours[level] ?? this.beyond[level < 0 ? 0 : 1];
        for (let c = 0; c < 3; c++) pixels[at + c] = rgb[c];
        pixels[at + 3] = 255;
      }
    }
    this.canvas.getContext("2d").putImageData(image, 0, 0);
    this.read();
  }

  read() {
    const { pinned } = place, node = place.hovered ?? pinned;
    const value = this.classed(this.values?.[this.cells?.nodeAt(grid.latOf(node), grid.lonOf(node)) ?? node]);
    this.readout.textContent = node === null ? "" : `${placeName(node)}: ${Number.isFinite(value) ? this.shown(value) : this.absent}`;
    this.marker.hidden = pinned === null;
    Object.assign(this.marker.style, { left: fromLeft(grid.lonOf(pinned)), top: fromTop(grid.latOf(pinned)) });
  }
}

// Each cell's largest ROTI in an hour, on a scale that is the same every day. Returns what draws the hour with a number.
function rotiMap(host, values) {
  const cells = new Grid(data.cells);
  const map = new WorldMap(host, { ramp: "magma", label: "ROTI, TECU/min", cells, absent: "no ray passed" });
  map.scaleTo(values, 1);
  return (hour) => map.draw(cells.map(values, hour));
}
