// Values on hover and zoom by dragging, for the time charts. Those of one section zoom together.
{
  const LEVELS = 250;
  const CLOCK_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400];
  const readout = Object.assign(document.createElement("div"), { id: "readout", hidden: true });
  document.body.append(readout);
  const numbers = (text) => text.match(/-?[\d.]+(e[-+]?\d+)?/g).map(Number);
  const short = (value, digits = 3) => String(Number(value.toPrecision(digits))).replace("-", "\u2212");

  function element(parent, name, attributes) {
    const made = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
    for (const [key, value] of Object.entries(attributes)) made.setAttribute(key, value);
    return made;
  }

  function roundStep(rough) {
    const decade = 10 ** Math.floor(Math.log10(rough));
    return [1, 2, 5, 10].find((factor) => factor * decade >= rough) * decade;
  }

  // A curve's path is runs of "M index level l0 0", each followed by steps of (1, rise).
  function levelsOf(curve) {
    const levels = [];
    for (const run of curve.getAttribute("d").split("M").slice(1)) {
      let [index, level, ...steps] = numbers(run);
      for (let i = 0; i < steps.length; i += 2) levels[(index += steps[i])] = level += steps[i + 1];
    }
    return levels;
  }

  class Chart {
    constructor(svg) {
      this.svg = svg;
      this.layer = svg.querySelector(".data");
      [this.left, this.top, this.width, this.height] = numbers(this.layer.getAttribute("viewBox"));
      [this.low, this.high, this.bottomValue, this.topValue] = numbers(svg.dataset.range);
      [this.from, this.to] = [this.low, this.high];
      this.ticks = svg.querySelector(".x-ticks");
      this.firstTicks = [...this.ticks.children];
      this.cursor = element(svg, "rect", { class: "cursor", y: this.top, height: this.height, width: 0 });
      this.reset = element(svg, "text", { class: "reset end", x: this.left + this.width, y: this.top + this.height + 36 });
      this.reset.addEventListener("click", () => this.zoomAll(this.low, this.high));
      svg.addEventListener("dblclick", () => this.zoomAll(this.low, this.high));
      svg.addEventListener("dragstart", (drag) => drag.preventDefault());
      svg.addEventListener("pointerdown", (pointer) => (this.dragFrom = this.point(pointer).x));
      svg.addEventListener("pointermove", (pointer) => this.hover(pointer));
      svg.addEventListener("pointerup", (pointer) => this.endDrag(pointer));
      svg.addEventListener("pointerleave", (pointer) => (this.endDrag(pointer), this.showCursor()));
    }

    point(pointer) {
      const { x, y } = new DOMPoint(pointer.clientX, pointer.clientY).matrixTransform(this.svg.getScreenCTM().inverse());
      return { x: Math.min(Math.max(x, this.left), this.left + this.width), y };
    }

    valueAt(x) {
      return this.from + ((x - this.left) / this.width) * (this.to - this.from);
    }

    // Where a value lies before any zoom.
    unzoomed(value) {
      return this.left + ((value - this.low) / (this.high - this.low)) * this.width;
    }

    // As "2026-03-01 06:00:00", in the report's zone and not the browser's.
    clock(seconds) {
      return new Date(1000 * seconds).toLocaleString("sv-SE", { timeZone: this.svg.dataset.zone });
    }

    showCursor(x = 0, width = 0) {
      this.cursor.setAttribute("x", x);
      this.cursor.setAttribute("width", width);
      readout.hidden = !width;
    }

    hover(pointer) {
      const { x, y } = this.point(pointer);
      if (y < this.top || y > this.top + this.height) return this.showCursor();
      const from = this.dragFrom ?? x;
      this.showCursor(Math.min(from, x), Math.max(Math.abs(x - from), 1));
      const value = this.valueAt(x);
      const mark = pointer.target.closest(".pin, rect[class]:has(title)")?.querySelector("title")?.textContent;
      const when = this.svg.dataset.zone ? this.clock(value) : `${short(value, 4)} s`;
      readout.textContent = mark || [when, ...this.readings(value, y)].join("\n");
      const room = document.documentElement.clientWidth - readout.offsetWidth - 4;
      readout.style.translate = `${Math.min(pointer.clientX + 14, room)}px ${pointer.clientY + 16}px`;
    }

    *readings(value, y) {
      const scaled = (share) => short(this.bottomValue + share * (this.topValue - this.bottomValue), this.digits());
      if (this.layer.querySelector("image")) yield `${scaled((this.top + this.height - y) / this.height)} Hz`;
      for (const curve of [...this.layer.querySelectorAll(".curve")].reverse()) {
        const [step, , , , origin] = numbers(curve.getAttribute("transform"));
        const level = (curve.levels ??= levelsOf(curve))[Math.round((this.unzoomed(value) - origin) / step)];
        yield `${curve.textContent}: ${level === undefined ? "no data" : `${scaled(level / LEVELS)} ${this.svg.dataset.unit}`}`;
      }
    }

    digits() {
      const largest = Math.max(Math.abs(this.topValue), Math.abs(this.bottomValue));
      return Math.max(2, Math.floor(Math.log10(largest)) - Math.floor(Math.log10((this.topValue - this.bottomValue) / 100)) + 1);
    }

    endDrag(pointer) {
      const ends = [this.dragFrom ?? NaN, this.point(pointer).x].sort((a, b) => a - b);
      this.dragFrom = undefined;
      if (ends[1] - ends[0] > 6) this.zoomAll(...ends.map((x) => this.valueAt(x)));
    }

    zoomAll(from, to) {
      if (to - from < (this.high - this.low) / 5000) return;
      for (const svg of this.svg.closest("section").querySelectorAll("[data-range]")) svg.chart.zoom(from, to);
    }

    zoom(from, to) {
      [this.from, this.to] = [from, to];
      const factor = (this.high - this.low) / (to - from);
      this.layer.setAttribute("viewBox", [this.unzoomed(from), this.top, this.width / factor, this.height].join(" "));
      this.layer.style.setProperty("--zoom", factor);
      this.layer.classList.toggle("zoomed", factor > 1);
      this.reset.textContent = factor > 1 ? "Reset zoom" : "";
      this.ticks.replaceChildren(...(factor > 1 ? [] : this.firstTicks));
      for (const [value, label] of factor > 1 ? this.tickLabels() : []) {
        const [x, y] = [this.left + ((value - from) / (to - from)) * this.width, this.top + this.height];
        element(this.ticks, "path", { class: "axis", d: `M${x} ${y}v4` });
        element(this.ticks, "text", { class: "middle", x, y: y + 17 }).textContent = label;
      }
    }

    *tickLabels() {
      const [rough, isClock] = [(this.to - this.from) / 7, this.svg.dataset.zone];
      const step = isClock ? (CLOCK_STEPS.find((step) => step >= rough) ?? 86400 * roundStep(rough / 86400)) : roundStep(rough);
      const shift = (value) => (isClock ? Date.parse(`${this.clock(value).replace(" ", "T")}Z`) / 1000 - Math.floor(value) : 0);
      for (let n = Math.ceil((this.from + shift(this.from)) / step); ; n++) {
        const value = n * step - shift(n * step - shift(this.from));
        if (value > this.to) return;
        const [first, stop] = step >= 86400 ? [0, 10] : step >= 60 ? [5, 16] : [11, 19];
        yield [value, isClock ? this.clock(value).slice(first, stop) : short(value, 8)];
      }
    }
  }

  for (const svg of document.querySelectorAll("[data-range]")) svg.chart = new Chart(svg);
  for (const hint of document.querySelectorAll(".zoom-hint")) hint.hidden = false;
}
