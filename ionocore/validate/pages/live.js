// Times are hours since the start of the update's first day.
const HOUR_MS = 36e5, START_MS = Date.parse(data.start), LAST = data.hours.length - 1;
const hoursOf = (ms) => (ms - START_MS) / HOUR_MS;
const ISSUED = hoursOf(Date.parse(data.issued)), DATA_END = hoursOf(Date.parse(data.dataEnd));
const LAST_MEASURED = clamp(Math.floor(4 * DATA_END) / 4, 0, LAST);
const LOOK_MS = 6e4, RELOAD_MS = 3e5, IDLE_MS = 3e4, PLAY_MS = 120;
const slider = byId("time");

const iso = (hours) => new Date(START_MS + hours * HOUR_MS).toISOString();
const dayName = (hours) => new Date(iso(hours)).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
const timeName = (hours) => `${dayName(hours)} ${iso(hours).slice(11, 16)}`;
const signed = (value) => `${value > 0 ? "+" : ""}${value || 0}`;

function span(hours) {
  if (hours < 2) return [Math.floor(hours * 60 + 1e-6), "min"];
  return hours < 48 ? [Math.floor(hours), "hours"] : [Math.floor(hours / 24), "days"];
}

// An hour before the end of the data is still no measurement if no station observed in it.
function classOf(hours) {
  if (hours > DATA_END) return ["forecast", `forecast, ${span(hours - DATA_END).join(" ")} past the data`];
  return data.observing[Math.max(Math.ceil(hours) - 1, 0)] === 0 ? ["forecast", "modelled, without data"] : ["measured", "measured"];
}

function label(id, hours) {
  const [kind, words] = classOf(hours);
  Object.assign(byId(id), { className: `badge ${kind}`, textContent: words });
}

// Only the reader's clock can tell that no update has come for too long.
function tellAge() {
  const now = hoursOf(Date.now()), stale = now - ISSUED > data.staleHours, [age, unit] = span(Math.max(now - DATA_END, 0));
  const figure = byId("age").querySelector("b");
  figure.textContent = `${age} `;
  add(figure, "small", {}, unit);
  byId("stale").hidden = !stale;
  byId("stale").querySelector("span").textContent = span(now - ISSUED).join(" ");
  const lacksData = ISSUED - DATA_END > data.staleHours; // the flow runs, but no observations come in
  const [kind, words] = stale ? ["alert", "stale"] : lacksData ? ["alert", "no recent data"] : ["ok", "up to date"];
  Object.assign(byId("freshness"), { hidden: false, className: `badge ${kind}`, textContent: words });
  document.title = `${stale ? "Stale: " : ""}${document.title.replace("Stale: ", "")}`;
}

// From a server, the page reloads only for a new update, so that an outage leaves it standing. From a disk it may
// read no other file, and reloads every few minutes. It waits while the reader is busy with it.
function keepFresh() {
  const loadedMs = Date.now();
  let touchedMs = 0;
  for (const name of ["pointerdown", "keydown", "input"]) addEventListener(name, () => (touchedMs = Date.now()));
  const isDue = async () => {
    if (location.protocol === "file:") return Date.now() - loadedMs >= RELOAD_MS;
    const latest = await fetch("latest.json", { cache: "no-store" }).then((answer) => answer.json()).catch(() => null);
    return latest?.digest !== undefined && latest.digest !== data.digest;
  };
  setInterval(async () => Date.now() - touchedMs > IDLE_MS && (await isDue()) && location.reload(), LOOK_MS);
}

// A deviation is drawn by its number of doublings, so that half the median is as dark as twice the median.
const deviation = (vtec, median) => Math.log2(Math.max(vtec, data.leastTecu) / Math.max(median, data.leastTecu));
const percent = (doublings) => signed(Math.round(100 * (2 ** doublings - 1)));
const wIndex = (doublings) => Math.sign(doublings) * (1 + data.wLimits.filter((limit) => Math.abs(doublings) * Math.log10(2) > limit).length);

// Returns what draws the deviation and the W index at a time. The selector shows one of the two.
function deviationMaps(fields, redraw) {
  const { stations } = data, absent = "no earlier day";
  const maps = {
    deviation: new WorldMap(byId("deviation"), { ramp: "diverging", label: "Deviation, %", stations, absent, shown: percent }),
    w: new WorldMap(byId("w"), { ramp: "diverging", label: "W index", stations, absent, shown: signed, classed: wIndex }).scaleTo([], 4),
  };
  maps.deviation.scaleTo(fields.vtec.map((value, i) => deviation(value, fields.median[i])), 2);
  remembered(byId("measure"), redraw);
  return (hours) => {
    const median = mapAt(fields.median, hours), chosen = byId("measure").value, days = data.hours[Math.floor(hours)].median_days;
    for (const name in maps) byId(name).hidden = name !== chosen;
    maps[chosen].draw(mapAt(fields.vtec, hours).map((value, node) => deviation(value, median[node])));
    label("deviation-class", hours);
    byId("median-days").textContent = days
      ? `The median is of ${days} earlier day${days > 1 ? "s" : ""}, at the same place and time of day.`
      : "No day before this one is archived.";
  };
}

// The VTEC at the pinned place, or else the mean by area. Returns what draws it anew.
function placeSeries(fields) {
  const x = Array.from({ length: 4 * LAST + 1 }, (_, step) => step / 4);
  const between = (hourly) => x.map((hours) => hourly[Math.floor(hours)] * (1 - (hours % 1)) + hourly[Math.ceil(hours)] * (hours % 1));
  const means = {
    vtec: between(data.hours.map((hour) => hour.mean_tecu)),
    median: between(data.hours.map((hour) => (hour.median_days ? hour.mean_tecu / (1 + hour.mean_deviation_percent / 100) : NaN))),
  };
  return responsive(byId("series"), (host, width) => {
    const { pinned } = place, hours = slider.valueAsNumber;
    const along = (name) => (pinned === null ? means[name] : fields[name] && x.map((time) => valueAt(fields[name], time, pinned)));
    const [vtec, median, rms] = ["vtec", "median", "rms"].map(along), measured = x.map((time) => classOf(time)[0] === "measured");
    const series = [
      { name: "Measured", y: vtec.map((value, i) => (measured[i] ? value : NaN)) },
      { name: "Forecast", y: vtec.map((value, i) => (measured[i] && measured[i + 1] ? NaN : value)), dashed: true },
      { name: "Median of earlier days", y: median, colour: "var(--soft)" },
    ].map((one, i) => ({ x, colour: `var(--s${i})`, ...one })).filter((one) => one.y.some(Number.isFinite));
    const xTicks = x.filter((time) => time % (width < 600 ? 24 : 6) === 0).map((time) => [time, time % 24 ? iso(time).slice(11, 16) : dayName(time)]);
    const chart = lineChart(host, width, { series, range: [0, LAST], xTicks, xLabel: "UTC", yLabel: "VTEC, TECU", height: 200 });
    const [left, top] = [chart.x(LAST_MEASURED), MARGIN.top];
    add(chart.svg, "rect", { class: "ahead", x: left, y: top, width: Math.max(chart.x(LAST) - left, 0), height: chart.bottom - top });
    add(chart.svg, "line", { class: "cursor", x1: chart.x(hours), x2: chart.x(hours), y1: top, y2: chart.bottom });
    const where = pinned === null ? "Mean of the map" : placeName(pinned), at = 4 * hours;
    const error = rms ? ` ± ${rms[at].toFixed(1)}` : "", usual = Number.isFinite(median[at]) ? ` The median is ${median[at].toFixed(1)}.` : "";
    byId("place").textContent = `${where} from ${dayName(0)} to ${dayName(LAST - 1)}`;
    byId("values").textContent = `${where} at ${timeName(hours)} UTC: ${vtec[at].toFixed(1)}${error} TECU (${classOf(hours)[1]}).${usual}`;
    byId("nearest").textContent = pinned === null ? "No place is pinned." : nearestStation(pinned);
    byId("unpin").disabled = pinned === null;
  });
}

// The slider follows the reader's clock until it is moved. Outside the update's days, it rests at the end of the data.
function runClock(show) {
  let timer = null, following;
  const choose = (hours, follows, playing = false) => {
    clearInterval(timer);
    timer = playing ? setInterval(advance, PLAY_MS) : null;
    [slider.value, following] = [hours, follows];
    byId("play").textContent = playing ? "Pause" : "Play";
    byId("follow").ariaPressed = follows;
    byId("values").setAttribute("aria-live", playing ? "off" : "polite");
    remember({ chosenMs: follows ? null : START_MS + hours * HOUR_MS, playing });
    show();
  };
  const advance = () => {
    slider.value = slider.valueAsNumber < LAST ? slider.valueAsNumber + 0.25 : 0;
    show();
  };
  const follow = () => {
    const now = Math.floor(4 * hoursOf(Date.now())) / 4, covered = now >= 0 && now <= LAST;
    byId("follow").textContent = covered ? "Now" : "Latest";
    choose(covered ? now : LAST_MEASURED, true);
  };
  byId("play").onclick = () => choose(slider.valueAsNumber, false, timer === null);
  byId("follow").onclick = follow;
  slider.oninput = () => choose(slider.valueAsNumber, false);
  setInterval(() => following && follow(), LOOK_MS);
  const chosen = hoursOf(recalled("chosenMs") ?? NaN);
  if (chosen >= 0 && chosen <= LAST) choose(chosen, false, recalled("playing"));
  else follow();
}

async function drawLive() {
  const fields = {}, painters = [], { stations } = data;
  for (const [name, field] of Object.entries(data.fields)) fields[name] = await unpack(field);
  const show = () => {
    byId("clock").value = slider.ariaValueText = `${timeName(slider.valueAsNumber)} UTC`;
    for (const paint of painters) paint(slider.valueAsNumber);
  };
  const timed = (id, name, options, later = () => 0) => {
    const map = new WorldMap(byId(id), options).scaleTo(fields[name], name === "vtec" ? extent(fields.vtec)[1] : undefined);
    painters.push((chosen) => {
      const hours = Math.min(chosen + later(), LAST);
      map.draw(mapAt(fields[name], hours));
      label(`${id}-class`, hours);
      if (byId(`${id}-title`)) byId(`${id}-title`).textContent = `${id === "vtec" ? "VTEC at " : ""}${timeName(hours)}`;
    });
  };
  timed("vtec", "vtec", { ramp: "viridis", label: "VTEC, TECU" });
  timed("ahead", "vtec", { ramp: "viridis", label: "VTEC, TECU" }, () => Number(byId("lead").value));
  remembered(byId("lead"), show);
  if (fields.rms) timed("rms", "rms", { ramp: "magma", label: "RMS, TECU", stations });
  if (byId("measure")) painters.push(deviationMaps(fields, show));
  if (data.roti) {
    const paint = rotiMap(byId("roti"), await unpack(data.roti));
    painters.push((hours) => {
      // An hour that has only just begun has next to no cells.
      const hour = clamp(Math.ceil(Math.min(hours, DATA_END - 0.25)) - 1, 0, LAST - 1);
      paint(hour);
      byId("roti-title").textContent = ` from ${timeName(hour)} to ${iso(Math.min(hour + 1, DATA_END)).slice(11, 16)}`;
    });
  }
  place.onPin = placeSeries(fields);
  painters.push(place.onPin);
  byId("unpin").onclick = () => place.pin(null);
  runClock(show);
}

slider.style.setProperty("--measured", `${(100 * LAST_MEASURED) / LAST}%`);
slider.value = LAST_MEASURED;
tellAge();
setInterval(tellAge, LOOK_MS / 4);
keepFresh();
drawLive().then(() => document.body.classList.add("drawn"));
