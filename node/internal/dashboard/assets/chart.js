// Draws throughput over time, with migrations marked.

import {byId, html, row, show, svg, swatch, tooltip} from './dom.js';
import {clock, compact, counted} from './format.js';
import {rateAt, sum} from './model.js';

const chart = byId('chart');
const margin = {left: 42, right: 4, top: 20, bottom: 20};
const cursor = svg('line', {class: 'cursor', visibility: 'hidden'});
let drawn;

// roundStep returns the least of 1, 2, 5, 10, 20 and so on that is no less than least.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return power * [1, 2, 5, 10].find(factor => factor * power >= least);
}

function axes({x, y, first, last, step, top, width, height}) {
  const parts = [];
  for (let value = 0; value <= top; value += step) {
    parts.push(
      svg('line', {class: 'grid', x1: x(first), x2: x(last), y1: y(value), y2: y(value)}),
      svg('text', {x: margin.left - 7, y: y(value) + 4, 'text-anchor': 'end'}, compact(value)));
  }
  const every = [10, 15, 30, 60, 120].find(seconds => x(first + seconds) - x(first) >= 80) ?? 300;
  for (let second = Math.ceil(first / every) * every; x(second) < width - 24; second += every) {
    parts.push(svg('text', {x: x(second), y: height - 4, 'text-anchor': 'middle'}, clock(1000 * second)));
  }
  return parts;
}

function areas({x, y, seconds}, nodes) {
  let below = seconds.map(() => 0);
  const points = values => values.map((value, i) => `${x(seconds[i]).toFixed(1)},${y(value).toFixed(1)}`);
  return nodes.map(node => {
    const above = below.map((value, i) => value + (rateAt(node, seconds[i]) ?? 0));
    const outline = [...points(above), ...points(below).reverse()].join(' ');
    below = above;
    return svg('polygon', {class: 'area', 'data-node': node.name, fill: node.color, points: outline});
  });
}

function marks({x, y, first, last, width}, runs) {
  let free = 0;
  return runs.filter(run => run.end / 1000 >= first).map(run => {
    const [left, right] = [run.start, run.end].map(time => x(Math.min(Math.max(time / 1000, first), last)));
    const label = `${run.from} → ${run.to}`;
    const size = 6.5 * label.length;
    const at = Math.max(Math.min(left, width - size), 0);
    // A label that would run into the one before is left to the tooltip.
    const fits = at >= free;
    if (fits) free = at + size + 6;
    return svg('g', {class: 'mark'},
      svg('rect', {x: left, width: Math.max(right - left, 2), y: margin.top - 4, height: y(0) - margin.top + 4}),
      svg('line', {x1: left, x2: left, y1: margin.top - 4, y2: y(0)}),
      fits && svg('text', {x: at, y: 11}, label));
  });
}

const refreshTip = tooltip(chart, across => {
  const {cluster, x, y, first, last, width} = drawn;
  const offset = (across * width - x(first)) / (x(last) - x(first));
  const second = Math.round(first + Math.min(Math.max(offset, 0), 1) * (last - first));
  for (const [name, value] of Object.entries({x1: x(second), x2: x(second), y1: margin.top, y2: y(0), visibility: 'visible'})) {
    cursor.setAttribute(name, value);
  }
  const known = cluster.data.filter(node => rateAt(node, second) !== undefined);
  const busiest = known.sort((a, b) => rateAt(b, second) - rateAt(a, second)).slice(0, 16);
  return [
    row(html('b', {}, clock(1000 * second)), known.length ? `${compact(sum(known, node => rateAt(node, second)))} ops/s` : 'no data'),
    ...busiest.map(node => row([swatch(node.color), node.name], compact(rateAt(node, second)))),
    ...cluster.runs.filter(run => run.start / 1000 - 1 <= second && second <= run.end / 1000 + 1)
      .map(run => row(`${run.from} → ${run.to}`, counted(run.slots, 'slot'), 'muted')),
  ];
}, () => cursor.setAttribute('visibility', 'hidden'));

export function drawChart(cluster) {
  const {width, height} = chart.getBoundingClientRect();
  if (width <= margin.left + margin.right) return;
  const nodes = cluster.data.filter(node => node.series);
  const last = cluster.end;
  const oldest = Math.max(Math.min(last, ...nodes.map(({series}) => series.end - series.rates.length + 1)), last - 299);
  const first = Math.min(oldest, last - 30);
  const seconds = Array.from({length: last - oldest + 1}, (_, i) => oldest + i);
  const peak = Math.max(...seconds.map(second => sum(nodes, node => rateAt(node, second) ?? 0)));
  const step = roundStep(peak / 5);
  const top = step * Math.max(Math.ceil(peak / step), 1);
  const x = second => margin.left + (second - first) / (last - first) * (width - margin.left - margin.right);
  const y = value => height - margin.bottom - value / top * (height - margin.top - margin.bottom);
  drawn = {cluster, x, y, first, last, seconds, step, top, width, height};
  chart.replaceChildren(...axes(drawn), ...areas(drawn, nodes), ...marks(drawn, cluster.runs), cursor);
  if (peak === 0) chart.append(svg('text', {x: x((first + last) / 2), y: y(top / 2), 'text-anchor': 'middle'}, 'No operations in this time'));
  show(byId('legend'), nodes.map(node =>
    html('li', {}, swatch(node.color), `${node.name} `, html('span', {class: 'muted'}, node.answers ? compact(node.rate) : node.state))));
  refreshTip();
}
