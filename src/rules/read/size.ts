// A parser's time and memory follow the number of tokens, not of bytes: long comments cost little.
// Counting them is cheap, so a file that would hold up start-up is refused before it is parsed.
import packages from '../../config/packages.cjs';
import { TOKEN } from './outline.js';

const FEWER = 'Split it in several, or replace similar rules with one that has :parameters.';
const AS_JSON = 'Write it as JSON, which loads faster, or split it in several.';

function* scriptTokens(text: string): Generator<string> {
  for (const [token] of text.matchAll(TOKEN)) if (token !== '\n') yield token;
}

/** Each value but the outermost follows one of these. */
function* jsonValues(text: string): Generator<string> {
  for (const token of scriptTokens(text)) if (',[{'.includes(token)) yield token;
}

const LIMITS = {
  YAML: {
    most: 1_500_000,
    unit: 'tokens',
    cure: AS_JSON,
    of: (text: string) => new (packages.yaml().Lexer)().lex(text),
  },
  script: { most: 750_000, unit: 'tokens', cure: AS_JSON, of: scriptTokens },
  JSON: { most: 1_000_000, unit: 'values', cure: FEWER, of: jsonValues },
};

/** What is wrong with the size of a rule file, if anything. */
export function sizeFault(text: string, format: keyof typeof LIMITS): string | undefined {
  const { most, unit, cure, of } = LIMITS[format];
  // A YAML scalar of one character is two tokens.
  if (2 * text.length < most) return undefined;
  const tokens = of(text);
  for (let count = 0; count <= most; count++) if (tokens.next().done) return undefined;
  return `too large: a ${format} rule file may have ${most.toLocaleString('en-US')} ${unit} at most. ${cure}`;
}
