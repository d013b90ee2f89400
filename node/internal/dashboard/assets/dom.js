// Builds the page's elements. Strings only ever become text nodes or attribute values.

export const byId = id => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    // The content security policy forbids the attribute, but not the property.
    if (name === 'style') Object.assign(element.style, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

// show replaces only the children that have changed, so that a message can be selected and copied.
export function show(parent, ...children) {
  const wanted = children.flat().filter(Boolean);
  wanted.forEach((child, i) => {
    const old = parent.children[i];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > wanted.length) parent.lastElementChild.remove();
}

export const swatch = background => html('span', {class: 'swatch', style: {background}});

export const row = (left, right, kind = '') => html('div', {class: `row ${kind}`}, html('span', {}, left), html('span', {}, right));

export const bar = (fraction, background = '') =>
  html('div', {class: 'bar'}, html('div', {style: {width: `${100 * Math.min(fraction, 1)}%`, background}}));

// tooltip shows what describe returns for the pointer's place in an element, as
// fractions of its size. It returns a function to call when the data has changed.
export function tooltip(element, describe, leave = () => {}) {
  const tip = byId('tip');
  let pointer = null;
  const refresh = () => {
    if (!pointer) return;
    const box = element.getBoundingClientRect();
    const within = (offset, size) => Math.min(Math.max(offset / size, 0), 0.9999);
    show(tip, describe(within(pointer.clientX - box.left, box.width), within(pointer.clientY - box.top, box.height)));
    Object.assign(tip.style, {left: 0, top: 0});
    tip.hidden = false;
    const beside = (at, size, room) => `${at + 14 + size < room ? at + 14 : Math.max(at - 14 - size, 4)}px`;
    Object.assign(tip.style, {
      left: beside(pointer.clientX, tip.offsetWidth, document.documentElement.clientWidth),
      top: beside(pointer.clientY, tip.offsetHeight, innerHeight),
    });
  };
  const hide = () => {
    if (!pointer) return;
    pointer = null;
    tip.hidden = true;
    leave();
  };
  for (const type of ['pointermove', 'pointerdown']) {
    element.addEventListener(type, event => { pointer = event; refresh(); });
  }
  // A finger leaves as soon as it is lifted, so its tip stays until the next touch.
  element.addEventListener('pointerleave', event => { if (event.pointerType !== 'touch') hide(); });
  addEventListener('pointerdown', hide, true);
  addEventListener('scroll', hide);
  return refresh;
}
