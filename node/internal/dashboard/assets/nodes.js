// Shows the cluster's totals and health, and a row for each node.

import {bar, byId, html, show, swatch} from './dom.js';
import {bytes, compact, counted, percent, whole} from './format.js';
import {SLOTS, sum} from './model.js';

// stateOf returns a word for a node's state, and how good that is.
function stateOf(node) {
  if (node.standing === 'failed') return ['failed over', node.slots > 0 ? 'bad' : 'muted'];
  if (node.state === 'retired' || node.standing === 'retired') return ['retired', 'muted'];
  if (node.state === 'recovering') return [`recovering ${percent(node.recovered)}`, 'warn'];
  if (node.state === 'starting') return ['starting', 'warn'];
  if (node.state !== 'serving') return [node.state, 'bad'];
  if (!node.serves) return ['no lease', 'bad'];
  if (node.trouble) return ['in trouble', 'warn'];
  if (node.role === 'meta') return [node.leader ? 'leader' : 'follower', 'good'];
  return [node.standing || 'serving', 'good'];
}

function describeNode(node) {
  const [state, grade] = stateOf(node);
  const data = node.role === 'data', known = data && node.answers;
  const number = (label, text) => html('td', {class: 'number', 'data-label': label}, text);
  const use = (label, used, limit) => html('td', {'data-label': label},
    known && [bytes(used), limit && html('small', {}, ` of ${bytes(limit)}`), limit && bar(used / limit, node.color)]);
  return [
    html('tr', {'data-node': node.name},
      html('td', {}, swatch(node.color ?? ''), html('b', {}, node.name), html('small', {}, ` ${node.role} · ${node.address}`)),
      html('td', {}, html('span', {class: `pill ${grade}`}, state)),
      number('Ops/s', known && compact(node.rate)), number('Slots', data && whole(node.slots)),
      number('Keys', known && compact(node.keys)), number('Clients', known && whole(node.connections)),
      use('Memory', node.memory_bytes, node.memory_limit), use('Disk', node.disk_bytes, node.disk_limit),
      number('Shared tier', known && (node.tier ? bytes(node.tier.bytes) : '–'))),
    node.trouble && html('tr', {class: 'trouble'}, html('td', {colspan: 9, class: grade}, node.trouble)),
  ];
}

function drawTotals({data, nodes, slots_served: served}) {
  const total = field => sum(data, node => node[field] ?? 0);
  const tile = (name, figure, note) => html('div', {}, html('dt', {}, name), html('dd', {}, html('b', {}, figure), html('small', {}, note)));
  const present = nodes.filter(node => stateOf(node)[1] !== 'muted');
  const shared = data.some(node => node.tier);
  show(byId('totals'),
    tile('Operations per second', compact(total('rate')), `from ${counted(total('connections'), 'connection')}`),
    tile('Nodes serving', `${present.filter(node => node.serves).length} of ${present.length}`, `${whole(served)} slots served`),
    tile('Keys', compact(total('keys')), `${bytes(total('index_bytes'))} of index`),
    tile('Memory', bytes(total('memory_bytes')), `of ${bytes(total('memory_limit'))}`),
    tile('Disk', bytes(total('disk_bytes')), shared ? 'as the tier’s cache' : 'logs and checkpoints'),
    shared ? tile('Shared tier', bytes(sum(data, node => node.tier?.bytes ?? 0)), 'logs and checkpoints') : tile('Shared tier', '–', 'not in use'));
}

// drawNodes returns a verdict on the cluster, and how good that is.
export function drawNodes(cluster) {
  const {nodes, moves} = cluster;
  drawTotals(cluster);
  show(byId('nodes'), nodes.flatMap(describeNode));

  const ailing = nodes.filter(node => ['warn', 'bad'].includes(stateOf(node)[1]));
  // While slots change hands, two healthy nodes may both answer without them.
  const down = cluster.data.length === 0 || cluster.data.some(node => node.slots > 0 && !node.serves);
  const unserved = down ? SLOTS - cluster.slots_served : 0;
  const problems = [
    unserved > 0 && ['bad', `${counted(unserved, 'slot')} of ${whole(SLOTS)} not served.`],
    !nodes.some(node => node.leader) && ['warn', 'No meta leader answers. Slots can’t move, and the map shown here may be old.'],
    ailing.length > 0 && ['warn', ailing.map(node => `${node.name}: ${stateOf(node)[0]}`).join(' · ')],
    moves.some(move => move.trouble) && ['warn', 'A migration is held up.'],
  ].filter(Boolean);
  show(byId('problems'), problems.map(([grade, text]) => html('li', {class: grade}, text)));
  if (unserved > 0) return ['Slots not served', 'bad'];
  return problems.length > 0 ? ['Needs attention', 'warn'] : ['Healthy', 'good'];
}
