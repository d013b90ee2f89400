// Derives what several parts of the page need from a node's answer.

export const SLOTS = 16384;

// Red is left out: it means trouble.
const palette = ['#3b7dd8', '#1fa88a', '#e8a033', '#9467d6', '#e377ae', '#4fc0e0', '#8fb83a', '#b5764a', '#5558c0', '#d9c93f', '#2c7f86', '#8894a8'];
const byName = new Intl.Collator('en', {numeric: true}).compare;

export const sum = (list, of) => list.reduce((total, item) => total + of(item), 0);

// rateAt returns a node's operations in the second that ends at the given one, if that is known.
export const rateAt = ({series}, second) => series?.rates[series.rates.length - 1 - (series.end - second)];

export function* slotsOf(ranges) {
  for (const range of ranges.split(',').filter(Boolean)) {
    const [first, last = first] = range.split('-').map(Number);
    for (let slot = first; slot <= last && slot < SLOTS; slot++) yield slot;
  }
}

// runs joins marks that follow each other between two nodes, since a large move goes in steps.
function runs(marks, now) {
  const joined = [];
  for (const mark of marks) {
    const end = mark.end || now;
    const run = joined.findLast(r => ['from', 'to', 'adoption', 'cancelled'].every(field => r[field] === mark[field]));
    if (run && mark.start - run.end < 2000) Object.assign(run, {end, slots: run.slots + mark.slots, running: !mark.end});
    else joined.push({...mark, end, running: !mark.end});
  }
  return joined.sort((a, b) => a.start - b.start);
}

export function digest(answer) {
  const nodes = answer.nodes.map(node => ({
    ...node,
    series: answer.throughput[node.id],
    answers: node.state !== 'unreachable' && node.standing !== 'failed' && node.standing !== 'retired',
    serves: node.state === 'serving' && node.tier?.leased !== false,
  })).sort((a, b) => byName(a.role, b.role) || byName(a.name, b.name));
  const data = nodes.filter(node => node.role === 'data');
  // Colours go by the order of joining, so a new node changes no other's.
  const joined = [...new Set(answer.nodes.filter(node => node.role === 'data').map(node => node.name))];
  const colorOf = name => palette[joined.indexOf(name) % palette.length] ?? palette.at(-1);
  // end is the latest second that all have counted, but for any that lag far behind.
  const now = Math.floor(answer.now / 1000);
  const end = Math.min(now, ...data.filter(node => node.answers && node.series?.end >= now - 4).map(node => node.series.end));
  for (const node of data) Object.assign(node, {color: colorOf(node.name), rate: node.answers && rateAt(node, end) || 0});
  const moves = [...answer.migrations, ...answer.adoptions.map(adoption => ({...adoption, adoption: true}))];
  return {...answer, nodes, data, colorOf, end, moves, runs: runs(answer.marks, answer.now)};
}
