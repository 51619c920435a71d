// Asks for the daemon's state four times a second, and shows it. All text goes in as text.
import { AFTER, BEFORE, COLOURS, frame, line, spectrogram } from "./plots.js";

const PERIOD_MS = 250, SPAN_DB = 70, SPECTROGRAM_SECONDS = 30, HISTORY_SECONDS = 120;
const SOURCES = { true: "without control", estimated: "without control (estimated)", baseline: "before control" };
const byId = (id) => document.getElementById(id);
const unpack = (text) => new Float32Array(Uint8Array.from(atob(text), (each) => each.charCodeAt(0)).buffer);
const loudest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
let columns = [], ceiling = -Infinity, folder;

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function showHeader(state) {
  const figure = state.result_db;
  document.title = `${state.name} – ancd`;
  byId("name").textContent = state.name;
  Object.assign(byId("state"), { textContent: state.state.replaceAll("-", " "), className: state.state });
  byId("about").textContent = `${state.algorithm}, ${state.structure}, ${state.taps} taps, ${Math.floor(state.seconds)} s`;
  byId("figure").textContent = figure === null ? "–" : `${Math.abs(figure).toFixed(1)} dB`;
  byId("meaning").textContent =
    figure === null ? "no figure now" : (figure < -0.05 ? "louder" : "quieter") + (state.is_estimated ? ", estimated" : "");
  for (const [id, name] of [["on", "adapting"], ["off", "muted"], ["freeze", "frozen"]])
    byId(id).setAttribute("aria-pressed", state.state === name);
  byId("freeze").dataset.command = state.state === "frozen" ? "resume" : "freeze";
}

function showSpectra({ spectra, seconds }) {
  const curves = ["before", "after"].map((key) => spectra?.[key] && unpack(spectra[key]));
  const [before, after] = curves;
  if (!after) {
    for (const id of ["spectrum", "spectrogram"]) byId(id).width = 0;
    byId("peak").textContent = "There is none until the rig has been measured.";
    return;
  }
  // Wind would set the scale and pass for the loudest tone.
  const lowest = Math.ceil(30 / spectra.step_hz), tones = (before ?? after).subarray(lowest);
  const highest = loudest(curves.filter(Boolean).map((curve) => loudest(curve.subarray(lowest))));
  // The scale stays put while control is switched, so that the eye can compare.
  if (highest > ceiling || highest < ceiling - 25) ceiling = 10 * Math.ceil((highest + 4) / 10);
  const hertz = { range: [0, (after.length - 1) * spectra.step_hz], label: "Frequency (Hz)" };
  const range = [ceiling - SPAN_DB, ceiling];
  const axes = frame(byId("spectrum"), hertz, { range, label: spectra.unit });
  if (before) line(axes, before, 0, spectra.step_hz, BEFORE);
  line(axes, after, 0, spectra.step_hz, AFTER);

  const peak = lowest + tones.indexOf(loudest(tones));
  const levels = curves.filter(Boolean).map((curve) => curve[peak].toFixed(1)).join(" to ");
  byId("peak").textContent = `loudest at ${(peak * spectra.step_hz).toFixed(0)} Hz: ${levels} ${spectra.unit}`;
  byId("before").textContent = SOURCES[spectra.before_is];
  byId("where").textContent = `at ${spectra.microphone}`;

  if (seconds !== columns.at(-1)?.seconds) columns.push({ seconds, levels: after });
  columns = columns.filter((column) => column.seconds > seconds - SPECTROGRAM_SECONDS);
  const time = { range: [-SPECTROGRAM_SECONDS, 0], label: "Time (s)" };
  spectrogram(frame(byId("spectrogram"), time, hertz), columns, range);
}

function showCurves({ history, filters, rate }) {
  const known = history.filter((value) => value !== null);
  const range = [Math.max(Math.min(-2, ...known), -20), 10 * Math.ceil(Math.max(8, ...known) / 10 + 0.1)];
  const span = Math.min(Math.max(30, history.length), HISTORY_SECONDS);
  line(frame(byId("history"), { range: [-span, 0], label: "Time (s)" }, { range, label: "dB" }), history, 1 - history.length, 1, AFTER);

  const weights = filters.map(unpack), most = 1.1 * loudest(weights.map((each) => loudest(each.map(Math.abs))));
  const delay = { range: [0, (1000 * (weights[0]?.length ?? 250)) / rate], label: "Delay (ms)" };
  const axes = frame(byId("filter"), delay, { range: most > 1e-9 ? [-most, most] : [-1, 1], label: "Weight" });
  weights.forEach((each, i) => line(axes, each, 0, 1000 / rate, COLOURS[i]));
}

function showWords({ levels_db, faults, facts, events }) {
  const signals = Object.entries(levels_db).filter(([name]) => !/disturbance|turbulence/.test(name));
  byId("levels").replaceChildren(...signals.flatMap(([name, level]) => [
    element("span", name),
    element("meter", "", { min: -90, max: 0, value: level }),
    element("span", faults[name] ?? (level < -150 ? "silent" : `${level.toFixed(0)} dBFS`), { className: faults[name] ? "fault" : "" }),
  ]));
  byId("facts").replaceChildren(...Object.entries(facts).flatMap(([label, text]) => [element("dt", label), element("dd", text)]));
  byId("events").replaceChildren(...events.slice(-4).reverse().map(({ timestamp, level, event, t, ...details }) => {
    const item = element("li", "", { className: level });
    const rest = Object.entries(details).map(([key, value]) => `${key.replaceAll("_", " ")}: ${typeof value === "object" ? JSON.stringify(value) : value}`);
    item.append(element("time", new Date(timestamp).toLocaleTimeString()), " ", element("b", event.replaceAll("_", " ")), " ", rest.join("; "));
    return item;
  }));
}

function showAway(text) {
  Object.assign(byId("away"), { hidden: !text, textContent: text ?? "" });
  document.querySelector("main").classList.toggle("stale", Boolean(text));
  for (const button of document.querySelectorAll("button")) button.disabled = Boolean(text);
  if (text) Object.assign(byId("state"), { textContent: "away", className: "" });
}

async function ask(route, method) {
  try {
    const answer = await (await fetch(route, { method })).json();
    showAway(answer.away && `The daemon is away. This page picks up when it is back. (${answer.away})`);
    return answer.away ? null : answer;
  } catch {
    showAway("This page has lost `ancd view`. Start that again, and open its new address.");
    return null;
  }
}

async function refresh() {
  const began = performance.now(), state = await ask("state", "GET");
  setTimeout(refresh, Math.max(PERIOD_MS - (performance.now() - began), 50));
  if (!state) return;
  if (state.folder !== folder) [folder, columns] = [state.folder, []];
  for (const show of [showHeader, showSpectra, showCurves, showWords]) show(state);
}

for (const button of document.querySelectorAll("button")) button.onclick = () => ask(button.dataset.command, "POST");
refresh();
