// Asks for the daemon's state four times a second, and shows it. All text goes in as text.
import { AFTER, BEFORE, COLOURS, frame, line, spectrogram } from "./plots.js";

const PERIOD_MS = 250, SPAN_DB = 70, SPECTROGRAM_SECONDS = 30, HISTORY_SECONDS = 120;
const PATIENCE_MS = 3000;  // the viewer itself waits 2 s for the daemon
const SOURCES = { true: "without control", estimated: "without control (estimated)", baseline: "before control" };
// Control is off for these, but nothing is broken.
const HARMLESS = ["muted", "measuring", "starting", "checking", "ended"];
const byId = (id) => document.getElementById(id);
const unpack = (text) => new Float32Array(Uint8Array.from(atob(text), (each) => each.charCodeAt(0)).buffer);
const loudest = (values) => values.reduce((most, value) => Math.max(most, value), -Infinity);
let columns = [], ceiling = -Infinity, shown;

function element(tag, text, properties = {}) {
  return Object.assign(document.createElement(tag), { textContent: text }, properties);
}

function stateInWords({ state, health, muted_by_user }) {
  if (muted_by_user) return "muted by you";
  return health?.reason === "fault" && state === "muted" ? "waiting for a cable" : state.replaceAll("-", " ");
}

function showHealth({ health, progress }) {
  byId("health").hidden = !health;
  if (!health) return;
  byId("health").className = health.code === 0 ? "well" : health.code === 1 || HARMLESS.includes(health.reason) ? "" : "fault";
  const doing = progress ? ` It is ${progress.doing}: ${progress.done_s.toFixed(0)} of ${progress.planned_s.toFixed(0)} s.` : "";
  // A screen reader would read out every change, so the plain result stays in the header.
  const words = { level: `${health.level[0].toUpperCase()}${health.level.slice(1)}.`, problem: health.reason === "cancelling" ? "" : health.sentences + doing };
  for (const [id, text] of Object.entries(words)) if (byId(id).textContent !== text) byId(id).textContent = text;
  byId("progress").hidden = !(progress || health.reason === "measuring");
  if (progress) byId("progress").value = progress.done_s / progress.planned_s;
  else byId("progress").removeAttribute("value");
}

function showMicrophones(state) {
  const { microphones = [], faults, estimated_attenuation_by_mic_db: estimates } = state, picker = byId("microphone");
  if (`${[...picker.options].map((option) => option.value)}` !== `${microphones}`)
    picker.replaceChildren(...microphones.map((name) => element("option", name)));
  const figures = estimates ?? (state.baseline_holds === false ? {} : state.attenuation_by_mic_db);
  const inWords = (db) => `${Math.abs(db).toFixed(1)} dB ${db < -0.05 ? "louder" : "quieter"}${estimates ? ", estimated" : ""}`;
  byId("microphones").replaceChildren(...microphones.flatMap((name) => [
    element("span", name),
    element("span", faults[name] ?? (name in figures ? inWords(figures[name]) : "no figure"), { className: faults[name] ? "fault" : "" }),
  ]));
}

function showHeader(state) {
  const figure = state.result_db;
  document.title = `${state.name} – ancd`;
  byId("name").textContent = state.name;
  Object.assign(byId("state"), { textContent: stateInWords(state), className: state.health?.code ? "" : "well" });
  byId("about").textContent = `${state.algorithm}, ${state.structure}, ${state.taps} taps, ${Math.floor(state.seconds)} s`;
  byId("figure").textContent = figure === null ? "–" : `${Math.abs(figure).toFixed(1)} dB`;
  byId("meaning").textContent =
    figure === null ? "no figure now" : (figure < -0.05 ? "louder" : "quieter") + (state.is_estimated ? ", estimated" : "");
  const isOff = state.muted_by_user ?? state.state === "muted", isFrozen = state.state === "frozen";
  for (const [id, pressed] of [["on", !isOff && !isFrozen && !state.guard_tripped], ["off", isOff], ["freeze", isFrozen]])
    byId(id).setAttribute("aria-pressed", pressed);
  byId("freeze").dataset.command = state.state === "frozen" ? "resume" : "freeze";
}

function showSpectra({ spectra, seconds, state }) {
  if (state === "waiting-for-device") spectra = null;
  const curves = ["before", "after"].map((key) => spectra?.[key] && unpack(spectra[key]));
  const [before, after] = curves;
  if (!after) {
    for (const id of ["spectrum", "spectrogram"]) byId(id).width = 0;
    byId("peak").textContent = "There is none until the card is open and the rig has been measured.";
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
  Object.assign(byId("before"), { hidden: !before, textContent: SOURCES[spectra.before_is] ?? "" });
  if (!spectra.before_is) byId("peak").textContent = "There is no comparison while a channel is in doubt, or the rig is measured.";

  if (seconds !== columns.at(-1)?.seconds) columns.push({ seconds, levels: after });
  columns = columns.filter((column) => column.seconds > seconds - SPECTROGRAM_SECONDS);
  const time = { range: [-SPECTROGRAM_SECONDS, 0], label: "Time (s)" };
  spectrogram(frame(byId("spectrogram"), time, hertz), columns, range);
}

function showCurves({ history, filters, filter_names: names = [], rate }) {
  const known = history.filter((value) => value !== null);
  const range = [Math.max(Math.min(-2, ...known), -20), 10 * Math.ceil(Math.max(8, ...known) / 10 + 0.1)];
  const span = Math.min(Math.max(30, history.length), HISTORY_SECONDS);
  line(frame(byId("history"), { range: [-span, 0], label: "Time (s)" }, { range, label: "dB" }), history, 1 - history.length, 1, AFTER);

  const weights = filters.map(unpack), most = 1.1 * loudest(weights.map((each) => loudest(each.map(Math.abs))));
  const delay = { range: [0, (1000 * (weights[0]?.length ?? 250)) / rate], label: "Delay (ms)" };
  const axes = frame(byId("filter"), delay, { range: most > 1e-9 ? [-most, most] : [-1, 1], label: "Weight" });
  weights.forEach((each, i) => line(axes, each, 0, 1000 / rate, COLOURS[i]));
  const legend = names.slice(0, weights.length).map((name) => element("span", name, { className: "curve" }));
  legend.forEach((entry, i) => (entry.style.color = COLOURS[i]));
  byId("filters").replaceChildren(...legend, names.length > legend.length ? `and ${names.length - legend.length} more, not drawn` : "");
}

function showWords({ levels_db, faults, facts, events }) {
  const signals = Object.entries(levels_db).filter(([name]) => !/disturbance|turbulence/.test(name));
  byId("levels").replaceChildren(...signals.flatMap(([name, level]) => [
    element("span", name),
    element("meter", "", { min: -90, max: 0, value: level }),
    element("span", faults[name] ?? (level < -150 ? "silent" : `${level.toFixed(0)} dBFS`), { className: faults[name] ? "fault" : "" }),
  ]));
  byId("facts").replaceChildren(...Object.entries(facts).flatMap(([label, text]) => [element("dt", label), element("dd", text)]));
  byId("events").replaceChildren(...events.slice(-4).reverse().map(({ timestamp, level, sentence }) => {
    const item = element("li", "", { className: level });
    item.append(element("time", new Date(timestamp).toLocaleTimeString()), " ", sentence);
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
    const answer = await (await fetch(route, { method, signal: AbortSignal.timeout(PATIENCE_MS) })).json();
    showAway(answer.away && `The daemon is away. This page picks up when it is back. (${answer.away})`);
    return answer.away ? null : answer;
  } catch (error) {
    showAway(error.name === "TimeoutError"
      ? "`ancd view` does not answer, so this page is out of date. It picks up when that does."
      : "This page has lost `ancd view`. Start that again, and open its new address.");
    return null;
  }
}

async function refresh() {
  const began = performance.now(), state = await ask(`state?microphone=${byId("microphone").value}`, "GET");
  setTimeout(refresh, Math.max(PERIOD_MS - (performance.now() - began), 50));
  if (!state) return;
  const source = `${state.folder} ${state.spectra?.microphone}`;
  if (source !== shown) [shown, columns] = [source, []];
  for (const show of [showHealth, showHeader, showMicrophones, showSpectra, showCurves, showWords]) show(state);
}

for (const button of document.querySelectorAll("button")) button.onclick = () => ask(button.dataset.command, "POST");
refresh();
