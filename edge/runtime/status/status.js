"use strict";

const POLL_MS = 500;
const STALE_S = 2.5;  // so that it is never green 3 s after a hang
const WINDOW_S = 10;
const GAP_S = 0.3;
const LOW_BATTERY = 20;
const HIGH_LOSS = 0.05;
const HEALTH = { ok: "working", silent: "not heard" };

const byId = (id) => document.getElementById(id);
const amount = (value, unit, scale = 1) => (value == null ? "–" : `${Math.round(value * scale)}${unit}`);
let heardAt = null;

// Strings passed to append() become text nodes, so nothing from the device is ever parsed as markup.
function element(name, className, ...children) {
  const node = document.createElement(name);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

function ago(seconds) {
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function setText(id, text) {
  // Rewriting the same text would make a screen reader announce it again.
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showBanner({ headline, why, todo, tone }, stale) {
  setText("state", headline);
  setText("reason", why);
  setText("next", todo);
  byId("banner").className = tone;
  byId("live").className = stale ? "stale" : "";
  document.title = `${headline} · softfall`;
}

function showSilence() {
  const since = heardAt == null ? "" : ` for ${ago((Date.now() - heardAt) / 1000)}`;
  showBanner({
    headline: "Not protected",
    why: `No contact with the device${since}. It may have stopped, or be out of this network's reach.`,
    todo: "Check on the wearer, and that the device is switched on.",
    tone: "bad",
  }, true);
}

// The time comes from this phone's clock and the fall's age, since a Pi's own calendar may be wrong.
function fallText({ age, words: [what, known] }) {
  if (age == null) return `${what} before the last restart. ${known}`;
  const then = new Date(heardAt - age * 1000);
  const day = then.toDateString() === new Date().toDateString() ? {} : { weekday: "long" };
  return `${what} at ${then.toLocaleTimeString([], { ...day, hour: "2-digit", minute: "2-digit" })}. ${known}`;
}

const isStale = () => heardAt != null && Date.now() - heardAt > STALE_S * 1000;

function outline(points, top) {
  let last = -Infinity;
  return points.map(([t, value]) => {
    const pen = t - last > GAP_S ? "M" : "L";
    last = t;
    return `${pen}${((1 + t / WINDOW_S) * 1000).toFixed(1)} ${Math.round(995 - (value / top) * 990)}`;
  }).join("");
}

function sensorRow([site, sensor]) {
  const health = element("small", sensor.health === "ok" ? "good" : "bad", HEALTH[sensor.health] ?? sensor.health);
  // The last figures of a sensor that has gone quiet would read as a sound link.
  const silent = sensor.health === "silent";
  const loss = silent || !sensor.rate ? null : sensor.loss;
  return element("tr", "",
    element("td", "", element("span", `key ${site}`, site.replace("_", " ")), health),
    element("td", "", amount(silent ? null : sensor.rate, " Hz")),
    element("td", silent || loss >= HIGH_LOSS ? "bad" : "", silent ? "all" : amount(loss, "%", 100)),
    element("td", "", sensor.age >= 1 ? ago(sensor.age) : amount(sensor.age, " ms", 1000)),
    element("td", (sensor.battery ?? 100) <= LOW_BATTERY ? "bad" : "", amount(sensor.battery, "%")));
}

function showCharts({ signals, scores, threshold }) {
  const peak = Object.values(signals).flat().reduce((most, [, value]) => Math.max(most, value), 0);
  const top = Math.max(1, Math.ceil(peak / 20)) * 20;
  setText("top", String(top));
  for (const path of byId("signals").children) {
    path.setAttribute("d", outline(signals[path.getAttribute("class")] ?? [], top));
  }
  byId("scores").setAttribute("d", outline(scores, 1));
  byId("threshold").setAttribute("d", threshold == null ? "" : `M0 ${995 - threshold * 990}H1000`);
  const newest = scores.at(-1);
  setText("score", newest && newest[0] > -1 ? newest[1].toFixed(2) : "");
}

function show(status) {
  if (!status.sensors) {
    return showBanner({ headline: "Not protected", why: "It is starting.", todo: "", tone: "bad" }, true);
  }
  byId("sensors").replaceChildren(...Object.entries(status.sensors).map(sensorRow));
  const events = status.events.map(({ age, text }) => [`${ago(age)} ago`, text]);
  byId("events").replaceChildren(...(events.length ? events : [["None yet", ""]]).map(
    (cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)))));
  setText("model", status.model ? `· ${status.model} ` : "");
  showCharts(status);
  setText("fall", status.fall ? fallText(status.fall) : "");
  byId("problems").replaceChildren(...status.problems.map(
    (text) => element("p", "note bad", `${text[0].toUpperCase()}${text.slice(1)}.`)));
  if (isStale()) showSilence();
  else showBanner(status.words, false);
}

async function poll() {
  const askedAt = Date.now();
  try {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(STALE_S * 1000) });
    const status = await reply.json();
    heardAt = askedAt - (status.age ?? 0) * 1000;
    show(status);
  } catch {
    showSilence();
  }
  setTimeout(poll, POLL_MS);
}

// Neither a request that hangs nor a phone that wakes may leave the old state standing.
const dropStaleState = () => isStale() && showSilence();
setInterval(dropStaleState, 100);
document.addEventListener("visibilitychange", dropStaleState);
poll();
