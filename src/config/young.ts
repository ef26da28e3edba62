/**
 * A list for the path of a hit. Once V8 has seen a literal's objects outlive slow requests, it makes them
 * all in the old generation, where they keep what they point to until a full collection. It does not
 * do so for classes, or for the list of a function's arguments.
 */
export const young = <Items extends unknown[]>(...items: Items): Items => items;
