// Figures as people read them, and line charts of their recent history.

const format = {
  count: (number) => number.toLocaleString("en", { maximumFractionDigits: 1 }),
  percent: (number) => `${format.count(number)}%`,
  brief: (number) => number.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 }),
  milliseconds: (number) => `${number < 1 ? +number.toPrecision(2) : format.count(number)} ms`,
  clock: (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB"),
  bytes(number) {
    const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), 4);
    return `${format.count(number / 1024 ** power)} ${["B", "KB", "MB", "GB", "TB"][power]}`;
  },
};

class Chart {
  static MAX_POINTS = 360;
  static LEAST_SPAN_S = 60;
  static DASHES = [[], [6, 3], [2, 3], [8, 3, 2, 3]]; // Lines differ by more than colour.
  static ROUND_BYTES = Array.from({ length: 50 }, (_, power) => 2 ** power);

  // `labels` names up to four lines, and `show` is one of `format`.
  constructor(element, labels, show = format.count, height = 180) {
    const colour = (name) => () => getComputedStyle(element).getPropertyValue(name);
    const rule = { stroke: colour("--line"), width: 1 };
    const font = `11px ${getComputedStyle(element).fontFamily}`;
    const axis = { stroke: colour("--muted"), font, grid: rule, ticks: { show: false } };
    const steps = show === format.bytes ? { incrs: Chart.ROUND_BYTES } : {};
    const { clock } = format;
    const orDash = (shown) => (_, value) => (value == null ? "–" : shown(value));
    const lines = labels.map((label, index) => ({
      label,
      stroke: colour(`--series-${index + 1}`),
      fill: index ? undefined : () => `${colour("--series-1")()}1f`,
      dash: Chart.DASHES[index].map((length) => length * devicePixelRatio),
      points: { show: false },
      width: 1.75,
      value: orDash(show),
    }));
    const size = () => ({ width: element.clientWidth, height });
    const options = {
      ...size(),
      padding: [8, 10, 0, 0],
      legend: {
        markers: {
          stroke: (_, line) => `var(--series-${line})`,
          dash: (_, line) => ["solid", "dashed", "dotted"][line - 1] ?? "dashed",
        },
      },
      cursor: { drag: { x: false } },
      scales: {
        x: { range: () => this.#span() },
        y: { range: (_, least, most) => [0, show === format.percent ? 100 : most * 1.1 || 1] },
      },
      series: [{ label: "Time", value: orDash(clock) }, ...lines],
      axes: [
        { ...axis, space: 90, size: 24, grid: { show: false }, values: (_, ticks) => ticks.map(clock) },
        { ...axis, ...steps, space: height / 6, size: 60, values: (_, ticks) => ticks.map(show) },
      ],
    };
    this.data = [[], ...labels.map(() => [])];
    this.plot = new uPlot(options, this.data, element);
    new ResizeObserver(() => element.clientWidth && this.plot.setSize(size())).observe(element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.plot.redraw());
  }

  // Not the range that uPlot offers, which is a day wide around a single point.
  #span() {
    const last = this.data[0].at(-1) ?? Date.now() / 1000;
    return [Math.min(this.data[0][0] ?? last, last - Chart.LEAST_SPAN_S), last];
  }

  // `seconds` is Unix time, and `values` has a number for each line, or null for a gap.
  add(seconds, values) {
    [seconds, ...values].forEach((value, index) => {
      this.data[index].push(value);
      if (this.data[index].length > Chart.MAX_POINTS) this.data[index].shift();
    });
    this.plot.setData(this.data);
    this.plot.setLegend({ idx: this.data[0].length - 1 });
  }
}
