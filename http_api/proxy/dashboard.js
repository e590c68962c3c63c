const POLL_MS = 5000;
const find = (selector) => document.querySelector(selector);
const form = find("form");
const charts = {
  urls: new Chart(find("#urls-chart"), ["Cached", "From sitemaps", "Crawled"]),
  size: new Chart(find("#size-chart"), ["All responses"], format.bytes),
  memory: new Chart(find("#memory-chart"), ["Resident", "Data"], format.bytes),
  refresh: new Chart(find("#refresh-chart"), ["Average", "Least", "Most"], format.milliseconds),
};

function say(selector, tone, text) {
  Object.assign(find(selector), { className: tone, textContent: text });
}

function card(name, figure, detail) {
  find(`#${name} strong`).textContent = figure;
  find(`#${name} small`).textContent = detail;
}

async function call(route, options) {
  // From the origin, as a relative URL would inherit any user and password, which fetch refuses.
  const response = await fetch(`${location.origin}/wait0/dashboard/${route}`, options);
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.error ?? `status ${response.status}`);
  return body;
}

function show({ cache, memory, sitemap, refresh_duration_ms: times }) {
  const { count, bytes, milliseconds, percent } = format;
  const { urls_total: urls, responses_size_bytes_total: total, response_size_bytes: sizes } = cache;
  const { discovered_urls: discovered, crawled_urls: crawled } = sitemap;
  card("urls", count(urls), `${bytes(total)} in all`);
  card("size", bytes(sizes.avg), `${bytes(sizes.min)} to ${bytes(sizes.max)}`);
  card("memory", bytes(memory.rss_bytes), `${bytes(memory.go_alloc_bytes)} of data`);
  card("refresh", milliseconds(times.avg), `${count(times.min)} to ${milliseconds(times.max)}`);
  card("sitemap", percent(sitemap.crawl_percentage), `${count(crawled)} of ${count(discovered)}`);
  const now = Date.now() / 1000;
  charts.urls.add(now, [urls, discovered, crawled]);
  charts.size.add(now, [total]);
  charts.memory.add(now, [memory.rss_bytes, memory.go_alloc_bytes]);
  charts.refresh.add(now, [times.avg, times.min, times.max]);
}

async function poll() {
  try {
    const stats = await call("stats");
    show(stats);
    say("#status", "muted", `As of ${new Date(stats.generated_at).toLocaleTimeString("en-GB")}`);
  } catch (error) {
    say("#status", "bad", `Not up to date: ${error.message}`);
  }
  setTimeout(poll, POLL_MS);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const list = (text, separator) => text.split(separator).map((s) => s.trim()).filter(Boolean);
  const job = { paths: list(form.paths.value, "\n"), tags: list(form.tags.value, /[\n,]/) };
  const token = find("meta[name=csrf-token]").content;
  const headers = { "Content-Type": "application/json", "X-Wait0-CSRF": token };
  try {
    const answer = await call("invalidate", { method: "POST", headers, body: JSON.stringify(job) });
    const named = [...job.paths, ...job.tags].join(", ");
    say("#result", "good", `Accepted as ${answer.request_id}: ${named}`);
  } catch (error) {
    say("#result", "bad", `Refused: ${error.message}`);
  }
});

if (document.body.dataset.mode === "stats-only") {
  for (const control of form.elements) control.disabled = true;
  say("#result", "muted", "Invalidation is off, or no token has the scope invalidation:write.");
}
poll();
