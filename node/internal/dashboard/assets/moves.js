// Lists the plan, the migrations and adoptions under way, and those that have just ended.

import {bar, byId, html, row, show, swatch} from './dom.js';
import {clock, counted, duration, percent, whole} from './format.js';

const PHASES = ['sampling', 'prepare', 'transfer', 'migrate', 'complete'];

const pair = (cluster, {from, to}) => [swatch(cluster.colorOf(from)), `${from} → `, swatch(cluster.colorOf(to)), to];

function describePlan({id, goal, state, reason, slots, slots_moved: moved, moves}) {
  return html('div', {class: 'plan'},
    row(html('b', {}, `Plan ${id}: ${goal.kind} ${goal.node ?? ''}`), html('span', {class: 'muted'}, state)),
    bar(slots ? moved / slots : 1),
    html('p', {class: 'muted'}, `${whole(moved)} of ${counted(slots, 'slot')} moved: `,
      moves.slice(0, 4).map(move => `${move.from} → ${move.to}`).join(', '), moves.length > 4 && ` and ${moves.length - 4} more`),
    reason && html('p', {class: 'warn'}, reason));
}

function describeMove(cluster, move) {
  const phases = !move.adoption && PHASES.includes(move.phase) ? PHASES : [move.phase];
  return html('div', {class: 'move'},
    row(pair(cluster, move), [html('span', {class: 'muted'}, `#${move.id} · ${counted(move.slots, 'slot')} · `), percent(move.progress)]),
    bar(move.progress, cluster.colorOf(move.to)),
    html('ul', {class: 'phases'},
      move.adoption && html('li', {}, 'adoption:'),
      phases.map(phase => html('li', phase === move.phase ? {'aria-current': 'step'} : {}, phase))),
    move.trouble && html('p', {class: 'warn'}, move.trouble));
}

function describePast(cluster, run) {
  const slots = counted(run.slots, 'slot');
  const outcome = run.cancelled ? 'cancelled' : `${slots} ${run.adoption ? 'adopted ' : ''}in ${duration(run.end - run.start)}`;
  return row(pair(cluster, run), html('span', {class: 'muted'}, `${outcome} · ${clock(run.end)}`), 'past');
}

export function drawMoves(cluster) {
  const past = cluster.runs.filter(run => !run.running).reverse().slice(0, 8);
  show(byId('moves'),
    cluster.plan && describePlan(cluster.plan),
    cluster.moves.map(move => describeMove(cluster, move)),
    !cluster.plan && cluster.moves.length === 0 && html('p', {class: 'muted'}, 'No slots are moving.'),
    past.length > 0 && html('h3', {}, 'In the last five minutes'),
    past.map(run => describePast(cluster, run)));
}
