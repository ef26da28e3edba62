import type * as GraphQL from 'graphql';
import { LRUCache } from 'lru-cache';
import { loadPeer } from '../config/optional-peer.js';

const MAX_TOKENS = 20_000;
const MAX_DEPTH = 64;
/** `print` indents a line once for each level above it. This much takes it a few milliseconds. */
const MAX_PRINT_COST = 1_000_000;
/** The most characters in a document that a rule names, or that is kept from a client. */
export const MAX_DOCUMENT = 32 * 1024;

export type OperationType = 'query' | 'mutation' | 'subscription';

export interface ParsedDocument {
  /** The same however it is spaced or commented, and in whatever order its definitions stand. */
  canonical: string;
  operations: { name: string | undefined; type: OperationType }[];
  /** It gives some other field the alias `id` or `__typename`. */
  masksIds: boolean;
}

let loaded: typeof GraphQL | undefined;

/** The app's own copy, so that what it can parse, we can. */
const loadGraphQL = () => (loaded ??= loadPeer('graphql', 'GraphQL') as typeof GraphQL);

/** Throws, with the cure, if the package is missing. Its types stay out of ours, since it is optional. */
export const assertGraphQL = (): void => void loadGraphQL();

const parsed = new LRUCache<string, ParsedDocument>({
  maxSize: 4 * 2 ** 20,
  sizeCalculation: ({ canonical }, text) => 200 + canonical.length + text.length,
});

/** One pass over the tokens, which refuses a deep document before it costs anything. */
function survey(text: string): { printCost: number; masksIds: boolean } {
  const { Lexer, Source, TokenKind: Kind } = loadGraphQL();
  const lexer = new Lexer(new Source(text));
  let [depth, inArguments, printCost, masksIds] = [0, 0, 0, false];
  let [beforeLast, last] = [lexer.token, lexer.token];
  for (let token = lexer.advance(); token.kind !== Kind.EOF; token = lexer.advance()) {
    const { kind, value } = token;
    if (kind === Kind.BRACE_L || kind === Kind.BRACKET_L) depth += 1;
    else if (kind === Kind.BRACE_R || kind === Kind.BRACKET_R) depth -= 1;
    else if (kind === Kind.PAREN_L) inArguments += 1;
    else if (kind === Kind.PAREN_R) inArguments -= 1;
    if (depth > MAX_DEPTH) throw new RangeError(`it is nested over ${MAX_DEPTH} levels deep`);
    printCost += depth ** 2;
    const alias = inArguments === 0 && last.kind === Kind.COLON && beforeLast.value;
    masksIds ||= (alias === 'id' || alias === '__typename') && alias !== value;
    [beforeLast, last] = [last, token];
  }
  return { printCost, masksIds };
}

/** Throws if the text is too deep, and GraphQL's own error if it is not valid. */
export function parseDocument(text: string): ParsedDocument {
  const known = parsed.get(text);
  if (known) return known;
  const { parse, print, stripIgnoredCharacters, Kind } = loadGraphQL();
  const { printCost, masksIds } = survey(text);
  const { definitions } = parse(text, { noLocation: true, maxTokens: MAX_TOKENS });
  const document = {
    canonical:
      printCost > MAX_PRINT_COST
        ? stripIgnoredCharacters(text)
        : definitions
            .map((one) => print(one))
            .sort()
            .join('\n'),
    masksIds,
    operations: definitions.flatMap((one) =>
      one.kind === Kind.OPERATION_DEFINITION ? { name: one.name?.value, type: one.operation } : [],
    ),
  };
  parsed.set(text, document);
  return document;
}

/** The first fragment that a valid text spreads and does not define. */
export function missingFragment(text: string): string | undefined {
  const { parse, visit } = loadGraphQL();
  const [spread, defined] = [new Set<string>(), new Set<string>()];
  visit(parse(text), {
    FragmentSpread: ({ name }) => void spread.add(name.value),
    FragmentDefinition: ({ name }) => void defined.add(name.value),
  });
  return [...spread].find((name) => !defined.has(name));
}

/** The operation that a server would run (GraphQL, section 6.1), if there is exactly one. */
export function selectOperation({ operations }: ParsedDocument, name: string | undefined) {
  const fitting = name === undefined ? operations : operations.filter((one) => one.name === name);
  return fitting.length === 1 ? fitting[0] : undefined;
}
