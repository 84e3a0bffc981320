const slider = byId("time");
const PER_HOUR = 1 / Number(slider.step), LAST_STEP = 24 * PER_HOUR;
const DAY_PLAYS_MS = 16000;
const HOUR_TICKS = [0, 4, 8, 12, 16, 20, 24].map((hour) => [hour, hour]);
const stepNow = () => Math.round(slider.valueAsNumber * PER_HOUR);
const clockTime = (hours) => `${[Math.floor(hours), Math.round((hours % 1) * 60)].map((n) => String(n).padStart(2, "0")).join(":")} UT`;
const minus = (a, b) => a.map((value, i) => value - b[i]);

function drawCharts() {
  document.querySelectorAll(".bias").forEach((host, i) => {
    const chart = data.biases[i], yLabel = `${chart.series.length > 1 ? "Difference" : chart.series[0].name}, ns`;
    responsive(host, (_, width) => barChart(host, width, { ...chart, yLabel }));
  });
  const values = Object.fromEntries(data.stations.map(({ name, rms }) => [name, rms]));
  responsive(byId("residuals"), (host, width) => {
    barChart(host, width, { series: [{ values }], yLabel: "Residual RMS, TECU", bySize: true });
  });
  if (!byId("by-epoch")) return;
  const limit = { name: "Threshold for the day", x: [0, 24], y: [data.limit, data.limit], colour: "var(--limit)", dashed: true };
  responsive(byId("by-epoch"), (host, width) => {
    const series = [...data.byEpoch, limit], hours = series[0].x;
    const chart = lineChart(host, width, { series, range: [0, 24], xTicks: HOUR_TICKS, xLabel: "UT, h", yLabel: "RMS, TECU" });
    readable(host, chart, hours.map(chart.x), (i, line) => {
      const values = data.byEpoch.map((one) => `${one.name} ${printed(one.y[one.x.indexOf(hours[i])], "TECU")}`);
      line.append(`${clockTime(hours[i])}: ${values.join("; ")}`);
    });
  });
}

function rmsOverDay(difference) {
  return Float32Array.from({ length: NODES }, (_, node) => {
    let sum = 0, count = 0;
    for (let i = node; i < difference.length; i += NODES) {
      if (!Number.isNaN(difference[i])) [sum, count] = [sum + difference[i] ** 2, count + 1];
    }
    return Math.sqrt(sum / count);
  });
}

// The day's VTEC at the pinned place, or the mean of the grid while there is none. Returns what draws it anew.
function placeSeries(fields) {
  const names = Object.entries({ ours: data.name, code: "CODE's map", fine: "Fine map" }).filter(([key]) => fields[key]);
  const x = Array.from({ length: LAST_STEP + 1 }, (_, step) => step / PER_HOUR);
  const mean = (values) => {
    let sum = 0, count = 0;
    for (let i = 0; i < NODES; i++) if ((i % grid.columns || !grid.wraps) && !Number.isNaN(values[i])) { sum += values[i]; count++; }
    return sum / count;
  };
  const means = names.map(([key]) => x.map((_, step) => mean(fields[key].subarray(step * NODES))));
  return responsive(byId("series"), (host, width) => {
    const { pinned } = place;
    const series = names.map(([key, name], i) => ({
      name, x, y: pinned === null ? means[i] : x.map((_, step) => fields[key][step * NODES + pinned]),
    }));
    const chart = lineChart(host, width, { series, range: [0, 24], xTicks: HOUR_TICKS, xLabel: "UT, h", yLabel: "VTEC, TECU", height: 190 });
    const now = chart.x(slider.valueAsNumber);
    add(chart.svg, "line", { class: "cursor", x1: now, x2: now, y1: MARGIN.top, y2: chart.bottom });
    const values = series.map(({ name, y }) => `${name} ${Number.isFinite(y[stepNow()]) ? y[stepNow()].toFixed(1) : "missing"}`);
    const where = pinned === null ? "Mean of the grid" : placeName(pinned);
    byId("place").textContent = `${where} through the day`;
    byId("values").textContent = `${where} at ${clockTime(slider.valueAsNumber)}, in TECU: ${values.join("; ")}.`;
    byId("nearest").textContent = pinned === null ? "No place is pinned." : nearestStation(pinned);
    byId("unpin").disabled = pinned === null;
  });
}

// The slider and the play button both call `show`.
function runClock(show) {
  let timer = null;
  const play = (playing) => {
    clearInterval(timer);
    timer = playing ? setInterval(advance, DAY_PLAYS_MS / LAST_STEP) : null;
    byId("play").textContent = playing ? "Pause" : "Play";
    byId("values").setAttribute("aria-live", playing ? "off" : "polite");
    remember({ time: slider.value });
  };
  const advance = () => {
    slider.value = ((stepNow() + 1) % (LAST_STEP + 1)) / PER_HOUR;
    show();
  };
  byId("play").onclick = () => play(timer === null);
  slider.oninput = () => { play(false); show(); };
  slider.value = recalled("time") ?? slider.value;
  show();
}

// Hourly maps are interpolated to the slider's steps.
function atEveryStep(stored) {
  const size = (LAST_STEP + 1) * NODES;
  if (stored.length === size) return stored;
  return new Float32Array(size).map((_, i) => valueAt(stored, Math.floor(i / NODES) / PER_HOUR, i % NODES));
}

async function drawMaps() {
  const stored = {}, fields = {}, { stations } = data, timed = new Map();
  for (const [name, field] of Object.entries(data.fields)) {
    stored[name] = await unpack(field);
    fields[name] = atEveryStep(stored[name]);
  }
  const roots = await unpack(data.coverage);
  const roti = data.roti && (await unpack(data.roti)), drawRoti = roti && rotiMap(byId("roti"), roti);
  const drawSeries = placeSeries(fields);
  const showTime = () => {
    byId("clock").value = slider.ariaValueText = clockTime(slider.valueAsNumber);
    for (const [map, values] of timed) map.draw(grid.map(values, stepNow()));
    if (drawRoti) {
      const hour = Math.min(Math.floor(slider.valueAsNumber), 23);
      drawRoti(hour);
      byId("roti-hour").textContent = `${clockTime(hour).slice(0, 5)} to ${clockTime(hour + 1)}`;
    }
    drawSeries();
  };
  place.onPin = drawSeries;
  byId("unpin").onclick = () => place.pin(null);

  const vertical = ["ours", "code", "fine"].filter((name) => fields[name]);
  const peak = Math.max(...vertical.map((name) => usualPeak(stored[name])));
  for (const name of vertical) {
    timed.set(new WorldMap(byId(name), { ramp: "viridis", label: "VTEC, TECU" }).scaleTo(stored[name], peak), fields[name]);
  }
  if (fields.fine) {
    const detail = minus(fields.fine, fields.ours);
    const map = new WorldMap(byId("detail"), { ramp: "diverging", label: "Difference, TECU", stations });
    timed.set(map.scaleTo(detail), detail);
  }
  if (fields.sigma) {
    const map = new WorldMap(byId("sigma"), { ramp: "magma", label: "Standard error, TECU", stations });
    timed.set(map.scaleTo(stored.sigma), fields.sigma);
  }
  if (byId("pair")) {
    const map = new WorldMap(byId("difference"), { ramp: "diverging", label: "Difference, TECU", stations });
    const choose = () => {
      const [a, b] = byId("pair").value.split(" ");
      timed.set(map.scaleTo(minus(stored[a], stored[b])), minus(fields[a], fields[b]));
    };
    remembered(byId("pair"), () => { choose(); showTime(); });
    choose();
  }
  runClock(showTime);

  const shown = (root) => Math.round(root ** 2);
  const cells = data.coverageCells && new Grid(data.coverageCells);
  const coverage = new WorldMap(byId("coverage"), { ramp: "teal", label: "Pierce points per cell", stations, shown, cells });
  coverage.scaleTo(roots, cells ? extent(roots)[1] : undefined).draw(roots);
  if (roti) {
    const largest = new Float32Array(roti.length / 24).fill(NaN);
    roti.forEach((value, i) => value >= (largest[i % largest.length] || 0) && (largest[i % largest.length] = value));
    rotiMap(byId("roti-day"), largest)(0);
  }
  if (fields.code) {
    const rms = rmsOverDay(minus(stored.ours, stored.code));
    new WorldMap(byId("daily"), { ramp: "magma", label: "RMS, TECU", stations }).scaleTo(rms).draw(rms);
  }
}

// A page opened from a disk cannot rename a file beside it, so it carries a copy of each that needs another name.
for (const link of document.querySelectorAll(".files a[data-copy]")) {
  if (location.protocol === "file:") link.onclick = () => void (link.href = `data:application/gzip;base64,${link.dataset.copy}`);
}

// The index opens a neighbouring day if it has been made, and says so if it has not.
for (const link of document.querySelectorAll("nav a[data-day]")) {
  link.onclick = () => void (link.href = `../index.html#open-${link.dataset.day}`);
}

drawCharts();
drawMaps().then(() => document.body.classList.add("drawn"));
