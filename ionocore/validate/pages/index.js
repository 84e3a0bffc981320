// Days are counted from 1970-01-01.
const isoDate = (day) => new Date(day * 864e5).toISOString().slice(0, 10);

// Years, months or days: the coarsest unit of which the range holds enough.
function dateTicks([first, last], width) {
  const days = Array.from({ length: Math.floor(last) - Math.ceil(first) + 1 }, (_, i) => Math.ceil(first) + i);
  const [ending, length] = days.length > 1100 ? ["-01-01", 4] : days.length > 90 ? ["-01", 7] : ["", 10];
  const marks = days.filter((day) => isoDate(day).endsWith(ending));
  const every = Math.ceil(marks.length / Math.max(2, Math.floor((width - 60) / (length * 7 + 25))));
  return marks.filter((_, i) => i % every === 0).map((day) => [day, isoDate(day).slice(0, length)]);
}

// A chart over the chosen period. It reads out the nearest day, whose report a mouse click or Enter opens.
function overTime(id, unit, options) {
  return responsive(byId(id), (host, width) => {
    const last = data.days.at(-1), start = data.days.findIndex((day) => day > last - Number(byId("span").value));
    const days = data.days.slice(start), range = [days[0] - 0.5, last + 0.5];
    const { series, ...rest } = options();
    const cut = series.map((one) => {
      const y = Array.from(one.y.slice(start));
      return one.dashed ? { ...one, x: [range[0], ...days, range[1]], y: [y[0], ...y, y.at(-1)] } : { ...one, x: days, y };
    });
    const xTicks = dateTicks(range, width);
    const chart = lineChart(host, width, { ...rest, series: cut, range, xTicks, xLabel: "Day, UT", gap: 1 });
    readable(host, chart, days.map(chart.x), (i, line) => {
      add(line, "a", { href: byId(`d${isoDate(days[i])}`).href }, isoDate(days[i]));
      const read = cut.filter((one) => !one.dashed);
      line.append(`: ${read.map((one) => `${read.length > 1 ? `${one.name} ` : ""}${printed(one.y[i], unit)}`).join("; ")}`);
    });
  });
}

async function drawIndex() {
  if (!data.days.length) return;
  const biases = await unpack(data.biases), count = data.days.length;
  const limit = { name: "Threshold", y: data.limit, colour: "var(--limit)", dashed: true };
  const charts = [];
  for (const select of document.querySelectorAll("select")) remembered(select, () => charts.forEach((redraw) => redraw()));
  charts.push(
    overTime("rms", "TECU", () => ({ series: [{ name: "Ours - CODE", y: data.rms }, limit], yLabel: "RMS, TECU" })),
    overTime("level", "TECU", () => ({ series: [{ y: data.level, colour: "var(--s2)" }], yLabel: "VTEC, TECU", height: 160 })),
  );
  if (data.live.length) charts.push(overTime("live", "TECU", () => ({ series: data.live, yLabel: "RMS, TECU" })));
  if (!data.prns.length) return;
  charts.push(overTime("bias", "ns", () => {
    const start = byId("prn").selectedIndex * count;
    return { series: [{ y: biases.subarray(start, start + count) }], yLabel: "Bias, ns", fromZero: false };
  }));
  if (!byId("stability")) return;
  responsive(byId("stability"), (host, width) => {
    barChart(host, width, { series: [{ values: data.stability }], yLabel: "Daily change, ns" });
  });
}

// Only the reader's clock can tell that nothing has written this page for too long.
function tellAge() {
  const hours = (Date.now() - Date.parse(byId("written").dateTime)) / 36e5;
  byId("stale").hidden = hours < data.staleHours;
  byId("stale").querySelector("span").textContent = hours < 48 ? `${Math.floor(hours)} hours` : `${Math.floor(hours / 24)} days`;
}

// A report cannot know whether its neighbours exist, so its links ask here: index.html#open-2020-01-02.
function openAskedDay() {
  const day = location.hash.match(/^#open-(\d{4}-\d\d-\d\d)$/)?.[1];
  if (!day) return;
  if (byId(`d${day}`)) return location.replace(byId(`d${day}`).href);
  byId("absent-day").textContent = `There is no report of ${day}: no run is on record for it.`;
  byId("absent-day").hidden = false;
}

// The reason why a day failed may lie in a folded part of the list.
function unfoldAskedReason() {
  const reason = location.hash.startsWith("#why-") && byId(location.hash.slice(1));
  if (!reason) return;
  reason.closest("details")?.setAttribute("open", "");
  reason.scrollIntoView();
}

tellAge();
setInterval(tellAge, 6e4);
openAskedDay();
unfoldAskedReason();
addEventListener("hashchange", unfoldAskedReason);
drawIndex().then(() => document.body.classList.add("drawn"));
