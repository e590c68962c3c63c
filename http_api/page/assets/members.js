// The members, and what has happened to them.

function showMembers(members) {
  const sorted = members.toSorted((a, b) => byName(a.id, b.id));
  find("#members").classList.toggle("zoned", members.some((member) => member.zone));
  fill(find("#members tbody"), ...sorted.map(memberRow));
}

function memberRow({ id, tone, word, reason, zone, address, version, ...figures }) {
  const memory = make("td", { class: "number" }, orDash(figures.used_bytes, format.bytes));
  if (figures.max_bytes) {
    const percent = Math.round((100 * figures.used_bytes) / figures.max_bytes);
    const title = `${percent}% of ${format.bytes(figures.max_bytes)}`;
    const gauge = make("span", { class: "gauge", role: "img", title });
    gauge.style.setProperty("--full", `${percent}%`);
    memory.append(gauge);
  }
  return make(
    "tr",
    {},
    make("td", { title: version && `Murmur ${version}` }, id),
    make("td", { class: "state", "data-tone": tone, title: reason }, sign(), word),
    make("td", { class: "wide zone" }, zone),
    make("td", { class: "wide muted" }, address),
    make("td", { class: "wide number" }, orDash(figures.uptime_s, duration)),
    make("td", { class: "number" }, orDash(figures.requests, (rate) => format.count(Math.round(rate)))),
    memory,
  );
}

function showEvents(events) {
  const item = ([seconds, tone, text]) => {
    const date = new Date(seconds * 1000);
    const isToday = date.toDateString() === new Date().toDateString();
    const day = isToday ? "" : `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} `;
    const time = make("time", { datetime: date.toISOString() }, day + format.clock(seconds));
    return make("li", { "data-tone": tone }, sign(), make("span", {}, text), time);
  };
  fill(find("#events ol"), ...events.map(item));
}
