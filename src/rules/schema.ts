import { z } from 'zod';
import { flag } from '../config/parse.js';
import { builtIns } from './strategies/index.js';
import * as is from './strategies/options.js';
import { METHODS } from './types.js';

const method = (names: readonly string[], error: string) =>
  z.preprocess(
    (value) => (typeof value === 'string' ? value.trim().toUpperCase() : value),
    z.enum([...names, ...names.map((name) => name.toLowerCase())], error),
  );

const CODE = 'expected a status from 100 to 599, or a list of them';
const code = is.numeric(z.int(CODE).min(100, CODE).max(599, CODE), CODE);
const ROUTE = 'expected a route name, or a path that starts with "/"';
const route = z
  .string(ROUTE)
  .trim()
  .min(1, ROUTE)
  .describe('A name from "routes", or a path pattern such as /api/products/:id.');

const OPERATION = 'expected the name of a GraphQL operation';
const operation = z
  .string(OPERATION)
  .trim()
  .regex(/^[A-Za-z_]\w*$/, OPERATION);
const LEVELS = 'expected a number of levels from 0 to 20';

export const literal = z.union([z.string(), z.number(), z.boolean()]);
export const pattern = z.string('expected a path pattern such as /api/products/:id').trim();

const map = <T extends z.ZodType>(item: T) =>
  z.record(z.string(), item, 'expected names with their values').nullish();

// Each level takes the schema of the level below. The loader passes `unknown` and descends by
// itself, so that one fault hides no other; the JSON Schema passes the real thing.

export const triggerSchema = z.strictObject({
  method: method(METHODS, `expected one of ${METHODS.join(', ')}`).optional(),
  route,
  operation: operation
    .optional()
    .describe('Fires only for this GraphQL operation, sent by GET or by POST.'),
  status: z
    .union([code, z.array(code).min(1, CODE)], CODE)
    .optional()
    .describe('The statuses that fire the rule. Default: 2xx, 302, 303 and 304.'),
});

export const targetSchema = (value: z.ZodType, json: z.ZodType = value) =>
  z.strictObject({
    method: method(
      ['GET', 'POST', 'QUERY'],
      'a target is a read: expected GET, POST or QUERY',
    ).optional(),
    route: route.optional(),
    url: value.optional().describe('A URL of the same origin, in place of "route".'),
    params: map(value),
    query: map(value.nullable()),
    keepQuery: flag.optional().describe("Start from the trigger's query."),
    headers: map(value),
    cookies: map(value),
    body: map(json).describe('Dotted paths of the JSON body, with their values.'),
    keepBody: flag.optional().describe("Start from the trigger's body, or from its variables."),
    operation: operation.optional().describe('The GraphQL query to run.'),
    document: z
      .string('expected a GraphQL document, or the path of a .graphql file')
      .optional()
      .describe('Default: the one that clients send for this operation.'),
    variables: map(json),
    early: flag.optional().describe("Start with the trigger's request, not after its response."),
    follow: is
      .numeric(z.int(LEVELS).min(0, LEVELS).max(20, LEVELS), LEVELS)
      .optional()
      .describe('The response acts as a trigger in its turn, up to this many levels further.'),
    forEach: value
      .optional()
      .describe('A list of rows. The target is made once for each, and reads it with fromRow.'),
    when: value.optional().describe('The target is skipped unless this is true.'),
  });

export const ruleSchema = (trigger: z.ZodType, target: z.ZodType) =>
  z.strictObject({
    name: is.text.pipe(is.name).optional(),
    description: is.text.nullish(),
    governor: flag.optional().describe('False keeps the rule running however little it is used.'),
    trigger,
    targets: z.array(target, 'expected a list of targets').min(1, 'expected at least one target'),
  });

export const ruleSetSchema = (routePattern: z.ZodType, rule: z.ZodType) =>
  z.strictObject({
    $schema: z.string('expected text').optional(),
    routes: map(routePattern),
    rules: z.array(rule, 'expected a list of rules').nullish(),
  });

/** The JSON Schema of a rule file that uses the built-in strategies. */
export function rulesJsonSchema(): object {
  const operand = z.lazy(() => value);
  const steps = Object.entries(builtIns).map(([name, { options }]) =>
    z.strictObject({
      strategy: z.literal(name),
      ...options.shape,
      ...(name === 'compare' && { left: operand, right: operand }),
    }),
  );
  const step = z.union(steps);
  const value: z.ZodType = z.union([literal, z.array(literal).min(1), step, z.array(step).min(1)]);
  const anyTarget = targetSchema(value, z.unknown());
  const target = z.union([
    anyTarget.omit({ url: true }).required({ route: true }),
    anyTarget
      .omit({ route: true, params: true, query: true, keepQuery: true })
      .required({ url: true }),
  ]);
  const file = ruleSetSchema(pattern.regex(/^\//), ruleSchema(triggerSchema, target));
  return z.toJSONSchema(file.meta({ title: 'forefetch rules' }), {
    target: 'draft-7',
    io: 'input',
    reused: 'ref',
  });
}
