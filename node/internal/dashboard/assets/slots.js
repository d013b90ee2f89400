// Draws the slots twice, a pixel each: by owner and by heat.

import {byId, html, row, show, swatch, tooltip} from './dom.js';
import {compact, percent, whole} from './format.js';
import {SLOTS, slotsOf, sum} from './model.js';

const COLUMNS = 256;
const ROWS = SLOTS / COLUMNS;
const UNSERVED = '#d63b3b';
const dark = matchMedia('(prefers-color-scheme: dark)');
const ramps = {
  light: ['#eceef2', '#fde3a7', '#f9a24f', '#e0503a', '#7d1245'],
  dark: ['#242c38', '#55306e', '#b83d63', '#f58a3c', '#fcf0a4'],
};
let drawn;

const channels = color => [1, 3, 5].map(at => parseInt(color.slice(at, at + 2), 16));
const striped = slot => (slot % COLUMNS + Math.floor(slot / COLUMNS)) % 6 < 3;
const stripes = (a, b) => `repeating-linear-gradient(135deg, ${a} 0 2px, ${b} 2px 4px)`;

function paint(canvas, channelsOf) {
  const image = new ImageData(COLUMNS, ROWS);
  for (let slot = 0; slot < SLOTS; slot++) image.data.set([...channelsOf(slot), 255], 4 * slot);
  canvas.getContext('2d').putImageData(image, 0, 0);
}

function drawOwners({cluster, owners, moves}, blank) {
  paint(byId('owners'), slot => {
    const owner = owners[slot], move = moves[slot];
    if (!owner?.serves) return channels(striped(slot) ? UNSERVED : owner?.color ?? blank);
    return channels(move ? cluster.colorOf(striped(slot) ? move.from : move.to) : owner.color);
  });
  const [move] = cluster.moves;
  show(byId('owner-legend'),
    cluster.data.filter(node => node.slots > 0).map(node =>
      html('li', {}, swatch(node.color), `${node.name} `, html('span', {class: 'muted'}, percent(node.slots / SLOTS + 0.005)))),
    move && html('li', {}, swatch(stripes(cluster.colorOf(move.from), cluster.colorOf(move.to))), 'moving'),
    owners.some(owner => !owner?.serves) && html('li', {}, swatch(stripes(UNSERVED, blank)), 'not served'));
}

function drawHeat({cluster: {heat, measuring}}, ramp) {
  const order = heat.map((_, slot) => slot).filter(slot => heat[slot] > 0).sort((a, b) => heat[b] - heat[a]);
  const mean = sum(heat, rate => rate) / SLOTS;
  // The scale is logarithmic and reaches well above the mean, so that an even load looks even and cool.
  const top = Math.max(heat[order[0]] ?? 0, 30 * mean);
  const level = rate => rate && Math.log1p(2 * rate / mean) / Math.log1p(2 * top / mean);
  const stops = ramp.map(channels);
  paint(byId('heat'), slot => {
    const at = Math.min(level(heat[slot]), 0.9999) * (stops.length - 1), stop = Math.floor(at);
    return stops[stop].map((value, i) => value + (stops[stop + 1][i] - value) * (at - stop));
  });
  const hottest = order.slice(0, 3).filter(slot => heat[slot] >= 30 * mean);
  show(byId('rings'), hottest.map(slot => html('div', {class: 'ring', style: {
    left: `${100 * (slot % COLUMNS + 0.5) / COLUMNS}%`, top: `${100 * (Math.floor(slot / COLUMNS) + 0.5) / ROWS}%`,
  }})));
  show(byId('heat-legend'),
    order.length > 0 && html('li', {class: 'muted'}, '0', html('span', {class: 'scale', style: {background: `linear-gradient(90deg, ${ramp})`}}), compact(top)),
    hottest.map(slot => html('li', {}, `slot ${slot} `, html('span', {class: 'muted'}, compact(heat[slot])))),
    (measuring || order.length === 0) && html('li', {class: 'muted'}, measuring ? 'Measuring…' : 'No slot is in use'));
}

function describe(across, down) {
  const slot = Math.floor(down * ROWS) * COLUMNS + Math.floor(across * COLUMNS);
  const owner = drawn.owners[slot], move = drawn.moves[slot];
  return [
    row(html('b', {}, `Slot ${slot}`), owner ? [swatch(owner.color), owner.name] : 'no owner'),
    html('div', {}, `${whole(drawn.cluster.heat[slot])} ops/s`),
    move && html('div', {class: 'muted'}, `moving from ${move.from} to ${move.to}`),
    !owner?.serves && html('div', {class: 'bad'}, 'not served'),
  ];
}

const refreshTips = ['owners', 'heat'].map(id => tooltip(byId(id), describe));

export function drawSlots(cluster) {
  const owners = new Array(SLOTS).fill(null), moves = new Array(SLOTS).fill(null);
  for (const move of cluster.moves) {
    for (const slot of slotsOf(move.slot_ranges)) {
      moves[slot] = move;
      // The two sides answer at different moments, so neither may claim the slot.
      owners[slot] = cluster.data.find(node => node.name === (move.transferred ? move.to : move.from));
    }
  }
  for (const node of cluster.data) {
    for (const slot of slotsOf(node.slot_ranges)) {
      if (node.serves || !owners[slot]?.serves) owners[slot] = node;
    }
  }
  drawn = {cluster, owners, moves};
  const ramp = dark.matches ? ramps.dark : ramps.light;
  drawOwners(drawn, ramp[0]);
  drawHeat(drawn, ramp);
  refreshTips.forEach(refresh => refresh());
}
