import { parseJson } from '../json.js';
import { messageOf, type Draft, type SourceLocation } from '../source-location.js';
import { outlineObjects } from './outline.js';

function errorIn(text: string): string {
  try {
    JSON.parse(text);
    return '';
  } catch (error) {
    return messageOf(error);
  }
}

/** V8 gives no position for an unexpected token: it ends the shortest start that has one. */
function positionOf(message: string, text: string): number {
  const stated = /at position (\d+)/.exec(message);
  if (stated) return Number(stated[1]);
  let [low, high] = [0, text.trimEnd().length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (errorIn(text.slice(0, middle + 1)).startsWith('Unexpected token')) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function readJson(text: string, location: SourceLocation): Draft[] {
  const message = errorIn(text);
  if (message) {
    const line = text.slice(0, positionOf(message, text)).split('\n').length;
    const cause = message.replace(/( in JSON)? at position.*|, (\.\.\.)?".*/, '');
    return location.within({ line }).fault(`not valid JSON: ${cause}.`) ?? [];
  }
  const [outline = { line: 1 }] = outlineObjects(text, location);
  return [{ data: parseJson(text), location: location.within(outline) }];
}
