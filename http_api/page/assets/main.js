// Asks for the cluster's picture every second, and hands its parts out.

const POLL_MS = 1000;
const POLL_PATIENCE_MS = 4000;
const CHART_HEIGHT = 116;

// The first line of each is also its headline.
const CHARTS = [
  { title: "Throughput", show: format.brief, unit: () => "requests/s", lines: { requests: "Requests", errors: "Errors" } },
  { title: "Hit ratio", show: format.percent, unit: () => "of reads", lines: { hit_percent: "Hits" } },
  { title: "Latency", show: format.milliseconds, unit: () => "median", lines: { median_ms: "Median", p99_ms: "99th percentile" } },
  { title: "Memory", show: format.bytes, unit: (all) => (all.max_bytes ? `of ${format.bytes(all.max_bytes)}` : ""), lines: { used_bytes: "Data", resident_bytes: "Resident" } },
  { title: "Keys", show: format.brief, unit: (all) => (all.evicted ? `${format.brief(all.evicted)} evicted/s` : ""), lines: { keys: "In all stores" } },
  { title: "Replication lag", show: format.milliseconds, unit: () => "mean", lines: { lag_ms: "Mean", worst_lag_ms: "Slowest node" } },
];

function chartPanel({ title, show, unit, lines }) {
  const [headline, plot] = [make("strong"), make("div", { class: "chart" })];
  const heading = make("div", { class: "heading" }, make("h2", {}, title), headline);
  find("#charts").append(make("div", { class: "panel" }, heading, plot));
  const chart = new Chart(plot, Object.values(lines), show, CHART_HEIGHT);
  return (seconds, figures) => {
    const values = Object.keys(lines).map((name) => figures[name]);
    fill(headline, orDash(values[0], show), " ", make("small", {}, unit(figures)));
    chart.add(seconds, values);
  };
}

function showVerdict({ tone, headline, reasons }) {
  find("#verdict").dataset.tone = tone;
  fill(find("#verdict span"), make("strong", {}, `${headline}:`), ` ${reasons}`);
  document.title = `${headline} · Murmur`;
}

const session = new Session();
const partitionMap = new PartitionMap();
const keyBrowser = new KeyBrowser(session);
let charts = null; // Made once they have a width.
let latest = null;

function show(picture) {
  find("main").hidden = false;
  find("main").classList.remove("stale");
  showVerdict(picture.verdict);
  if (picture.at_s === latest?.at_s) return;
  latest = picture;
  fill(find("#about"), `Cluster “${picture.cluster}” · ${picture.consistency} consistency`);
  fill(find("#as-of"), `Seen from ${picture.node} at ${format.clock(picture.at_s)}`);
  charts ??= CHARTS.map(chartPanel);
  for (const add of charts) add(picture.at_s, picture.figures);
  showMembers(picture.members);
  showEvents(picture.events);
  partitionMap.show(picture);
  keyBrowser.showStores(picture.stores);
}

function showSilence(error) {
  const since = latest ? ` What follows is from ${format.clock(latest.at_s)}.` : "";
  const reasons = `${latest?.node ?? "the node"} does not answer (${error.message}); try another node's page.${since}`;
  showVerdict({ tone: "bad", headline: "No contact", reasons });
  find("main").classList.add("stale");
}

async function poll() {
  const pause = new Promise((resolve) => setTimeout(resolve, POLL_MS));
  try {
    await session.get("overview", {}, POLL_PATIENCE_MS).then(show, showSilence);
  } finally {
    pause.then(poll);
  }
}

poll();
