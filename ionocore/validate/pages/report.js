const slider = byId("time");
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
  const xTicks = ticks(0, 12, 6).map((half) => [2 * half, 2 * half]);
  responsive(byId("by-epoch"), (host, width) => {
    lineChart(host, width, { series: [...data.byEpoch, limit], range: [0, 24], xTicks, xLabel: "UT, h", yLabel: "RMS, TECU" });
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

async function drawMaps() {
  const fields = {}, { stations } = data, hourly = new Map();
  for (const [name, field] of Object.entries(data.fields)) fields[name] = await unpack(field);
  const showHour = () => {
    const hour = slider.valueAsNumber;
    byId("clock").value = `${String(hour).padStart(2, "0")}:00 UT`;
    for (const [map, values] of hourly) map.draw(values.subarray(hour * NODES, (hour + 1) * NODES));
  };

  const vertical = ["ours", "code", "fine"].filter((name) => fields[name]);
  const peak = Math.max(...vertical.map((name) => usualPeak(fields[name])));
  for (const name of vertical) {
    hourly.set(new WorldMap(byId(name), { ramp: "viridis", label: "VTEC, TECU" }).scaleTo(fields[name], peak), fields[name]);
  }
  if (fields.fine) {
    const detail = minus(fields.fine, fields.ours);
    const map = new WorldMap(byId("detail"), { ramp: "diverging", label: "Difference, TECU", stations });
    hourly.set(map.scaleTo(detail), detail);
  }
  if (fields.sigma) {
    const map = new WorldMap(byId("sigma"), { ramp: "magma", label: "Standard error, TECU", stations });
    hourly.set(map.scaleTo(fields.sigma), fields.sigma);
  }
  if (byId("pair")) {
    const map = new WorldMap(byId("difference"), { ramp: "diverging", label: "Difference, TECU", stations });
    const choose = () => {
      const difference = minus(...byId("pair").value.split(" ").map((name) => fields[name]));
      hourly.set(map.scaleTo(difference), difference);
    };
    byId("pair").onchange = () => { choose(); showHour(); };
    choose();
  }
  slider.oninput = showHour;
  showHour();

  const roots = await unpack(data.coverage), shown = (root) => Math.round(root ** 2);
  const coverage = new WorldMap(byId("coverage"), { ramp: "teal", label: "Pierce points per cell", stations, shown });
  coverage.scaleTo(roots).draw(roots);
  if (fields.code) {
    const rms = rmsOverDay(minus(fields.ours, fields.code));
    new WorldMap(byId("daily"), { ramp: "magma", label: "RMS, TECU", stations }).scaleTo(rms).draw(rms);
  }
}

// The index opens a neighbouring day if it has been made, and says so if it has not.
for (const link of document.querySelectorAll("nav a[data-day]")) {
  link.onclick = () => void (link.href = `../index.html#open-${link.dataset.day}`);
}

drawCharts();
drawMaps().then(() => document.body.classList.add("drawn"));
