// One relay's card. Everything from the broker is set as text, never as markup.

import { drawChart } from "./chart.js";

const WORDS = { make: "making", break: "breaking" };

export function setNotice(element, lines) {
  const text = lines.filter(Boolean).join("\n");
  if (element.textContent !== text) element.textContent = text;
  element.hidden = !text;
}

const largest = (values) => Math.max(...values.filter((value) => value !== null), 1e-9);
const withUnit = (value, unit, digits = 0) => (value === null ? "–" : `${value.toFixed(digits).replace("-", "−")} ${unit}`);

export class Card {
  constructor(node, name, onSent) {
    Object.assign(this, { node, name, onSent, revision: null, details: null, refusal: "" });
    this.element = document.getElementById("card-template").content.firstElementChild.cloneNode(true);
    this.part(".switch").onclick = () => this.send("set", { state: this.details.on ? "OFF" : "ON" });
    this.part(".freeze").onclick = () => this.send("command", { action: this.details.info.frozen ? "resume" : "freeze" });
    this.part(".reset").onclick = () => {
      if (confirm(`Forget all that ${this.label} has learned? Its next operations will be loud.`)) {
        this.send("command", { action: "reset" });
      }
    };
    this.part(".actions").onsubmit = (event) => {
      event.preventDefault();
      this.trainOrStop();
    };
    this.part(".direction").onchange = () => this.drawTraces();
  }

  part(selector) {
    return this.element.querySelector(selector);
  }

  get label() {
    return this.details.info.label || this.name;
  }

  trainOrStop() {
    const { info } = this.details;
    const cycles = this.part(".cycles").valueAsNumber;
    if (info.training_cycles_left) this.send("command", { action: "stop" });
    else if (info.simulated || confirm(`Switch ${this.label}, and its load, on and off ${cycles} times?`)) {
      this.send("command", { action: "train", cycles });
    }
  }

  async send(topic, payload) {
    try {
      const response = await fetch("api/command", {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ node: this.node, relay: this.name, topic, payload }),
        signal: AbortSignal.timeout(5000),
      });
      this.refusal = response.ok ? "" : await response.text();
    } catch {
      this.refusal = "the dashboard's server did not answer";
    }
    this.showRefusal();
    this.onSent();
  }

  setEnabled(enabled) {
    for (const control of this.element.querySelectorAll("button, input")) control.disabled = !enabled;
  }

  update(revision, details) {
    Object.assign(this, { revision, details });
    const { info, on } = details;
    const cyclesLeft = info.training_cycles_left;
    const about = [info.simulated && "simulated", info.learner, info.frozen && "frozen", cyclesLeft && `training, ${cyclesLeft} to go`];
    const [health, style] = info.fault ? ["Fault", "bad"] : info.problem ? ["Warning", "warn"] : ["Good", "good"];
    const texts = {
      h3: this.label,
      ".about": about.filter(Boolean).join(" · "),
      ".word": on === null ? "?" : on ? "ON" : "OFF",
      ".loudness strong": withUnit(info.loudness_db, "dB", 1),
      ".loudness span": info.has_baseline ? "at its last making" : "measuring standard clicks first",
      ".resistance": withUnit(info.resistance_ohm, "Ω", info.resistance_ohm < 100 ? 1 : 0),
      ".temperature": withUnit(info.coil_temperature_c, "°C"),
      ".operations": info.operations.toLocaleString("en"),
      ".health": health,
      ".train": cyclesLeft ? "Stop" : "Train",
      ".freeze": info.frozen ? "Resume" : "Freeze",
    };
    for (const [selector, text] of Object.entries(texts)) this.part(selector).textContent = text;
    this.part(".health").className = `health ${style}`;
    this.part(".train").formNoValidate = cyclesLeft > 0;
    this.element.setAttribute("aria-label", this.label);
    this.part(".switch").setAttribute("aria-label", this.label);
    this.part(".switch").setAttribute("aria-checked", Boolean(on));
    setNotice(this.part(".problems"), [info.fault, ...info.warnings, info.sound_problem && `Not heard: ${info.sound_problem}`]);
    this.showRefusal();
    this.draw();
  }

  showRefusal() {
    const reason = this.refusal || (this.details.refusal !== this.details.info.fault && this.details.refusal);
    setNotice(this.part(".refusal"), [reason && `Refused: ${reason}`]);
  }

  draw() {
    this.drawCurve();
    this.drawTraces();
  }

  drawCurve() {
    const { history } = this.details;
    const first = history[0]?.[0];
    const xRange = [first - 0.5, Math.max(history.at(-1)?.[0] + 0.5, first + 30)];
    const levels = history.map(([, , level]) => level);
    const dots = (style, making) => {
      const points = history.filter((point) => point[1] === making);
      return { x: points.map((point) => point[0]), y: points.map((point) => point[2]), style, dots: true };
    };
    drawChart(this.part(".curve"), {
      xRange,
      yRange: [Math.min(-25, ...levels) - 1, Math.max(3, ...levels) + 1],
      xUnit: "operation",
      series: history.length ? [{ x: xRange, y: [0, 0], style: "standard" }, dots("break", false), dots("make", true)] : [],
      emptyText: "No operation heard yet",
    });
  }

  drawTraces() {
    const { traces, peak_sound: peakSound } = this.details;
    const wanted = this.part(".direction").value;
    const trace = wanted === "latest" ? Object.values(traces).sort((a, b) => b.operation - a.operation)[0] : traces[wanted];
    this.part(".which").textContent = trace ? `Operation ${trace.operation}, ${WORDS[trace.direction]}` : "None seen yet";
    this.part(".traces").hidden = !trace;
    if (!trace) return;
    const { time_ms: x, voltage_v: voltage, flux_mwb: flux, sound, sound_ms: soundMs } = trace;
    const overTime = (y, ...more) => ({
      xRange: [0, largest(x)], yRange: [0, Math.max(1.08 * largest(y), 1)], xUnit: "ms", series: [{ x, y }, ...more],
    });
    drawChart(this.part(".voltage"), overTime(voltage));
    drawChart(this.part(".flux"), overTime(flux, { x, y: trace.flux_reference_mwb, style: "reference" }));
    const envelope = { x: sound.map((_, k) => (k * soundMs) / sound.length), y: sound.map((peak) => (100 * peak) / (peakSound || 1)) };
    drawChart(this.part(".sound"), {
      xRange: [0, soundMs], yRange: [0, 100], xUnit: "ms", series: sound.length ? [envelope] : [], emptyText: "Not heard",
    });
  }
}
