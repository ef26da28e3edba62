// Saved is blue-green and wasted is orange, which stay apart under the common colour blindnesses.
const BASE = `
:root {
  --page: #f6f7f8; --card: #fff; --line: #e1e4e8; --soft: #f0f2f4; --text: #1a2129; --muted: #59636e;
  --saved: #0b7a75; --wasted: #b4530a; --saved-bar: #17968f; --wasted-bar: #eb9a4d;
  --wire: #b9c1c9; --error: #b3261e; --error-back: #fdf0ef; --warning: #7d5700; --warning-back: #fff6dd;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101418; --card: #181d23; --line: #2d353e; --soft: #222931; --text: #e6eaee; --muted: #9aa5b1;
    --saved: #4fcfc5; --wasted: #f3a968; --saved-bar: #35b3aa; --wasted-bar: #d98a42;
    --wire: #515c68; --error: #ff9a91; --error-back: #341b1b; --warning: #ecc660; --warning-back: #2f2814;
  }
}
*, ::before { box-sizing: border-box; }
.scripted { overflow-anchor: none; }
body {
  max-width: 1120px; margin: 0 auto; padding: 0 24px 32px; background: var(--page); color: var(--text);
  font: 14px/1.45 -apple-system, BlinkMacSystemFont, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif;
  font-variant-numeric: tabular-nums; overflow-wrap: anywhere;
}
h1, h2, p, ul, dl, dd { margin: 0; padding: 0; }
ul { list-style: none; }
h1 { font-size: 18px; letter-spacing: -.02em; margin-right: auto; }
h2 { font-size: 15px; font-weight: 600; }
code { font: 12.5px/18px ui-monospace, SFMono-Regular, Menlo, Consolas, 'Liberation Mono', monospace; }
small { display: block; font-size: 12px; color: var(--muted); }
a { color: inherit; }
:focus-visible { outline: 2px solid var(--saved); outline-offset: 2px; }
header { display: flex; flex-wrap: wrap; align-items: baseline; gap: 4px 16px; padding: 20px 0 4px; }
header span, header label, footer, .note, .empty, .vitals, .legend, .about, .when { color: var(--muted); }
footer { padding-top: 16px; }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 16px; }
section:empty { display: none; }
.card { padding: 16px 20px; border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
.heading { display: flex; flex-wrap: wrap; align-items: center; justify-content: space-between; gap: 6px 16px; }
.whole { display: inline-block; }
.empty { padding: 8px 0 2px; }
.saved { --tone: var(--saved); --bar: var(--saved-bar); }
.wasted { --tone: var(--wasted); --bar: var(--wasted-bar); }
.unknown { --tone: var(--muted); --bar: var(--muted); }
.error { --tone: var(--error); --back: var(--error-back); }
.warning { --tone: var(--warning); --back: var(--warning-back); }
.plain { --tone: var(--muted); --back: var(--soft); }
.done { --tone: var(--saved); --back: var(--soft); }
.badge { padding: 1px 7px; border-radius: 9px; background: var(--back); color: var(--tone); font-size: 12px; font-weight: 600; white-space: nowrap; }
`;

const OVERVIEW = `
.pinned { position: sticky; top: 0; z-index: 1; margin-bottom: 12px; background: var(--page); }
#parts { display: flex; gap: 0 20px; overflow-x: auto; border-bottom: 1px solid var(--line); white-space: nowrap; }
#parts a { padding: 10px 0; color: var(--muted); text-decoration: none; outline-offset: -2px; }
#parts a:hover { color: var(--text); }
html { scroll-padding-top: 52px; }
.vitals, .legend { display: flex; flex-wrap: wrap; gap: 0 18px; font-size: 13px; }
.problems li { display: flex; gap: 2px 12px; margin-top: 8px; padding: 12px 16px; border-left: 4px solid var(--tone); border-radius: 6px; background: var(--back); }
.level { flex: 0 0 64px; color: var(--tone); font-weight: 600; }
summary { margin-top: 8px; cursor: pointer; }
#stale p, #notice p { padding: 10px 14px; border-radius: 6px; background: var(--back); color: var(--tone); font-weight: 600; }
#notice p { margin-top: 12px; }
.verdict { margin-top: 6px; font-size: 26px; line-height: 1.25; letter-spacing: -.02em; }
.figures { display: grid; grid-auto-flow: column; grid-auto-columns: minmax(0, 1fr); gap: 1px; margin-top: 14px; overflow: hidden; border: 1px solid var(--line); border-radius: 10px; background: var(--line); }
.figures div { padding: 14px 20px; background: var(--card); color: var(--muted); font-size: 13px; }
.value { color: var(--tone, var(--text)); font-size: 28px; font-weight: 600; line-height: 1.3; letter-spacing: -.02em; }
.answers dt { color: var(--text); font-size: 14px; font-weight: 600; }
.answers .value { margin: 2px 0; font-size: 24px; }
.answers > :last-child .reason { display: -webkit-box; overflow: hidden; -webkit-box-orient: vertical; -webkit-line-clamp: 3; }
#totals .figures { margin-top: 0; }
#totals .value, .group .value { font-size: 20px; }
`;

const PICTURES = `
.ranges { display: flex; padding: 2px; border-radius: 8px; background: var(--soft); font-size: 13px; }
.ranges a { padding: 4px 12px; border-radius: 6px; color: var(--muted); text-decoration: none; }
.ranges [aria-current=true] { background: var(--card); color: var(--text); box-shadow: 0 0 0 1px var(--line); }
.legend { margin: 2px 0 12px; }
.legend [class]::before { content: ''; display: inline-block; width: 10px; height: 10px; margin-right: 6px; border-radius: 2px; background: var(--bar); }
.plot { padding-left: 52px; }
svg { display: block; overflow: visible; }
.plot text { fill: var(--muted); font-size: 12px; }
.plot rect { fill: var(--bar); }
.plot g:hover rect { fill: var(--tone); }
.grid { stroke: var(--line); }
.zero { stroke: var(--muted); }
.graph { margin-top: 10px; }
.graph > li { display: grid; grid-template-columns: 29% minmax(0, 1fr); align-items: start; padding: 3px 0; }
.node { padding: 3px 10px; border: 1px solid var(--line); border-radius: 6px; }
.graph > li > .node { margin-top: 2px; background: var(--soft); }
.graph ul li { position: relative; display: grid; grid-template-columns: 12% 43% minmax(0, 1fr); align-items: start; padding: 2px 0 2px 20px; }
.graph ul li::before, .graph ul li::after { position: absolute; left: 10px; border: 0 solid var(--wire); }
.graph ul li::before { content: ''; top: 0; width: 10px; height: 16px; border-width: 0 0 2px 2px; border-bottom-left-radius: 8px; }
.graph ul li:not(:last-child)::after { content: ''; top: 0; bottom: 0; border-left-width: 2px; }
.edge { position: relative; display: grid; place-items: center; height: 26px; padding-right: 8px; }
.edge > * { grid-area: 1 / 1; }
.edge line { stroke: var(--bar); }
.edge::after { content: ''; position: absolute; right: 0; top: 7px; border: 6px solid transparent; border-left: 9px solid var(--bar); border-right: 0; }
.throttled line { stroke-dasharray: 4 4; }
.rate { min-width: 50px; border: 1px solid var(--bar); border-radius: 11px; background: var(--card); color: var(--tone); font-size: 13px; text-align: center; }
.about { padding: 4px 0 0 12px; font-size: 13px; }
.chains > li { margin-top: 10px; padding-top: 8px; border-top: 1px solid var(--line); }
.chains ul li { display: grid; grid-template-columns: minmax(0, 4fr) minmax(0, 3fr) minmax(0, 3fr); align-items: center; gap: 0 16px; padding: 2px 0; }
.chains svg { border-radius: 2px; background: var(--soft); }
.chains rect { fill: var(--bar); }
.chains .wasted small { color: var(--tone); }
.chains div:not(.depth-0)::before { content: ''; display: inline-block; width: 9px; height: 8px; margin: 0 5px 3px 0; border: solid var(--wire); border-width: 0 0 2px 2px; }
.depth-1 { padding-left: 4px; }
.depth-2 { padding-left: 20px; }
.depth-3 { padding-left: 36px; }
.depth-4 { padding-left: 52px; }
`;

const LISTS = `
table { width: 100%; margin-top: 6px; border-collapse: collapse; }
th, td { padding: 7px 0 7px 16px; font-weight: 400; text-align: right; vertical-align: baseline; white-space: nowrap; }
td { width: 7%; }
th:first-child { padding-left: 0; text-align: left; white-space: normal; }
thead th { color: var(--muted); font-size: 12px; }
tbody tr, .events li, .causes > li { border-top: 1px solid var(--line); }
.group + h2 { margin-top: 24px; }
table + .note, #misses > div + div { margin-top: 14px; }
.events, .causes { margin-top: 8px; }
.causes > li { display: grid; grid-template-columns: minmax(0, 2fr) minmax(0, 3fr); gap: 2px 12px; padding: 8px 0; }
.causes ul li { display: flex; gap: 10px; padding: 1px 0; }
.causes b { flex: none; min-width: 32px; text-align: right; }
.causes .badge { white-space: normal; }
.events li { display: grid; grid-template-columns: 84px 84px minmax(0, 2fr) minmax(0, 3fr); align-items: baseline; gap: 0 12px; padding: 6px 0; }
form { display: flex; align-items: center; gap: 8px; min-width: 0; }
form label, button { flex: none; }
.forms { display: grid; grid-template-columns: 1fr 1fr; gap: 10px 32px; margin-top: 12px; }
form input, button { padding: 6px 10px; border: 1px solid var(--muted); border-radius: 6px; background: var(--card); color: inherit; font: inherit; }
form input { flex: 1; width: 100%; min-width: 0; }
button { border-color: var(--line); background: var(--soft); font-weight: 600; cursor: pointer; }
button:hover { border-color: var(--muted); }
header input { margin: 0 2px 0 0; accent-color: var(--saved); vertical-align: -2px; }
`;

const WIDTHS = `
@media (min-width: 761px) {
  .graph ul li:first-child::before { left: 0; width: 20px; border-left: 0; border-radius: 0; }
  .graph ul li:first-child::after { top: 15px; }
}
@media (max-width: 760px) {
  body { padding: 0 12px 24px; }
  header { font-size: 13px; column-gap: 12px; }
  #parts { gap: 0 14px; font-size: 13px; }
  .card, .figures div { padding: 12px 14px; }
  .verdict { font-size: 22px; }
  .answers .value { margin: 0; font-size: 20px; }
  .figures { grid-auto-flow: row; grid-template-columns: repeat(2, minmax(0, 1fr)); }
  .figures > :last-child:nth-child(odd) { grid-column: 1 / -1; }
  .answers { grid-template-columns: minmax(0, 1fr); }
  .answers div { padding: 10px 14px; }
  .problems li { display: block; }
  .ranges a { padding: 7px 12px; }
  .legend { margin-top: 10px; }
  .plot { padding-left: 44px; }
  .plot text { font-size: 11px; }
  .graph > li { display: block; padding: 6px 0; }
  .graph > li > .node { display: block; }
  .graph ul li { grid-template-columns: 74px minmax(0, 1fr); padding-top: 6px; }
  .graph ul li::before { height: 20px; }
  .chains ul li { grid-template-columns: minmax(0, 1fr); gap: 2px; padding: 4px 0; }
  .about { grid-column: 2; padding: 2px 0 0; font-size: 12px; }
}
@media (max-width: 960px) {
  thead { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%); }
  table, thead, tbody { display: block; }
  tbody tr { display: flex; flex-wrap: wrap; gap: 2px 14px; padding: 8px 0; }
  tbody th { flex: 0 0 100%; }
  :is(#rules, #routes) .none { display: none; }
  tbody th > bdi { font-weight: 600; }
  th, td { width: auto; padding: 0; text-align: left; white-space: normal; }
  td::before { content: attr(data-label); margin-right: 4px; color: var(--muted); font-size: 12px; }
}
@media (max-width: 760px) {
  .events li { grid-template-columns: auto minmax(0, 1fr); }
  .events div { grid-column: 1 / -1; }
  .forms, .causes > li { grid-template-columns: minmax(0, 1fr); }
  .forms label { width: 40px; }
  form input { font-size: 16px; }
}
`;

export const STYLES = BASE + OVERVIEW + PICTURES + LISTS + WIDTHS;
