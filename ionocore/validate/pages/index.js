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

// A chart over the chosen period, on which a click opens the nearest day's report.
function overTime(id, options) {
  return responsive(byId(id), (host, width) => {
    const last = data.days.at(-1), start = data.days.findIndex((day) => day > last - Number(byId("span").value));
    const days = data.days.slice(start), range = [days[0] - 0.5, last + 0.5];
    const { series, ...rest } = options();
    const cut = series.map((one) => {
      const y = Array.from(one.y.slice(start));
      return one.dashed ? { ...one, x: [range[0], ...days, range[1]], y: [y[0], ...y, y.at(-1)] } : { ...one, x: days, y };
    });
    const xTicks = dateTicks(range, width);
    const { svg, valueAt } = lineChart(host, width, { ...rest, series: cut, range, xTicks, xLabel: "Day, UT", gap: 1 });
    const tip = add(svg, "title");
    const nearest = (event) => {
      const day = valueAt(event.clientX - svg.getBoundingClientRect().left);
      return byId(`d${isoDate(days.reduce((a, b) => (Math.abs(b - day) < Math.abs(a - day) ? b : a)))}`);
    };
    svg.style.cursor = "pointer";
    svg.onpointermove = (event) => (tip.textContent = nearest(event).title);
    svg.onclick = (event) => nearest(event).click();
  });
}

async function drawIndex() {
  if (!data.days.length) return;
  const limit = { name: "Threshold", y: data.limit, colour: "var(--limit)", dashed: true };
  const charts = [
    overTime("rms", () => ({ series: [{ name: "Ours - CODE", y: data.rms }, limit], yLabel: "RMS, TECU" })),
    overTime("level", () => ({ series: [{ y: data.level, colour: "var(--s2)" }], yLabel: "VTEC, TECU", height: 160 })),
  ];
  byId("span").onchange = () => charts.forEach((redraw) => redraw());
  if (!data.prns.length) return;

  const biases = await unpack(data.biases), count = data.days.length;
  byId("prn").onchange = overTime("bias", () => {
    const start = byId("prn").selectedIndex * count;
    return { series: [{ y: biases.subarray(start, start + count) }], yLabel: "Bias, ns", fromZero: false };
  });
  charts.push(byId("prn").onchange);
  if (!byId("stability")) return;
  responsive(byId("stability"), (host, width) => {
    barChart(host, width, { series: [{ values: data.stability }], yLabel: "Daily change, ns" });
  });
}

// A report cannot know whether its neighbours exist, so its links ask here: index.html#open-2020-01-02.
function openAskedDay() {
  const day = location.hash.match(/^#open-(\d{4}-\d\d-\d\d)$/)?.[1];
  if (!day) return;
  const cell = byId(`d${day}`);
  if (cell?.href) return location.replace(cell.href);
  byId("absent-day").textContent = cell ? cell.title : `There is no report of ${day} yet.`;
  byId("absent-day").hidden = false;
}

openAskedDay();
drawIndex().then(() => document.body.classList.add("drawn"));
