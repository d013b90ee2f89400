// Asks the node that served the page for the cluster's state, and says when that is stale.

import {drawChart} from './chart.js';
import {byId} from './dom.js';
import {clock, duration} from './format.js';
import {digest} from './model.js';
import {drawMoves} from './moves.js';
import {drawNodes} from './nodes.js';
import {drawSlots} from './slots.js';

// In milliseconds. An answer may take two seconds if some other node is silent.
const PAUSE = 1000, STALE_AFTER = 5000, PATIENCE = 8000;
const TOKEN = 'remuda-admin-token';
const main = document.querySelector('main'), login = byId('login');

let cluster, verdict = ['Connecting', 'muted'];
// heard is when the last good answer came, and failure why the last request got none.
let heard = Date.now(), failure = '';
let asking = false, timer;

function draw() {
  if (!cluster || main.hidden) return;
  verdict = drawNodes(cluster);
  drawMoves(cluster);
  drawSlots(cluster);
  drawChart(cluster);
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function drawFreshness() {
  const age = Date.now() - heard;
  const stale = login.hidden && (failure !== '' || age > STALE_AFTER);
  const [word, grade] = !login.hidden ? ['Locked', 'muted'] : stale ? [cluster ? 'Stale' : 'No data', 'bad'] : verdict;
  setText(byId('verdict'), word);
  byId('verdict').className = `pill ${grade}`;
  document.title = `${word} · Remuda`;
  document.body.classList.toggle('stale', stale);
  byId('stale').hidden = !stale;
  const shown = cluster ? `This data is stale: it is from ${clock(heard)}, ${duration(age)} ago. ` : '';
  setText(byId('stale'), stale ? `${shown}${failure || 'The node is slow to answer.'} Trying again; any other node serves this page too.` : '');
  setText(byId('source'), cluster && login.hidden ? `seen from ${cluster.served_by} · updated ${clock(heard)}` : '');
}

function askForToken(reason) {
  sessionStorage.removeItem(TOKEN);
  main.hidden = true;
  login.hidden = false;
  setText(byId('login-reason'), reason);
  byId('token').focus();
}

async function ask() {
  const token = sessionStorage.getItem(TOKEN);
  let response, answer;
  try {
    response = await fetch('v1/dashboard', {
      headers: token ? {Authorization: `Bearer ${token}`} : {}, cache: 'no-store', signal: AbortSignal.timeout(PATIENCE),
    });
    answer = response.ok ? await response.json() : await response.json().catch(() => ({}));
  } catch {
    failure = `${cluster ? `Node ${cluster.served_by}` : 'The node'} can’t be reached.`;
    return;
  }
  if (response.status === 401) {
    askForToken(token ? 'The node refused that token.' : 'This cluster needs its admin token. It is kept only until this tab closes.');
  } else if (!response.ok) {
    failure = `The node says: ${answer.error ?? `HTTP status ${response.status}`}.`;
  } else {
    cluster = digest(answer);
    main.hidden = false;
    draw();
    [heard, failure] = [Date.now(), ''];
  }
}

// poll rests while the tab is hidden, so that a forgotten one costs the cluster nothing.
async function poll() {
  if (asking || document.hidden || !login.hidden) return;
  clearTimeout(timer);
  asking = true;
  try {
    await ask();
  } finally {
    asking = false;
    timer = setTimeout(poll, PAUSE);
    drawFreshness();
  }
}

login.addEventListener('submit', event => {
  event.preventDefault();
  const token = byId('token').value.trim();
  byId('token').value = '';
  // A header carries bytes, one to a character.
  sessionStorage.setItem(TOKEN, String.fromCharCode(...new TextEncoder().encode(token)));
  login.hidden = true;
  [heard, failure] = [Date.now(), ''];
  poll();
});
document.addEventListener('visibilitychange', poll);
addEventListener('resize', draw);
matchMedia('(prefers-color-scheme: dark)').addEventListener('change', draw);
setInterval(drawFreshness, 500);
poll();
