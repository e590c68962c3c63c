// Building the page. Text only ever becomes a text node, so nobody's data can be markup.

const find = (selector) => document.querySelector(selector);
const orDash = (value, show) => (value == null ? "–" : show(value));
const counted = (count, noun) => `${format.count(count)} ${noun}${count === 1 ? "" : "s"}`;
const byName = new Intl.Collator("en", { numeric: true }).compare;

function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

const sign = () => make("i", { class: "sign" });

// Leaves what has not changed, so that a selection lasts and a screen reader does not repeat itself.
function fill(parent, ...children) {
  const nodes = children.map((child) => (child instanceof Node ? child : new Text(child)));
  while (parent.childNodes.length > nodes.length) parent.lastChild.remove();
  nodes.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.nodeName === "TR") fill(old, ...node.childNodes);
    else old.replaceWith(node);
  });
}

// `choices` are pairs of a value and its label. The choice that was made stays.
function offer(select, choices) {
  const { value, options } = select;
  const isSame = options.length === choices.length && choices.every(([v], i) => options[i].value === v);
  if (isSame && select === document.activeElement) return; // It may be open.
  fill(select, ...choices.map(([value, label]) => make("option", { value }, label)));
  select.selectedIndex = Math.max(choices.findIndex(([other]) => other === value), 0);
}

function duration(seconds) {
  const whole = Math.floor(seconds);
  const parts = [[whole / 86400, "d"], [(whole / 3600) % 24, "h"], [(whole / 60) % 60, "min"], [whole % 60, "s"]];
  const first = parts.findIndex(([amount]) => amount >= 1);
  if (first < 0) return "under 1 s";
  const shown = parts.slice(first, first + 2).filter(([amount]) => amount >= 1);
  return shown.map(([amount, unit]) => `${format.count(Math.floor(amount))} ${unit}`).join(" ");
}
