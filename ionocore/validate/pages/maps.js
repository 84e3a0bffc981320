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

// Hourly maps at `perHour` times in each hour. As IONEX prescribes, both neighbouring maps turn with the Sun.
function betweenHours(hourly, perHour) {
  const result = new Float32Array((24 * perHour + 1) * NODES), around = COLUMNS - 1;
  const turned = (hour, row, column) => {
    const west = Math.floor(column), p = column - west, start = hour * NODES + row * COLUMNS;
    return hourly[start + ((west + around) % around)] * (1 - p) + hourly[start + ((west + 1 + around) % around)] * p;
  };
  for (let step = 0, at = 0; step <= 24 * perHour; step++) {
    const hour = Math.floor(step / perHour), share = step / perHour - hour;
    for (let row = 0; row < ROWS; row++) {
      for (let column = 0; column < COLUMNS; column++, at++) {
        const place = column + 3 * share; // the Sun passes three columns in an hour
        result[at] = share
          ? turned(hour, row, place) * (1 - share) + turned(hour + 1, row, place - 3) * share
          : hourly[hour * NODES + row * COLUMNS + column];
      }
    }
  }
  return result;
}

// The size that all but the largest few values stay under, so that one spike does not flatten a map.
function usualPeak(values) {
  const sizes = values.filter(Number.isFinite).map(Math.abs).sort();
  return sizes[Math.floor(sizes.length * 0.998)] || 1;
}

const degrees = (value, negative, positive) => `${Math.abs(value)}°${value < 0 ? negative : value ? positive : ""}`;

// A place is the number of its grid node.
const latOf = (node) => 87.5 - 2.5 * Math.floor(node / COLUMNS), lonOf = (node) => 5 * (node % COLUMNS) - 180;
const nodeAt = (lat, lon) =>
  clamp(Math.round((87.5 - lat) / 2.5), 0, ROWS - 1) * COLUMNS + clamp(Math.round((lon + 180) / 5), 0, COLUMNS - 1);
const placeName = (node) => `${degrees(latOf(node), "S", "N")} ${degrees(lonOf(node), "W", "E")}`;
const ARROWS = { ArrowUp: [2.5, 0], ArrowDown: [-2.5, 0], ArrowLeft: [0, -5], ArrowRight: [0, 5] };

// The place that all maps read out: the one under the mouse, or else the one that is pinned.
const place = {
  maps: [],
  pinned: null,
  hovered: null,
  onPin() {},
  hover(node) {
    this.hovered = node;
    this.maps.forEach((map) => map.read());
  },
  pin(node) {
    this.pinned = node;
    this.hover(null);
    this.onPin();
  },
};

class WorldMap {
  // `shown` turns a value into the number that is printed for it.
  constructor(host, { ramp, label, stations = [], shown = (value) => Number(value.toFixed(Math.abs(value) < 1 ? 2 : 1)) }) {
    Object.assign(this, { colours: palette(ramp), beyond: BEYOND[ramp], signed: ramp === "diverging", label, shown });
    const frame = add(host, "div", {
      class: ramp === "viridis" ? "frame dark" : "frame", tabindex: 0, role: "application",
      "aria-label": `Map of ${label}. The arrow keys pin a place and move it, and Escape lets it go.`,
    });
    this.canvas = add(frame, "canvas", { width: 432, height: 216 });
    const svg = add(frame, "svg", { viewBox: "0 0 1440 720" });
    add(svg, "use", { href: "#coast" });
    const dot = (stations.length > 100 ? 4.5 : 6.5) * (host.clientWidth < 400 ? 0.75 : 1);
    for (const { lat, lon } of stations) {
      const d = `M${(lon + 180) * 4} ${(90 - lat) * 4}h0`;
      add(svg, "path", { d, class: "station", "stroke-width": dot });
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
    this.marker = add(frame, "i", { class: "pin", hidden: "" });
    add(key, "span", {}, label);
    this.readout = add(host, "p", { class: "reading" });
    place.maps.push(this);
    this.listen(frame);
  }

  listen(frame) {
    const under = ({ clientX, clientY }) => {
      const box = frame.getBoundingClientRect();
      return nodeAt(90 - (180 * (clientY - box.top)) / box.height, (360 * (clientX - box.left)) / box.width - 180);
    };
    frame.onpointermove = (event) => event.pointerType === "mouse" && place.hover(under(event));
    frame.onpointerleave = () => place.hover(null);
    frame.onclick = (event) => place.pin(under(event));
    frame.onkeydown = (event) => {
      if (event.key === "Escape") return place.pin(null);
      if (!ARROWS[event.key] || event.altKey || event.metaKey) return;
      event.preventDefault();
      if (place.pinned === null) return place.pin(nodeAt(0, 0));
      const [north, east] = ARROWS[event.key].map((step) => step * (event.shiftKey ? 4 : 1));
      place.pin(nodeAt(latOf(place.pinned) + north, ((lonOf(place.pinned) + east + 540) % 360) - 180));
    };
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
      add(add(this.ramp, "i", { class: name, style: `--beyond:rgb(${this.beyond[side]})` }), "b", {}, this.shown(value));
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
    this.read();
  }

  read() {
    const { pinned } = place, node = place.hovered ?? pinned, value = this.values?.[node];
    this.readout.textContent = node === null ? "" : `${placeName(node)}: ${Number.isFinite(value) ? this.shown(value) : "missing"}`;
    this.marker.hidden = pinned === null;
    Object.assign(this.marker.style, { left: `${(lonOf(pinned) + 180) / 3.6}%`, top: `${(90 - latOf(pinned)) / 1.8}%` });
  }
}
