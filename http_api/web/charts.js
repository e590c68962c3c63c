// Figures as people read them, and line charts of their recent history.

const format = {
  count: (number) => number.toLocaleString("en", { maximumFractionDigits: 1 }),
  percent: (number) => `${format.count(number)}%`,
  milliseconds: (number) => `${format.count(number)} ms`,
  bytes(number) {
    const power = Math.min(Math.floor(Math.log2(Math.max(number, 1)) / 10), 4);
    return `${format.count(number / 1024 ** power)} ${["B", "KB", "MB", "GB", "TB"][power]}`;
  },
};

class Chart {
  static HEIGHT = 180;
  static MAX_POINTS = 360;
  static LEAST_SPAN_S = 60;

  // `labels` names up to four lines, and `show` is one of `format`.
  constructor(element, labels, show = format.count) {
    const colour = (name) => () => getComputedStyle(element).getPropertyValue(name);
    const rule = { stroke: colour("--line"), width: 1 };
    const axis = { stroke: colour("--muted"), grid: rule, ticks: rule };
    const clock = (seconds) => new Date(seconds * 1000).toLocaleTimeString("en-GB");
    const orDash = (shown) => (_, value) => (value == null ? "–" : shown(value));
    const lines = labels.map((label, index) => ({
      label,
      stroke: colour(`--series-${index + 1}`),
      width: 2,
      value: orDash(show),
    }));
    const size = () => ({ width: element.clientWidth, height: Chart.HEIGHT });
    const options = {
      ...size(),
      cursor: { drag: { x: false } },
      scales: {
        x: { range: (_, first, last) => [Math.min(first, last - Chart.LEAST_SPAN_S), last] },
        y: { range: (_, least, most) => [0, most * 1.1 || 1] },
      },
      series: [{ label: "Time", value: orDash(clock) }, ...lines],
      axes: [
        { ...axis, space: 90, size: 30, values: (_, ticks) => ticks.map(clock) },
        { ...axis, size: 72, values: (_, ticks) => ticks.map(show) },
      ],
    };
    this.data = [[], ...labels.map(() => [])];
    this.plot = new uPlot(options, this.data, element);
    new ResizeObserver(() => this.plot.setSize(size())).observe(element);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.plot.redraw());
  }

  // `seconds` is Unix time, and `values` has one number for each line.
  add(seconds, values) {
    [seconds, ...values].forEach((value, index) => {
      this.data[index].push(value);
      if (this.data[index].length > Chart.MAX_POINTS) this.data[index].shift();
    });
    this.plot.setData(this.data);
    this.plot.setLegend({ idx: this.data[0].length - 1 });
  }
}
