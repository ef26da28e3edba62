// The parser's tree. A node is an object with one member, named by its type, that holds its fields.

export type Fields = Record<string, unknown>;

export const fieldsOf = (node: unknown, type: string): Fields | undefined =>
  (node as Record<string, Fields | undefined> | null | undefined)?.[type];

export const listOf = (nodes: unknown, type: string): Fields[] =>
  ((nodes ?? []) as unknown[])
    .map((node) => fieldsOf(node, type))
    .filter((fields) => fields !== undefined);

/** The parts of a name. A star is `*`. */
export const namesOf = (nodes: unknown): string[] =>
  ((nodes ?? []) as unknown[]).map((node) => (fieldsOf(node, 'String')?.sval as string) ?? '*');

/** Visits each node, and goes into those for which `visit` returns true. */
export function descend(tree: unknown, visit: (type: string, fields: Fields) => boolean): void {
  if (typeof tree !== 'object' || tree === null) return;
  for (const [name, value] of Object.entries(tree)) {
    if (typeof value !== 'object' || value === null) continue;
    if (!/^[A-Z]/.test(name) || visit(name, value as Fields)) descend(value, visit);
  }
}
