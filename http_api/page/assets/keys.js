// The key browser.

class KeyBrowser {
  static MAX_LISTED = 2000;
  static COLUMNS = { hash: ["Field", "Value"], list: ["Index", "Element"], set: ["Member"], zset: ["Member", "Score"] };
  #session;
  #list = find("#found");
  #search = null; // The latest. An answer to an earlier one is dropped.
  #opened = null;

  constructor(session) {
    this.#session = session;
    find("#keys form").addEventListener("submit", (event) => this.#start(event.preventDefault()));
    find("#store").addEventListener("change", () => this.#start());
    find("#more").addEventListener("click", () => this.#fetchPage(this.#search));
    this.#list.addEventListener("keydown", (event) => this.#move(event));
  }

  showStores(stores) {
    const label = (name, keys) => `${/^\d+$/.test(name) ? "database " : ""}${name} · ${counted(keys, "key")}`;
    offer(find("#store"), stores.map(([name, keys]) => [name, label(name, keys)]));
    if (!this.#search) this.#start();
  }

  #start() {
    const query = { store: find("#store").value, q: find("#search").value, cursor: 0 };
    this.#search = { query, listed: new Set(), isBusy: false };
    this.#opened = null;
    this.#list.replaceChildren();
    find("#more").hidden = true;
    fill(find("#key"), make("p", { class: "muted" }, "Choose a key to see its value, TTL and owners."));
    this.#fetchPage(this.#search);
  }

  async #fetchPage(search) {
    if (search.isBusy) return;
    search.isBusy = true;
    fill(find("#tally"), "Looking…");
    const page = await this.#session.get("keys", search.query).catch((error) => ({ error }));
    search.isBusy = false;
    if (search !== this.#search) return;
    if (page.error) return fill(find("#tally"), `The search failed: ${page.error.message}`);
    const fresh = page.keys.filter(({ hex }) => hex === null || !search.listed.has(hex));
    for (const key of fresh) {
      search.listed.add(key.hex);
      this.#list.append(this.#item(search.query.store, key));
    }
    search.query.cursor = page.cursor;
    const count = this.#list.children.length;
    const isFull = count >= KeyBrowser.MAX_LISTED;
    const rest = isFull ? " so far; narrow the search to see others" : " so far";
    fill(find("#tally"), `${counted(count, "key")}${page.cursor ? rest : ""}.`);
    find("#more").hidden = !page.cursor || isFull;
  }

  #item(store, { label, hex }) {
    const tabindex = this.#list.children.length ? -1 : 0; // The list is one stop for Tab.
    const button = make("button", { tabindex, title: label }, label || "(the empty key)");
    button.addEventListener("click", () => this.#open(button, store, hex));
    return make("li", {}, button);
  }

  #move(event) {
    const item = event.target.closest("li");
    const next = { ArrowUp: item?.previousSibling, ArrowDown: item?.nextSibling }[event.key];
    if (!next) return;
    event.preventDefault();
    event.target.tabIndex = -1;
    next.firstChild.tabIndex = 0;
    next.firstChild.focus();
  }

  async #open(button, store, hex) {
    this.#opened?.removeAttribute("aria-current");
    (this.#opened = button).setAttribute("aria-current", "true");
    let parts;
    try {
      if (hex === null) throw new Error("This key is too long to open here");
      parts = describeKey(await this.#session.get("key", { store, hex }));
    } catch (error) {
      parts = [make("p", { class: "bad", role: "alert" }, `${error.message}.`)];
    }
    if (button !== this.#opened) return;
    find("#key").replaceChildren(...parts);
    find("#key").scrollTo(0, 0);
    if (matchMedia("(pointer: coarse)").matches) find("#key").scrollIntoView({ block: "nearest" });
  }
}

function describeKey({ key, type, length, shown, ttl_ms: ttl, partition, primary, owners, ...value }) {
  const size = counted(length, value.rows ? "item" : "byte");
  const facts = {
    Type: value.is_binary ? `${type}, binary` : type,
    Size: shown < length ? `${size}, of which ${format.count(shown)} are shown` : size,
    TTL: ttl === null ? "none" : duration(ttl / 1000),
    Partition: String(partition),
    Owners: owners.map((owner) => (owner === primary ? `${owner} (primary)` : owner)).join(", "),
  };
  const fact = ([name, text]) => make("div", {}, make("dt", {}, name), make("dd", {}, text));
  return [make("h3", {}, key), make("dl", {}, ...Object.entries(facts).map(fact)), valueOf(type, value)];
}

function valueOf(type, { rows, text, is_binary: isBinary }) {
  if (isBinary) return make("pre", { class: "binary" }, text);
  if (!rows) return make("pre", {}, type === "json" ? indented(text) : text);
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, cell)));
  const head = make("thead", {}, row("th", KeyBrowser.COLUMNS[type]));
  return make("table", {}, head, make("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

// Not through JSON.parse, which rounds large numbers and refuses a document that is cut short.
function indented(json) {
  let depth = 0;
  const newLine = (change) => `\n${"  ".repeat(Math.min(Math.max((depth += change), 0), 20))}`;
  return json.replace(/"(?:[^"\\]|\\.)*"?|\{\}|\[\]|[{}[\],:]|\s+/g, (token) => {
    if (token === "{" || token === "[") return token + newLine(1);
    if (token === "}" || token === "]") return newLine(-1) + token;
    if (token === ",") return token + newLine(0);
    return token === ":" ? ": " : token.trim();
  });
}
