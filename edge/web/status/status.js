"use strict";

const POLL_MS = 500;
const STALE_S = 3;
const WINDOW_S = 10;
const GAP_S = 0.3;
const LOW_BATTERY = 20;
const HIGH_LOSS = 0.05;
const TONES = { armed: "good", degraded: "warn", fired: "bad", fault: "bad" };

const NEXT_STEPS = {
  fired: "Check on the wearer first. They are not protected now. Turn the key to safe, replace the cartridge, "
    + "then run edge-ctl reset.",
  firedDry: "Check on the wearer, and note what they were doing. Nothing more is recorded as a fire until "
    + "you run edge-ctl reset.",
  fault: "The wearer is not protected. Turn the key to safe, run edge-ctl doctor, then edge-ctl reset.",
};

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

function showBanner(title, reason, tone, stale, next = "") {
  setText("state", title);
  setText("reason", reason);
  setText("next", next);
  byId("banner").className = tone;
  byId("live").className = stale ? "stale" : "";
  document.title = `${title} · softfall`;
}

function showSilence(seconds) {
  const since = seconds == null ? "" : ` for ${ago(seconds)}`;
  showBanner("No contact", `No news from the device${since}. Do not count on protection.`, "bad", true);
}

function outline(points, top) {
  let last = -Infinity;
  return points.map(([t, value]) => {
    const pen = t - last > GAP_S ? "M" : "L";
    last = t;
    return `${pen}${((1 + t / WINDOW_S) * 1000).toFixed(1)} ${Math.round(995 - (value / top) * 990)}`;
  }).join("");
}

function sensorRow([site, sensor]) {
  const health = element("small", sensor.health === "ok" ? "good" : "bad", sensor.health);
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
  if (!status.sensors) return showBanner("Starting", "Not protecting yet.", "", true);
  byId("sensors").replaceChildren(...Object.entries(status.sensors).map(sensorRow));
  const events = status.events.map(({ age, text }) => [`${ago(age)} ago`, text]);
  byId("events").replaceChildren(...(events.length ? events : [["None yet", ""]]).map(
    (cells) => element("tr", "", ...cells.map((cell) => element("td", "", cell)))));
  setText("model", status.model ? `· ${status.model} ` : "");
  showCharts(status);
  if (status.age > STALE_S) return showSilence(status.age);
  const title = status.state[0].toUpperCase() + status.state.slice(1);
  // A dry run protects nobody, so it never shows green.
  const tone = status.dry_run && status.state === "armed" ? "" : TONES[status.state] ?? "";
  const notes = [status.reason, status.dry_run && "no pin is driven"].filter(Boolean).join("; ");
  const next = NEXT_STEPS[status.dry_run && status.state === "fired" ? "firedDry" : status.state];
  showBanner(status.dry_run ? `${title} (dry run)` : title, notes, tone, false, next);
}

async function poll() {
  try {
    const reply = await fetch("status.json", { signal: AbortSignal.timeout(STALE_S * 1000) });
    const status = await reply.json();
    heardAt = Date.now() - (status.age ?? 0) * 1000;
    show(status);
  } catch {
    showSilence(heardAt && (Date.now() - heardAt) / 1000);
  }
  setTimeout(poll, POLL_MS);
}

// A phone that wakes must not show the state from before it slept.
document.addEventListener("visibilitychange", () => {
  const silence = heardAt && (Date.now() - heardAt) / 1000;
  if (silence > STALE_S) showSilence(silence);
});
poll();
