// Every partition as a cell, in the row of its primary. Its shape says how it is.

class PartitionMap {
  #element = find("#map");
  #copiesOn = find("#copies-on");
  #cells = [];
  #rows = []; // The partitions' numbers, as they are laid out.
  #layout = "";
  #chosen = null;
  #picture = null;

  constructor() {
    this.#copiesOn.addEventListener("change", () => this.#paint());
    this.#element.addEventListener("keydown", (event) => this.#move(event));
    this.#element.addEventListener("focus", () => this.#choose(this.#chosen ?? this.#rows.flat()[0]));
    // Not `pointerover`, by which a resting pointer would undo the keyboard's choice.
    this.#element.onpointermove = this.#element.onpointerdown = ({ target }) => {
      const number = this.#cells.indexOf(target);
      if (number >= 0 && number !== this.#chosen) this.#choose(number);
    };
  }

  show(picture) {
    const { map, members, partitions } = (this.#picture = picture);
    const names = members.map((member) => member.id).sort(byName);
    offer(this.#copiesOn, [["", "any node"], ...names.map((name) => [name, name])]);
    const whole = map.filter(([primary, , , short, moving]) => primary !== null && !short && !moving);
    const counts = [whole.length, partitions.under_replicated, partitions.moving, partitions.leaderless];
    document.querySelectorAll("#legend b").forEach((b, index) => fill(b, format.count(counts[index])));
    this.#layOut(names);
    this.#paint();
  }

  #layOut(names) {
    const { map, members } = this.#picture;
    const led = new Map([null, ...names].map((name) => [name, []]));
    map.forEach(([primary], number) => led.get(members[primary]?.id ?? null).push(number));
    if (!led.get(null).length) led.delete(null);
    if (this.#layout === (this.#layout = JSON.stringify([...led]))) return;
    this.#rows = [...led.values()].filter((numbers) => numbers.length);
    const cell = (number) => (this.#cells[number] ??= make("i"));
    const row = ([name, numbers]) => [
      make("div", { class: "name" }, name ?? "No primary", make("small", {}, format.count(numbers.length))),
      make("div", { class: "cells" }, ...numbers.map(cell)),
    ];
    this.#element.replaceChildren(...[...led].flatMap(row));
  }

  #paint() {
    const { map, members } = this.#picture;
    const holder = members.findIndex((member) => member.id === this.#copiesOn.value);
    map.forEach(([primary, owners, , short, moving], number) => {
      const elsewhere = holder >= 0 && primary !== holder && !owners.includes(holder);
      const marks = { short, moving, elsewhere, leaderless: primary === null, chosen: number === this.#chosen };
      const classes = ["cell", ...Object.keys(marks).filter((mark) => marks[mark])].join(" ");
      if (this.#cells[number].className !== classes) this.#cells[number].className = classes;
    });
    fill(find("#partition"), this.#description());
  }

  #description() {
    if (this.#chosen === null) return "Point at a partition, or use the arrow keys, to see its copies.";
    const { map, members } = this.#picture;
    const [primary, owners, copies, short, moving] = map[this.#chosen];
    const named = ({ id, tone, word }) => (tone === "good" ? id : `${id} (${word})`);
    const owned = `Owners: ${owners.map((place) => named(members[place])).join(", ")}.`;
    if (primary === null) return `Partition ${this.#chosen} has no primary. ${owned}`;
    const state = [short && "short of copies", moving && "moving"].filter(Boolean).join(" and ");
    const sync = `Copies in sync: ${copies} of ${owners.length}.`;
    return `Partition ${this.#chosen} is ${state || "whole"}. Primary: ${members[primary].id}. ${owned} ${sync}`;
  }

  #choose(number) {
    this.#chosen = number;
    this.#paint();
  }

  #move(event) {
    const all = this.#rows.flat();
    const at = all.indexOf(this.#chosen);
    const row = this.#rows.findIndex((numbers) => numbers.includes(this.#chosen));
    const targets = {
      ArrowLeft: all[at - 1],
      ArrowRight: all[at + 1],
      ArrowUp: this.#rows[row - 1]?.[0],
      ArrowDown: this.#rows[row + 1]?.[0],
      Home: all[0],
      End: all.at(-1),
    };
    if (!(event.key in targets) || event.altKey || event.metaKey) return;
    event.preventDefault();
    this.#choose(targets[event.key] ?? this.#chosen);
    this.#cells[this.#chosen].scrollIntoView({ block: "nearest" });
  }
}
