import { quote, type Outline, type SourceLocation } from '../source-location.js';

export const TOKEN =
  /\/\/.*|\/\*[^]*?(?:\*\/|$)|"(?:[^"\\\n]|\\.)*"?|'(?:[^'\\\n]|\\.)*'?|`(?:[^`\\]|\\[^])*`?|[\w$]+|\S|\n/g;

interface Frame {
  opener: string;
  outline: Outline;
  /** The member being read; none just after the opener or a comma. */
  member?: Outline;
}

function startMember(frame: Frame, token: string, line: number, location?: SourceLocation): void {
  const members = (frame.outline.members ??= new Map<string, Outline>());
  const key = frame.opener === '{' ? token.replace(/^["']|["']$/g, '') : String(members.size);
  frame.member = { line };
  if (members.has(key)) location?.within(frame.member).fault(`duplicate key ${quote(key)}.`);
  members.set(key, frame.member);
}

/**
 * Finds the lines of the objects and lists written in JSON or JavaScript, by their brackets alone.
 * Returns every object, outermost first. Repeated keys are reported to `location`, if given.
 */
export function outlineObjects(text: string, location?: SourceLocation): Outline[] {
  const objects: Outline[] = [];
  const stack: Frame[] = [];
  let line = 1;
  for (const [token] of text.matchAll(TOKEN)) {
    const frame = stack.at(-1);
    if (token === ',') {
      if (frame) frame.member = undefined;
    } else if (token === '}' || token === ']' || token === ')') stack.pop();
    else if (!/^(\n|\/[/*])/.test(token)) {
      if (frame && !frame.member) startMember(frame, token, line, location);
      if (token === '{' || token === '[' || token === '(') {
        const isValue = frame?.member && frame.opener !== '(' && !frame.member.members;
        const outline = (isValue ? frame.member : undefined) ?? { line };
        stack.push({ opener: token, outline });
        if (token === '{') objects.push(outline);
      }
    }
    if (token.includes('\n')) line += token.split('\n').length - 1;
  }
  return objects;
}
