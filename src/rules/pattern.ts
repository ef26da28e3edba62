import { compile, match, parse, pathToRegexp, type Token, type TokenData } from 'path-to-regexp';

export type Params = Record<string, string | string[]>;
export type Positions = readonly (readonly [name: string, segment: number])[];
export type Piece = Exclude<Token, { type: 'group' }>;

const encodePath = (text: string) => text.replace(/[^!-~]+/gu, encodeURIComponent);

/** Every way of taking or leaving the optional groups. */
function variantsOf(tokens: readonly Token[]): Piece[][] {
  let variants: Piece[][] = [[]];
  for (const token of tokens) {
    const endings = token.type === 'group' ? [...variantsOf(token.tokens), []] : [[token]];
    variants = variants.flatMap((start) => endings.map((ending) => [...start, ...ending]));
  }
  return variants;
}

function toSegments(pieces: readonly Piece[]): Piece[][] {
  const segments: Piece[][] = [[]];
  for (const piece of pieces) {
    if (piece.type !== 'text') segments.at(-1)?.push(piece);
    else {
      piece.value.split('/').forEach((value, index) => {
        if (index > 0) segments.push([]);
        if (value) segments.at(-1)?.push({ type: 'text', value });
      });
    }
  }
  return segments;
}

/** A path pattern in the syntax of Express 5. The constructor throws on a bad one. */
export class Pattern {
  /** For each variant, its segments; the first is the empty one before the leading slash. */
  readonly variants: Piece[][][];
  readonly params = new Map<string, { wildcard: boolean; required: boolean }>();
  readonly #data: TokenData;
  /** Where the parameters are, if each is a whole segment: matching then needs no expression. */
  readonly positions: Positions | undefined;
  /** The segments that hold a parameter, in every variant that has them. The first is 1. */
  readonly parameterSegments: number[] = [];
  #match: ReturnType<typeof match<Params>> | undefined;
  #fill: ReturnType<typeof compile<Record<string, string>>> | undefined;

  constructor(readonly text: string) {
    this.#data = parse(text.replace(/(?<=[^/])\/+$/, ''), { encodePath });
    const { tokens } = this.#data;
    const grouped = tokens.some(({ type }) => type === 'group');
    // This refuses a pattern with too many variants before they are built.
    if (grouped) pathToRegexp(this.#data);
    this.variants = variantsOf(tokens).map(toSegments);

    const positions: [string, number][] = [];
    let plain = !grouped;
    for (const segments of this.variants) {
      segments.forEach((pieces, index) => {
        for (const piece of pieces) {
          if (piece.type === 'text') continue;
          const wildcard = piece.type === 'wildcard';
          this.params.set(piece.name, { wildcard, required: tokens.includes(piece) });
          positions.push([piece.name, index]);
          plain &&= !wildcard && pieces.length === 1;
        }
      });
    }
    for (const [index, pieces] of (this.variants[0] ?? []).entries()) {
      if (pieces.some(({ type }) => type === 'wildcard')) break;
      const isParameter = (segments: Piece[][]) =>
        segments[index]?.some(({ type }) => type === 'param') ?? true;
      if (this.variants.every(isParameter)) this.parameterSegments.push(index);
    }
    if (plain) this.positions = positions;
    else pathToRegexp(this.#data);
  }

  /** The decoded parameters, or nothing if the path does not match. */
  match(path: string): Params | undefined {
    this.#match ??= match<Params>(this.#data);
    try {
      const found = this.#match(path);
      return found ? { ...found.params } : undefined;
    } catch {
      // Express answers a malformed escape with 400, before any handler runs.
      return undefined;
    }
  }

  /** The path for parameters that are already encoded. */
  fill(params: Record<string, string>): string {
    this.#fill ??= compile(this.#data, { encode: false });
    const path = this.#fill(params);
    return this.text.endsWith('/') && !path.endsWith('/') ? `${path}/` : path;
  }
}
